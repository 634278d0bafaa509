"""Format 1's default priors, against its rules worked by hand, on data with an outlier."""

import numpy as np
import pytest
import stored

import choicezoo as cz
from choicezoo.storage import format_1, migration


def under_format_1(model):
    """Its priors' parameters, and the outlier's column where the model sees it."""
    inner = model._specification
    migration.restore(inner, format_1.records(inner))
    slip = np.asarray(inner.design.terms["utility"])[inner.design.offered, -1]
    return {name: getattr(x, "parameters", x) for name, x in inner.priors().items()}, slip


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_salience_threshold_offsets_the_level_that_an_outlier_gives():
    model = cz.SalienceLogit(stored.data(), consideration="slip", utility="0 + slip", segments=2)
    priors, slip = under_format_1(model)
    sigma = 4 / (2 * slip.std())
    assert priors["consideration[slip]"]["sigma"] == pytest.approx(sigma)
    assert priors["threshold"]["sigma"] == pytest.approx(np.hypot(4, sigma * slip.mean()))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_outlier_scales_the_priors_of_cutoffs_and_spreads_but_not_the_users_own():
    given = {"utility": cz.Prior("Normal", sigma=3), "household_cov": cz.Prior("LKJCorr", eta=2)}
    screen = [cz.AtMost("slip", continuous=True)]
    model = cz.ScreeningProbit(stored.data(), utility="0 + slip", screen=screen, priors=given)
    assert format_1.narrowed(model._specification) == [
        "household_cov",
        "cutoff_mean[slip]",
        "cutoff_sd[slip]",
    ]
    priors, slip = under_format_1(model)
    assert priors["utility"] == {"sigma": 3} and "screening_rate" not in priors
    assert priors["utility_sd[slip]"]["sigma"] == pytest.approx(2.5 / (2 * slip.std()))
    assert priors["cutoff_mean[slip]"] == pytest.approx(
        {"mu": slip.mean(), "sigma": 3 * slip.std()}
    )
