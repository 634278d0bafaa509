import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from panels import panel, prior_fit, quick_fit

import choicezoo as cz
from choicezoo.diagnostics.convergence import UNCONVERGED, Diagnosis, diagnose
from choicezoo.support import compat


def verdict(r_hat=1.0, ess=1000, tail=1000, chains=4, **stats):
    table = pd.DataFrame({"r_hat": [1.0, r_hat], "ess_bulk": [900, ess]}, index=["a", "price"])
    table["ess_tail"] = [900, tail]
    variables = {
        k: (("chain", "draw"), np.full((chains, 9), v)) for k, v in {"lp": 0, **stats}.items()
    }
    return diagnose(table, xr.Dataset(variables))


def test_a_good_fit_passes():
    assert verdict().converged


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"r_hat": 1.02}, "R-hat is above 1.01 for price (1.020)"),
        ({"ess": 399}, "below 400 for price (399)"),
        ({"tail": 399}, "tail ESS is below 400 for price (399)"),
        ({"r_hat": np.nan}, "too few distinct draws to judge price"),
        ({"chains": 1}, "One chain"),
        ({"rival_weight": 0.3, "mode": 0, "jumped": False}, "more than one mode"),
    ],
)
def test_each_fault_of_convergence_is_named(fault, words):
    assert not verdict(**fault).converged
    assert words in str(verdict(**fault))


@pytest.mark.parametrize("ess", [100, 1000])
def test_wasted_steps_are_named_and_are_no_fault(ess):
    wasteful = verdict(ess=ess, umbrella_steps=50)
    assert "50 steps for each draw" in str(wasteful)
    assert wasteful.converged == (ess == 1000)
    assert "stalled" in str(verdict(ess=ess, umbrella_steps=5000))
    assert "steps" not in str(verdict(ess=ess, umbrella_steps=3))


def test_an_unconverged_fit_says_so_in_fit_and_in_summary():
    model = cz.MultinomialLogit(panel(), utility="price")
    with pytest.warns(cz.ConvergenceWarning, match="have not converged") as caught:
        fit = model.fit(draws=20, tune=10, cores=1, random_seed=0, progressbar=False)
    assert [each.filename for each in caught if each.category is cz.ConvergenceWarning] == [
        __file__
    ]
    with pytest.warns(cz.ConvergenceWarning, match="Run the chains further"):
        fit.summary()
    assert "have not converged" in repr(fit)


def test_the_households_correlations_are_judged():
    model = cz.MultinomialLogit(panel(), utility="price + display", heterogeneity="full")
    idata = prior_fit(model, 4000).idata
    for name, each in idata.items():
        chains = [
            each.isel(draw=slice(k, None, 4)).drop_vars("draw", errors="ignore") for k in range(4)
        ]
        idata[name] = xr.concat(chains, "chain").assign_coords(chain=range(4), draw=range(1000))
    assert cz.Fit(model, idata).diagnose().converged
    covariance = idata["posterior"]["household_cov"].values
    covariance[0] = abs(covariance[0])  # the deviations stay as they were
    assert "R-hat is above 1.01 for household_corr[price, display]" in repr(cz.Fit(model, idata))


def test_pooled_chains_start_further_apart_than_the_posterior_is_wide(monkeypatch):
    from choicezoo.samplers.pooled.tailored import TailoredMetropolis

    model = cz.MultinomialLogit(panel(30), utility="price")
    error = model.maximize().standard_errors["utility"].iloc[0]
    monkeypatch.setattr(TailoredMetropolis, "_jump", lambda self, state, *_: (state, False))
    monkeypatch.setattr(TailoredMetropolis, "_move", lambda self, state: (state, {}))
    starts = quick_fit(model, draws=1, tune=0, chains=40).idata["posterior"]["utility"]
    assert starts.std() > 2 * error


@pytest.mark.slow
def test_shared_parameters_of_a_hierarchy_start_apart():
    model = cz.MultinomialProbit(
        panel(), utility="price", heterogeneity="full", heteroskedastic=True
    )
    (step,), starts = model.steps(), []
    for seed in range(20):
        step.start_chain(np.random.default_rng(seed))
        starts.append(step._opening[0].step(model.graph.initial_point())[0]["error_sd_free_log__"])
    assert (np.std(starts, axis=0) > 0.1).all()


def test_tail_ess_is_for_the_5_and_95_percent_quantiles():
    """These draws are independent, but for a spell in their lowest 4%."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(4, 1000))
    values[values < -1.6] *= -1
    values[0, :160] = -3 - rng.random(160)
    draws = xr.Dataset({"x": (("chain", "draw"), values)})
    below = xr.Dataset({"x": 1.0 * (draws.x <= np.quantile(values, 0.05))})
    expected = float(az.ess(below, method="mean")["x"])
    setting = {"stats.ci_prob": 0.5}
    with az.rc_context(setting):
        assert compat.arviz_summary(draws, 0.95).ess_tail.item() == pytest.approx(
            expected, rel=0.02
        )


def test_a_diagnosis_keeps_a_finding_whole_though_it_looks_like_a_list():
    findings = ("R-hat is fine.", "Household 'a\n- b' is stuck.")
    good, bad = Diagnosis(True, findings, lead="Limited."), Diagnosis(False, findings)
    assert good.paragraphs == ["Limited.", "The chains have converged. R-hat is fine."]
    assert good.listed == findings[1:]
    assert (bad.paragraphs, bad.listed) == ([UNCONVERGED], findings)
    assert str(bad) == f"{UNCONVERGED}\n- {findings[0]}\n- {findings[1]}"
