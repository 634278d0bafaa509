"""A household of weight 2 counts as two of weight 1."""

import numpy as np
import pandas as pd
import pytest
from panels import AS_WRITTEN, arrays, long_table, prior_fit, quick_fit
from scipy import special

import choicezoo as cz

TABLE = long_table(9, 4, "abcd").assign(w=lambda t: 1 + t.household % 2)
TWICE = pd.concat([TABLE, TABLE.query("w == 2").assign(household=lambda t: t.household + 20)])
WEIGHTED, REPEATED = cz.ChoiceData.from_long(TABLE, weights="w"), cz.ChoiceData.from_long(TWICE)


@pytest.mark.parametrize("kind", [cz.MultinomialLogit, cz.ConsiderationLogit])
def test_the_markets_reports_count_a_weight_as_copies(kind):
    options = {"consideration": "display", **AS_WRITTEN} if kind is cz.ConsiderationLogit else {}
    fit = prior_fit(kind(WEIGHTED, utility="price", **options), 3)
    ones = cz.ChoiceData.from_long(TWICE.assign(w=1), weights="w")
    for report in (
        fit.shares,
        fit.consideration_shares,
        fit.set_sizes,
        lambda data: fit.elasticities("price", data),
        lambda data: fit.response_curves("price", "a", data, at=[1]),
        lambda data: fit.lift("a", {"price": 1}, data, horizon=0),
    ):
        np.testing.assert_allclose(report(None), report(ones), atol=1e-9)
    np.testing.assert_allclose(fit.shares(cz.ChoiceData.from_long(TABLE)), fit.shares())


def test_the_weighted_maximum_and_its_sandwich_errors():
    result = cz.MultinomialLogit(WEIGHTED, utility="price + display").maximize(starts=1)
    plain = cz.MultinomialLogit(REPEATED, utility="price + display").maximize(starts=1)
    assert result.log_likelihood == pytest.approx(plain.log_likelihood)
    assert result.null_log_likelihood == pytest.approx(plain.null_log_likelihood)
    np.testing.assert_allclose(result.params["utility"], plain.params["utility"], atol=1e-4)

    *terms, choice, weight = arrays(WEIGHTED, "price", "display", "choice", "weights")
    x = np.stack(terms, axis=2)
    p = special.softmax(x @ result.params["utility"].to_numpy(), axis=1)
    x = x - np.einsum("nj,njk->nk", p, x)[:, None]
    bread = np.linalg.inv(np.einsum("nj,njk,njl->kl", weight * p, x, x))
    scores = np.einsum("nj,njk->nk", weight * choice, x).reshape(9, 4, 2).sum(axis=1)
    expected = np.sqrt(np.diag(bread @ scores.T @ scores @ bread))
    np.testing.assert_allclose(result.standard_errors["utility"], expected, rtol=1e-3)
    with pytest.raises(ValueError, match="survey weights"):
        result.likelihood_ratio(result)


def test_fit_says_that_it_ignores_weights_and_saves_them(tmp_path):
    with pytest.warns(UserWarning, match="does not weight the likelihood"):
        fit = quick_fit(cz.MultinomialLogit(WEIGHTED, utility="price"), draws=5, tune=5, chains=1)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(cz.load(tmp_path / "fit.nc").shares(), fit.shares())


@pytest.mark.parametrize(
    ("value", "message"), [(-1, "negative.*household 1, occasion 2"), (7, "within household 1")]
)
def test_bad_survey_weights_are_refused(value, message):
    with pytest.raises(ValueError, match=message):
        cz.ChoiceData.from_long(TABLE.assign(w=TABLE.w.mask(TABLE.index == 5, value)), weights="w")
