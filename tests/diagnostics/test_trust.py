"""Predictive checks, findings on a posterior's shape, and calibration."""

import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr
from panels import arrays, long_table, normal, panel, prior_fit, quick_fit, scenario

import choicezoo as cz
from choicezoo.diagnostics.convergence import stuck_households
from choicezoo.samplers.density import Density
from choicezoo.samplers.run import Runner
from choicezoo.studies.calibration import Calibration


def test_predictive_checks_count_what_was_bought():
    data = panel(alternatives=["a", "b", "none"], outside="none")
    fit = prior_fit(cz.MultinomialLogit(data, utility="price", priors={"utility": normal()}), 100)
    table, bought = (
        fit.predictive_checks(10),
        data.to_frame().query("choice and alternative != 'none'"),
    )
    brands = bought.alternative.astype(str).groupby(bought.household)
    expected = {
        "share[a]": (bought.alternative == "a").mean(),
        "share[b]": (bought.alternative == "b").mean(),
        "repeat_rate": (brands.shift() == brands.obj)[brands.shift().notna()].mean(),
        "brands_per_household": brands.nunique().sum() / 6,
        "no_purchase_rate": arrays(data, "choice")[0][:, 2].mean(),
    }
    assert table.observed.to_dict() == pytest.approx(expected)
    draws = fit.predictive_checks(100, draws=True).sel(statistic="no_purchase_rate")
    oracles.assert_mean(draws, fit.predict()["none"].mean())


@pytest.mark.slow
def test_predictive_checks_catch_missing_loyalty():
    true = cz.MultinomialLogit(scenario(60, 5).initialize(first=1), utility="price + previous()")
    data = true.simulate({"utility": {"price": -1, "previous()": 2}}, random_seed=0)
    right, wrong = (
        quick_fit(cz.MultinomialLogit(data, utility=each), draws=100).predictive_checks().p_value
        for each in ("price + previous()", "price")
    )
    assert right.between(0.01, 0.99).all()
    assert wrong["repeat_rate"] < 0.01
    assert wrong["brands_per_household"] > 0.99


def test_diagnose_names_what_comes_from_the_prior():
    """Whatever has ``sure`` is chosen, so the data bound its coefficient from below only."""
    table = long_table(30).assign(
        sure=lambda x: x.choice * (x.household < 3), faint=lambda x: x.display / 1000
    )
    model = cz.MultinomialLogit(
        cz.ChoiceData.from_long(table),
        utility="price + sure + faint",
        priors={"utility": normal(9)},
    )
    fit = quick_fit(model, draws=1000, tune=100)
    words = str(fit.diagnose())
    assert "Only the prior bounds utility[faint]:" in words
    assert "Only the prior bounds the upper end of utility[sure]." in words
    assert "utility[price]" not in words
    assert "the lower end of" not in words
    assert list(fit.summary().prior_bound) == [False, True, True]
    assert [each.endswith("†") for each in cz.table({"m": fit})["m"][:3]] == [False, True, True]

    # The ends that it names are those that move under a prior three times as wide.
    wider = cz.MultinomialLogit(
        model.data, utility="price + sure + faint", priors={"utility": normal(27)}
    )
    ours, theirs = (
        np.quantile(each.idata["posterior"]["utility"], [0.025, 0.975], axis=(0, 1))
        for each in (fit, quick_fit(wider, draws=1000, tune=100))
    )
    has_moved = abs(theirs - ours) > np.diff(ours, axis=0) / 2
    np.testing.assert_array_equal(has_moved, [[False, False, True], [False, True, True]])


def test_a_stuck_household_is_named():
    values = np.random.default_rng(0).normal(size=(4, 200, 3))
    draws = xr.Dataset({"x": (("chain", "draw", "household"), values)}, {"household": list("pqr")})
    assert stuck_households(draws) is None
    values[0, :, 1], values[3, :, 2] = 0.1, values[3, :, 2] + 3
    assert "household q, r are stuck" in stuck_households(draws)


def test_the_rank_test_has_its_level_and_its_power():
    rng = np.random.default_rng(0)

    def p_value(mean=0, sd=1):
        ranks = (rng.normal(mean, sd, (200, 1, 19)) < rng.normal(size=(200, 1, 1))).sum(axis=2)
        return Calibration(pd.DataFrame(ranks), {}).p_value

    oracles.assert_frequencies([0.1], np.array([[p_value() < 0.1] for _ in range(1000)]))
    assert max(p_value(mean=0.5), p_value(sd=0.6), p_value(sd=1.7)) < 0.01


@pytest.mark.slow
@pytest.mark.slow
def test_calibration_with_steps_that_are_built_once(monkeypatch):
    """Each replication's own choices must reach them, and nothing of the one before."""
    priors = {"utility": normal(), "household_cov": cz.Prior("InverseWishart", nu=8, scale=4)}
    model = cz.MultinomialLogit(scenario(), utility="price", heterogeneity="full", priors=priors)
    settings = {"draws": 37, "tune": 20, "random_seed": 0}
    result = cz.calibrate(model, 30, cores=1, **settings)
    assert result.passed
    pd.testing.assert_frame_equal(cz.calibrate(model, 30, cores=2, **settings).ranks, result.ranks)
    start = Runner.start
    monkeypatch.setattr(
        Runner, "start", lambda *x: start(*x[:-1], {"choice": np.roll(x[-1]["choice"], 1)})
    )
    broken = cz.calibrate(model, 30, cores=1, **settings)
    assert not broken.failures
    assert broken.summary().p_value["log_likelihood"] < 1e-4


@pytest.mark.slow
def test_calibration_catches_a_sampler_broken_on_purpose(monkeypatch):
    model = cz.MultinomialLogit(scenario(), utility="price", priors={"utility": normal()})
    settings = {"draws": 19, "tune": 5, "cores": 1, "random_seed": 0}
    assert cz.calibrate(model, 30, **settings).passed
    right = Density.__call__
    monkeypatch.setattr(Density, "__call__", lambda *x: tuple(9 * each for each in right(*x)))
    result = cz.calibrate(model, 30, **settings)
    assert not result.passed
    assert not result.failures
    assert result.summary().spread["utility[price]"] > 3
