"""What a change on one occasion does there, through which stage, and on the occasions after."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.core.specification import Specification
from choicezoo.data.checks.ranges import warn_if_far
from choicezoo.data.design import Design
from choicezoo.data.term_array import TermArray
from choicezoo.market import branches
from choicezoo.market.demand import Market
from choicezoo.posterior.prediction import like
from choicezoo.posterior.tables import noted, side_by_side
from choicezoo.support import limits

_MOST_LATER = 1000
_PARTS = {"consideration": "attention", "screen": "attention", "utility": "preference"}


def lift(market: Market, label: Any, change: Any, horizon: int) -> xr.Dataset:
    """Draws by the number of occasions ``later``. What has no meaning in a row is NaN there."""
    limits.check_range("horizon", horizon, _MOST_LATER, "It counts the later occasions to show.")
    j = market.find(label)
    design = market.design
    model = market.model
    scenario = market.scenario(label, _read(market, change))
    changed = market.on(replace(scenario, unchanged=market.panel))
    if horizon and model.terms.has_history and not market.panel.has_choices:
        raise ValueError(
            "A later lift starts from each household's earlier purchases, and these data have "
            "none. Simulate some with `fit.simulate(data)`, or pass horizon=0."
        )
    before, after = market.demand(design), market.demand(changed)
    afterwards = branches.later(market, scenario, changed, horizon)
    gains = np.concatenate([(after - before)[:, None], afterwards], 1)
    values = {"lift": gains[..., j]}
    is_first = np.arange(horizon + 1) == 0
    if model.equations.unsplit is None:
        for name, part in _parts(market, changed, before, after).items():
            values[name] = np.where(is_first, part[:, j, None], np.nan)
    if design.has_outside:
        values["category"] = 0.0 - gains[..., -1]
        values["borrowed"] = np.where(is_first, np.nan, gains[..., -1])
    later = range(horizon + 1)
    return xr.Dataset({k: like(market.posterior, x, later=later) for k, x in values.items()})


def as_table(values: xr.Dataset, model: Specification) -> pd.DataFrame:
    table = side_by_side(values).rename(columns={"lift_lower": "lower", "lift_upper": "upper"})
    reason = model.equations.unsplit
    return noted(table, f"The lift is not split among stages: {reason}") if reason else table


def _read(market: Market, change: Any) -> dict[str, Any]:
    if not isinstance(change, Mapping) or not change:
        raise TypeError(f"`change` must be a dict such as {{'display': 1}}, not {change!r}.")
    columns = {}
    for name, value in change.items():
        name = market.used_column(name)
        columns[name] = value(market.panel.table) if callable(value) else value
        warn_if_far(name, columns[name], market.model.panel)
    return columns


def _parts(
    market: Market, changed: Design, before: np.ndarray, after: np.ndarray
) -> dict[str, np.ndarray]:
    """(draw, J) by stage: its gain, averaged over the orders in which the stages could change.

    A user's own model may also have inputs, which belong to no stage. If the change reaches any,
    they make one more part.
    """
    design, model = market.design, market.model
    old, new = design.terms, changed.terms
    moved = [x for x in old if not TermArray.of(old[x]).equals(TermArray.of(new[x]))]
    stages = {name: design.keys_of(name) for name in old if name in (*model.stages, "screen")}
    if inputs := [x for x in moved if not any(x in keys for keys in stages.values())]:
        stages["inputs"] = inputs
    moving = [name for name, members in stages.items() if set(members) & set(moved)]
    demands = {frozenset(): before, frozenset(moving): after}

    def demand(which: tuple[str, ...]) -> np.ndarray:
        if (key := frozenset(which)) not in demands:
            terms = {x: new[x] for name in which for x in stages[name]}
            demands[key] = market.demand(design.with_terms({**old, **terms}))
        return demands[key]

    parts = {name: np.zeros_like(before) for name in stages}
    for order in itertools.permutations(moving):
        for k, name in enumerate(order):
            parts[name] += (demand(order[: k + 1]) - demand(order[:k])) / math.factorial(len(order))
    names = {} if model.equations.has_own_stage_names else _PARTS
    return dict(sorted(((names.get(k, k), x) for k, x in parts.items()), key=lambda item: item[0]))
