import numpy as np
import oracles
import pandas as pd
import pytest
from panels import long_table, quick_fit, short_chains

import choicezoo as cz
from choicezoo.datasets import _cola

OPTIONS = {"incidence": "1", "utility": "price", "heteroskedastic": False}
TRUTH = {"incidence": 0, "utility": -1, "incidence_sd": 1, "utility_sd": 1.5}


@pytest.fixture(scope="module")
def data():
    table = long_table(36, 40).query("occasion <= 8 or household > 30").drop(columns="choice")
    scenario = cz.ChoiceData.from_long(table, choice=None, outside="none")
    model = cz.NoPurchaseProbit(scenario, **OPTIONS)
    return model.simulate(TRUTH | {"incidence_cov": 0.3}, random_seed=0)


@pytest.fixture(scope="module")
def fit(data):
    train = data.split(households=range(31, 37))[0]
    return quick_fit(cz.NoPurchaseProbit(train, **OPTIONS), draws=5, tune=10)


@pytest.mark.slow
def test_one_seed_gives_the_same_draws_on_two_cores(fit):
    again = quick_fit(fit.model, draws=5, tune=10, cores=2)
    np.testing.assert_array_equal(*(each.idata.posterior["incidence_cov"] for each in (fit, again)))


def test_predictions_split_into_incidence_and_brand(fit):
    joint, incidence, brand = (fit.predict(kind=k) for k in ("joint", "incidence", "brand"))
    np.testing.assert_allclose(incidence, 1 - joint["none"])
    np.testing.assert_allclose(brand.sum(axis=1), 1)
    pd.testing.assert_frame_equal(brand.mul(incidence, axis=0), joint[list("abc")])
    np.testing.assert_allclose(fit.predict(kind="brand", draws=True).sum("alternative"), 1)
    draws = fit.predict(kind="incidence", draws=True)
    np.testing.assert_allclose(draws.mean(("chain", "draw")), incidence)


def test_mean_absolute_deviations(fit):
    chosen = fit.model.data.to_frame().query("choice").alternative.to_numpy()
    score, bought = fit.score(), chosen != "none"
    assert score["mad_category"] == pytest.approx(
        abs(fit.predict(kind="incidence") - bought).mean()
    )
    gaps = abs(fit.predict(kind="brand")["b"] - (chosen == "b"))
    assert score["mad[b]"] == pytest.approx(gaps[bought].mean())


@pytest.mark.slow
def test_new_households_score_as_under_very_many_plain_draws(fit, data):
    """Plain draws serve for two coefficients and six visits."""
    table = data.to_frame().query("household == 31 and occasion <= 6")
    copies = pd.concat([table.assign(household=100 + h) for h in range(200)])
    chosen = table.choice.to_numpy()
    draws = fit.predict(cz.ChoiceData.from_long(copies, outside="none"), draws=True).to_numpy()
    plain = draws.reshape(10, 200, -1)[..., chosen].prod(axis=-1).mean(axis=0)
    score = fit.score(cz.ChoiceData.from_long(table, outside="none"))
    value = np.exp(score["household_log_likelihood"])
    oracles.assert_mean(plain, value, value / np.sqrt(3000))


def test_simulated_cola_is_like_the_papers_panel():
    data = cz.datasets.simulated_cola(random_seed=0)
    table, frame = data.describe(), data.to_frame()
    assert len(data.households) == 312
    assert 19_000 < len(data) < 21_500
    assert 0.18 < 1 - table.share["none"] < 0.26
    np.testing.assert_allclose(table.price[:4], [0.56, 0.77, 0.84, 0.80], atol=0.01)
    assert (frame.groupby("household").consumption_rate.nunique() == 1).all()
    pd.testing.assert_frame_equal(frame, cz.datasets.simulated_cola(random_seed=0).to_frame())

    labels = _cola.COEFFICIENTS.index
    cov = pd.DataFrame(_cola.household_covariance(), labels, labels)
    assert {pair: cov.loc[pair] for pair in _cola.COVARIANCES} == pytest.approx(_cola.COVARIANCES)
    np.testing.assert_allclose(np.diag(cov), _cola.COEFFICIENTS["variance"])


@pytest.mark.slow
def test_the_truth_of_simulated_cola_comes_back():
    model = cz.NoPurchaseProbit(
        cz.datasets.simulated_cola(random_seed=0),
        incidence="each(price) + each(display) + each(feature)"
        " + inventory(quantity, rate=consumption_rate)",
        utility="alternative + price + display + feature",
    )
    with short_chains():
        table = quick_fit(model, draws=80, tune=60, cores=2).summary()
    truth = cz.datasets.truth("cola")
    distance = (table["mean"][truth.index] - truth) / table["sd"][truth.index]
    assert distance.abs().max() < 4, distance
    assert table["sd"].filter(like="incidence_cov").max() < 0.2  # the prior's is about 0.5
