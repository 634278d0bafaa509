"""The camera study, against values computed apart from this package."""

import numpy as np
import pytest
from panels import maximize_likelihood, quick_fit, short_chains

import choicezoo as cz

UTILITY = "brand + pixels + zoom + video + swivel + wifi + price"
FEATURES = [cz.AtLeast(name) for name in ("pixels", "zoom", "video", "swivel", "wifi")]
CASES = {
    "logit": (
        (cz.MultinomialLogit, {"priors": "bayesm"}),
        [1.99, 1.57, 1.69, 1.18, 1.38, 1.70, 1.29, 0.73, 1.16, -3.48],
        [5.50, 5.75, 5.67, 5.66, 1.84, 1.84, 1.32, 1.38, 1.53, 2.51],
    ),
    "probit": (
        (cz.MultinomialProbit, {"priors": "paper"}),
        [1.46, 1.15, 1.24, 0.86, 1.05, 1.29, 0.98, 0.56, 0.89, -2.65],
        [4.17, 4.37, 4.30, 4.28, 1.43, 1.42, 1.05, 1.09, 1.20, 1.92],
    ),
    "conjunctive": (
        (cz.ScreeningProbit, {"priors": "paper", "screen": FEATURES}),
        [2.27, 1.98, 2.06, 1.66, 0.96, 1.08, 0.90, 0.50, 0.69, -2.73],
        [3.71, 3.97, 3.83, 3.90, 1.32, 1.21, 0.97, 1.00, 0.99, 1.97],
        [[0.050, 0.083, 0.045, 0.042, 0.076], 5 * [0.017]],
    ),
}


def test_cameras_data_and_pooled_logit_match_the_reference():
    data = cz.datasets.camera()
    assert (len(data.households), len(data), data.describe().chosen["none"]) == (332, 5312, 1343)
    value, _ = maximize_likelihood(cz.MultinomialLogit(data, utility=UTILITY))
    assert value == pytest.approx(-6503.7465, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_cameras_posterior_means_match_the_reference(case):
    (model, options), means, sds, *shares = CASES[case]
    model = model(cz.datasets.camera(), utility=UTILITY, heterogeneity="full", **options)
    with short_chains():
        table = quick_fit(model, draws=300, tune=100, cores=2).summary()
    table = table[~table.index.str.endswith(": all]")]
    expected = np.r_[means, sds, np.ravel(shares, order="F")]
    # The reference's own error is up to a fifth of a posterior deviation, and it is rounded.
    limit = 4 * table["mcse_mean"] + table["sd"] / 5 + 5e-4
    np.testing.assert_array_less(abs(table["mean"] - expected), limit)
