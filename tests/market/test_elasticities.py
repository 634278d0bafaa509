import numpy as np
import pytest
from panels import panel, quick_fit

import choicezoo as cz


def test_logit_elasticities_match_the_closed_form():
    data = panel()
    fit = quick_fit(cz.MultinomialLogit(data, utility="price + display"), draws=5)
    p = fit.predict(draws=True).to_numpy()
    price = data.to_frame().price.to_numpy().reshape(-1, 3)
    slope = fit.idata.posterior["utility"].sel(utility_term="price").to_numpy()
    change = np.einsum("cd,nk,cdnj,cdnkj->cdkj", slope, price, p, np.eye(3) - p[..., None])
    expected = change / p.sum(axis=2)[:, :, None, :]
    # The closed form is for an infinitesimal change, and ours for one of 1%.
    np.testing.assert_allclose(fit.elasticities("price", draws=True), expected, rtol=0.02)
    np.testing.assert_allclose(fit.elasticities("price"), expected.mean(axis=(0, 1)), rtol=0.02)
    with pytest.raises(ValueError, match="cannot rise by 1%"):
        fit.elasticities("display")
