"""Response curves: Figures 2 to 4 of van Nierop et al. (2000)."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from choicezoo.core.conjoint import is_conjoint
from choicezoo.data.checks.ranges import warn_if_far
from choicezoo.data.formulas.history import bought_last
from choicezoo.data.labels import text
from choicezoo.market.columns import tested_levels
from choicezoo.market.demand import Market
from choicezoo.posterior.prediction import like
from choicezoo.rules.base import Rule
from choicezoo.support.progress import track

_POINTS = 9


def response_curves(
    market: Market, column: str, label: Any, at: Any, merchandising: Sequence[str]
) -> xr.Dataset:
    panel = market.panel
    design = market.design
    j = market.find(label)
    values = market.column(column)
    offered = design.available[:, j]
    own = list(map(text, panel.alternatives)).index(text(label))
    if not offered.any():
        raise ValueError(f"'{label}' is never available in these data, so it has no curve.")
    is_study = is_conjoint(market.model)
    if at is None:
        seen = values.to_numpy(float)[panel.row[panel.scored, own][offered]]
        low, high = np.quantile(seen, [0.01, 0.99])
        if is_study or low == high:
            low, high = tested_levels(market.model, column, label).index[[0, -1]]
        at = np.unique(np.linspace(low, high, _POINTS))
    if not (np.size(at) and np.isfinite(points := np.ravel(at).astype(float)).all()):
        raise ValueError(f"`at` must be a list of values of '{column}', not {at!r}.")
    if column in merchandising:
        raise ValueError(f"'{column}' varies along the curve, so drop it from `merchandising`.")

    warn_if_far(column, points, market.model.panel)
    is_repeat = bought_last(panel)[panel.scored, own] & (not is_study)
    groups = {flag: offered & (is_repeat == flag) for flag in (False, True)}
    groups = {flag: rows for flag, rows in groups.items() if design.weight @ rows > 0}
    weights = np.array([design.weight * rows / (design.weight @ rows) for rows in groups.values()])

    def means(rule: Rule) -> Any:
        both = rule.chosen_and_in_set()
        overall = weights @ rule.probabilities()
        return pt.stack([overall, (weights @ both) / (weights @ rule.inclusion())])

    states = [False, True] if merchandising else [False]
    settings = [{name: market.switched(name, on) for name in merchandising} for on in states]
    cases = list(itertools.product(settings, points))
    draws = [
        market.each(market.given(label, **{column: point}, **setting), means)
        for setting, point in track(cases, len(cases), "Points")
    ]
    axes = {"previous": groups, "merchandising": states, "value": points}
    axes["alternative"] = design.alternatives
    parts = np.transpose(draws, (2, 1, 3, 0, 4))
    names = ("overall", "given_consideration")
    return xr.Dataset({k: like(market.posterior, parts[n], **axes) for n, k in enumerate(names)})
