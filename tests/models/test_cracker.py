"""The cracker panel, against values computed apart from this package."""

import numpy as np
import oracles
import pandas as pd
import pytest
from panels import maximize_likelihood, paper_probit

import choicezoo as cz

pytestmark = pytest.mark.filterwarnings("error::choicezoo.ConvergenceWarning")

UPPER_END = "Only the prior bounds the upper end of consideration[previous()]"


def two_stage(**options):
    return paper_probit(
        cz.datasets.cracker().initialize(first=1),
        consideration="alternative + display + feature + previous()",
        utility="alternative + price",
        base="private",
        **options,
    )


def test_logit_matches_mlogit():
    model = cz.MultinomialLogit(
        cz.datasets.cracker(), utility="alternative + price + display + feature", base="nabisco"
    )
    value, x = maximize_likelihood(model)
    assert value == pytest.approx(-3347.7133, abs=1e-4)
    np.testing.assert_allclose(x, [-2.4552, -1.9616, -1.7928, -3.1247, 0.0919, 0.4961], atol=1e-4)


def test_crackers_probit_matches_the_reference():
    data = cz.datasets.cracker().initialize(first=1)
    options = {"utility": "alternative + price + display + feature + previous()", "base": "private"}
    value, x = maximize_likelihood(cz.MultinomialProbit(data, **options))
    assert value == pytest.approx(-2103.593, abs=2e-3)
    np.testing.assert_allclose(x, [0.023, 0.428, 1.210, -2.514, 0.130, 0.505, 1.564], atol=1e-3)
    value, _ = maximize_likelihood(cz.MultinomialProbit(data, heteroskedastic=True, **options))
    assert value == pytest.approx(-2088.27, abs=1e-2)


def test_two_stage_likelihood_has_two_modes():
    value, x = maximize_likelihood(two_stage(), np.array([*4 * [-0.7], 0, 0, 4, 0, 0, 1, -4.0]))
    assert (value, x[-1]) == pytest.approx((-2103.8, -4.35), abs=0.05)
    assert x[6] > 4.5  # previous() grows without bound
    value, x = maximize_likelihood(two_stage(), np.array([*4 * [-1.3], 0, 0, 1.6, 8, 9, 9, -20.0]))
    assert value == pytest.approx(-2104.3, abs=0.05)
    assert (x[6], x[-1]) == pytest.approx((1.56, -23.9), rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("sets", ["integrated", "sampled"])
def test_crackers_two_stage_posterior_matches_the_reference(sets):
    def normal(sigma):
        return cz.Prior("Normal", mu=0, sigma=sigma)

    priors = {
        "consideration": normal(2),
        "utility": {"alternative": normal(5), "price": normal(10)},
    }
    with pytest.warns(cz.ConvergenceWarning, match="has 2 modes"):
        fit = two_stage(sets=sets, priors=priors).fit(random_seed=1, progressbar=False)
    draws = np.concatenate([fit.idata.posterior[name] for name in priors], axis=2)
    means = [-0.556, -0.901, -0.425, -1.043, 0.290, 0.512, 3.77, -0.51, 0.51, 1.53, -4.44]
    sds = np.array([0.194, 0.166, 0.082, 0.062, 0.076, 0.113, 0.82, 0.245, 0.307, 0.206, 0.388])
    oracles.assert_mean(draws, means, 0.02 * sds)  # the reference has Monte Carlo error too
    in_b = draws[..., 6] < 2
    oracles.assert_mean(in_b, 0.005)
    assert in_b.any()
    np.testing.assert_allclose(pd.DataFrame(draws[~in_b]).std(), sds, rtol=0.15)
    evidence = fit.log_marginal_likelihood()
    assert abs(evidence + 2140.7) < 0.05 + 4.5 * evidence.mcse  # the reference has one decimal
    words = str(fit.diagnose())
    assert UPPER_END in words
    assert "has 2 modes" in words
    modes = fit.summary(by_mode=True).xs("consideration[previous()]", level="parameter")
    assert modes["mean"][2] < 2 < modes["mean"][1]
    assert modes.weight[2] == pytest.approx(in_b.mean(), abs=0.002)


@pytest.mark.slow
def test_crackers_two_stage_fit_converges_by_default():
    """The benchmark tries ten seeds."""
    with pytest.warns(cz.ConvergenceWarning, match="has 2 modes"):
        fit = two_stage().fit(random_seed=0, progressbar=False)
    assert UPPER_END in str(fit.diagnose()) and "conflict" not in str(fit.diagnose())
    with pytest.warns(cz.ConvergenceWarning, match="has 2 modes"):
        table = fit.summary()
    assert table.r_hat.max() <= 1.01
    assert table.ess_bulk.min() >= 400
