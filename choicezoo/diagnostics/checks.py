"""Posterior predictive checks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.core import conjoint
from choicezoo.core.specification import Specification
from choicezoo.data import counts
from choicezoo.data.answers import RANK, WORST
from choicezoo.data.formulas.history import bought_last
from choicezoo.data.labels import text
from choicezoo.data.panel import HISTORY, NO_CHOICE, Panel
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import count_draws, each_draw, like, thin
from choicezoo.posterior.tables import intervals
from choicezoo.support.progress import track


def statistics_of(model: Specification) -> Callable[[Panel], pd.Series]:
    """What is checked. The shares of the choices are followed by those of later answers."""
    of_choices = _of_choices(model)

    def of_all(panel: Panel) -> pd.Series:
        parts = [of_choices(panel)]
        for name, turn in _later_turns(panel).items():
            assert panel.answers is not None
            is_given, picked = panel.answers.at_turn(turn)
            later = replace(panel, choice=np.where(is_given, picked, panel.choice))
            later = replace(later, use=np.where(is_given, panel.use, HISTORY))
            shares = parts[0].filter(regex=r"^share\[").index
            found = of_choices(later) if later.scored.any() else pd.Series(dtype=float)
            found = found.reindex(shares, fill_value=0)
            parts.append(found.set_axis(shares.str.replace("share", name, n=1)))
        return pd.concat(parts)

    return of_all


def _later_turns(panel: Panel) -> dict[str, Any]:
    """Those that are checked, by name."""
    if not panel.answers:
        return {}
    if panel.answers.kind != RANK:
        return {"worst" if panel.answers.kind == WORST else "not_bought": 2}
    last = panel.answers.counts + 1
    return {"second": 2} | ({"last_ranked": last} if last.max() > 2 else {})


def _of_choices(model: Specification) -> Callable[[Panel], pd.Series]:
    """In a conjoint study, it is the share of the choices with each level."""
    if not conjoint.is_conjoint(model):
        return statistics
    names = conjoint.with_few_levels(model)
    names = names if conjoint.has_positions(model) and names else ["alternative", *names]

    def by_level(panel: Panel) -> pd.Series:
        chosen = counts.by_level(panel, names)["chosen"]
        total = (panel.scored & (panel.bought != NO_CHOICE)).sum()
        labels = [f"share[{name}: {text(level)}]" for name, level in chosen.index]
        result = (chosen / max(total, 1)).set_axis(
            [x.replace("[alternative: ", "[") for x in labels]
        )
        if panel.outside is not None:
            result["no_purchase_rate"] = 1 - total / panel.scored.sum()
        return result

    return by_level


def statistics(panel: Panel) -> pd.Series:
    """Of the scored occasions. Earlier ones only say what was bought last."""
    rows = np.flatnonzero(panel.scored & (panel.bought != NO_CHOICE))
    bought = panel.bought[rows]
    last = bought_last(panel)[rows]
    shares = np.bincount(bought, minlength=len(panel.inside)) / max(len(rows), 1)
    result = {f"share[{label}]": share for label, share in zip(panel.inside, shares, strict=True)}
    if panel.rank.any() and not (panel.unordered or panel.doubts.order):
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
    measure = statistics_of(model)
    rng = np.random.default_rng(0)
    draws = each_draw(posterior, model.names("pooled", "household"))
    rows = [
        measure(model.simulate(values, model.design, rng, as_forecast=True))
        for values in track(draws, count_draws(posterior), "Panels")
    ]
    return like(posterior, rows, statistic=rows[0].index)


def table(observed: pd.Series, simulated: xr.DataArray) -> pd.DataFrame:
    result = intervals(simulated, "predicted")
    result.insert(0, "observed", observed)
    signs = np.sign(simulated.to_numpy() - observed.to_numpy())
    return result.assign(p_value=(1 + signs.mean(axis=(0, 1))) / 2)
