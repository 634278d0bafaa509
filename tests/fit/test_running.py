"""Chains that run further: on request, or until they have converged."""

import numpy as np
import oracles
import pytest
import xarray as xr
from panels import panel, quick_fit, short_chains

import choicezoo as cz
from choicezoo.fit import running
from choicezoo.samplers.base import Step

RUN = {"cores": 1, "progressbar": False}


class Drift(Step):
    """Its chain is autoregressive, with a known ESS, and its distribution is N(0, 0.1²)."""

    name = "drift"

    def __init__(self, graph, keep):
        self.keep = keep
        super().__init__(graph)

    def reset(self):
        pass

    def step(self, point):
        noise = 0.1 * np.sqrt(1 - self.keep**2) * self.rng.standard_normal(1)
        return {"utility": self.keep * point["utility"] + noise}, [{"noise": noise[0]}]


def drifting(keep, monkeypatch):
    model = cz.MultinomialLogit(panel(), utility="price")
    monkeypatch.setattr(model, "steps", lambda: [Drift(model.graph, keep)], raising=False)
    return model


@pytest.mark.parametrize(("keep", "runs_on"), [(0, False), (0.9, True)])
def test_a_default_fit_runs_on_until_it_converges(keep, runs_on, monkeypatch):
    model = drifting(keep, monkeypatch)
    fit, again = (model.fit(random_seed=1, **RUN) for _ in range(2))
    draws = fit.idata["posterior"]["utility"]
    assert fit.diagnose().converged
    assert draws.shape == (4, 700, 1)
    assert ("thinning" in fit.idata["posterior"].attrs) == runs_on
    oracles.assert_mean(draws**2, 0.01)
    xr.testing.assert_equal(draws, again.idata["posterior"]["utility"])
    lag = fit.idata["posterior"].attrs.get("thinning", 1)
    for half in np.split(draws.values[..., 0], 2, axis=1):  # thinned evenly
        found = np.corrcoef(half[:, 1:].ravel(), half[:, :-1].ravel())[0, 1]
        assert abs(found - keep**lag) < 4.5 / np.sqrt(half.size)


def test_a_fit_that_cannot_converge_stops_with_the_reason(monkeypatch):
    with pytest.warns(cz.ConvergenceWarning, match="stopped early"):
        fit = drifting(0.9995, monkeypatch).fit(random_seed=1, **RUN)
    assert "thinning" not in fit.idata["posterior"].attrs
    monkeypatch.setattr(running, "LONGEST", 1)
    with pytest.warns(cz.ConvergenceWarning, match="stopped at the limit"):
        drifting(0.9, monkeypatch).fit(random_seed=1, **RUN)


def test_a_fit_runs_only_the_draws_that_were_asked_for(monkeypatch):
    with pytest.warns(cz.ConvergenceWarning, match=r"fit.extend\(draws="):
        fit = drifting(0.9, monkeypatch).fit(draws=700, random_seed=1, **RUN)
    assert "thinning" not in fit.idata["posterior"].attrs


def test_each_chain_goes_on_from_its_own_last_draw(monkeypatch):
    fit = quick_fit(drifting(0.9999, monkeypatch), draws=3000, tune=0, chains=4)
    with short_chains():
        draws = fit.extend(5, **RUN).idata["posterior"]["utility"].values
    assert abs(np.diff(draws, axis=1)).max() < 6 * 0.1 * np.sqrt(1 - 0.9999**2)


@pytest.mark.slow
def test_a_saved_and_incomplete_fit_extends(tmp_path):
    fit = quick_fit(cz.MultinomialLogit(panel(), utility="price + display", heterogeneity="full"))
    fit.idata["posterior"].attrs |= {"incomplete": "2 chains of 99 draws", "interrupted": 1}
    fit.save(tmp_path / "fit.nc")
    with short_chains():
        longer, loaded = (x.extend(30, **RUN) for x in (fit, cz.load(tmp_path / "fit.nc")))
        with pytest.raises(ValueError, match="draws"):
            fit.extend(0)
    assert (fit.incomplete, longer.incomplete) == (True, False)
    for name in ("utility", "utility_household", "household_cov"):
        old, new, other = (x.idata["posterior"][name] for x in (fit, longer, loaded))
        assert new.sizes["draw"] == 80
        xr.testing.assert_equal(new.isel(draw=slice(50)), old)
        xr.testing.assert_equal(new, other)
