"""Posterior predictive checks."""

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.formulas.history import bought_last
from choicezoo.data.panel import NO_CHOICE, Panel
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import count_draws, each_draw, like, thin
from choicezoo.posterior.tables import intervals
from choicezoo.support.progress import track


def statistics(panel: Panel) -> pd.Series:
    """Of the scored occasions. Earlier ones only say what was bought last."""
    rows = np.flatnonzero(panel.scored & (panel.bought != NO_CHOICE))
    bought = panel.bought[rows]
    last = bought_last(panel)[rows]
    shares = np.bincount(bought, minlength=len(panel.inside)) / max(len(rows), 1)
    result = {f"share[{label}]": share for label, share in zip(panel.inside, shares, strict=True)}
    if panel.rank.any() and not panel.unordered:
        result["repeat_rate"] = last[range(len(rows)), bought].sum() / max(last.sum(), 1)
    pairs = set(zip(panel.household[rows], bought, strict=True))
    result["brands_per_household"] = len(pairs) / len(set(panel.household[panel.scored]))
    if panel.outside is not None:
        result["no_purchase_rate"] = 1 - len(rows) / panel.scored.sum()
    return pd.Series(result)


def replicate(fit: Posterior, count: int) -> xr.DataArray:
    """The statistics of a whole panel, simulated at each of about ``count`` draws."""
    model = fit.model
    posterior = thin(fit.draws, count)
    rng = np.random.default_rng(0)
    draws = each_draw(posterior, model.names("pooled", "household"))
    rows = [
        statistics(model.simulate(values, model.design, rng, as_forecast=True))
        for values in track(draws, count_draws(posterior), "Panels")
    ]
    return like(posterior, rows, statistic=rows[0].index)


def table(observed: pd.Series, simulated: xr.DataArray) -> pd.DataFrame:
    result = intervals(simulated, "predicted")
    result.insert(0, "observed", observed)
    signs = np.sign(simulated.to_numpy() - observed.to_numpy())
    return result.assign(p_value=(1 + signs.mean(axis=(0, 1))) / 2)
