"""What it is worth to choose from everything, and not from a set.

Alternative k has a utility with the distribution function F_k, and is in the set with the chance
π_k. So the best in a set that is not empty has the distribution function

    G(u) = (Π_k [1 − π_k + π_k F_k(u)] − Π_k [1 − π_k]) / (1 − Π_k [1 − π_k]),

and the best of all is expected to be higher by ∫ [G(u) − Π_k F_k(u)] du.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from scipy import special

from choicezoo.core.specification import Specification
from choicezoo.data.design import Design
from choicezoo.posterior.money import price_term
from choicezoo.posterior.prediction import Predictor, each_draw, like

# By kind of error: its distribution function, and the range beyond which that is 0 or 1.
_ERRORS: dict[str, Any] = {
    "normal": (special.ndtr, -5.0, 5.0),
    "gumbel": (lambda x: np.exp(-np.exp(np.minimum(-x, 50))), -3.0, 12.0),
}
_SPACING = 0.5  # of the nodes, in the least error's standard deviation
_MOST_NODES = 400
_CHUNK = 2_000_000  # numbers at a time


def gains_in_money(
    model: Specification, design: Design, draws: xr.Dataset, price: str
) -> xr.DataArray:
    """Draws of the mean gain an occasion."""

    def stacked(rules: tuple[Any, Any]) -> Any:
        """(N, 2 + 2S, J): the utilities, their errors' scales, and the ``Memberships``."""
        limited, full = rules
        race, (weight, chance) = full.race(), limited.memberships()
        ones = pt.ones_like(chance[:, :1])
        rows = [ones * race.utility[:, None], ones * race.error_sd, chance]
        return pt.concatenate([*rows, pt.ones_like(chance) * weight[..., None]], axis=1)

    errors = _ERRORS[str(model.equations.errors_within_sets)]
    worth = _worth_of_money(model, design, draws, price)
    tables = Predictor(model, design, stacked, model.equations.with_and_without_sets).each(draws)
    means = []
    for each, per_unit in zip(tables, worth, strict=True):
        chance, weight = np.split(each[:, 2:], 2, axis=1)
        gain = _gain(errors, each[:, 0], each[0, 1], design.available, chance, weight[..., 0])
        means.append(design.importance @ (gain / per_unit))
    return like(draws, means)


def _worth_of_money(
    model: Specification, design: Design, draws: xr.Dataset, price: str
) -> list[np.ndarray]:
    """At each draw: the utility (N,) of paying one unit less."""
    stage = model.stages["utility"]
    k, slope = price_term(model, price)
    owner = design.household if stage.by_household else np.zeros_like(design.household)
    worth = [
        -slope * np.atleast_2d(each[stage.variable])[owner, k]
        for each in each_draw(draws, [stage.variable])
    ]
    if not all((each > 0).all() for each in worth):
        signs = {stage.labels[k]: -1 if slope > 0 else 1}
        raise ValueError(
            f"In some draws a household likes a higher '{price}', so its surplus has no value in "
            f"money. Fit again with signs={signs}."
        )
    return worth


def _gain(
    errors: Any,
    utility: np.ndarray,
    error_sd: np.ndarray,
    available: np.ndarray,
    chance: np.ndarray,
    weight: np.ndarray,
) -> np.ndarray:
    """(N,), by the trapezoid rule. chance (N, S, J) and weight (N, S) are ``Memberships``."""
    cdf, below, above = errors
    low = np.where(available, utility + below * error_sd, np.inf).min(axis=1)
    high = np.where(available, utility + above * error_sd, -np.inf).max(axis=1)
    count = int(min((high - low).max() / (_SPACING * error_sd.min()), _MOST_NODES)) + 2
    gains = []
    for rows in np.array_split(np.arange(len(low)), 1 + chance.size * count // _CHUNK):
        nodes = np.linspace(low[rows], high[rows], count)[..., None]
        beaten = np.where(available[rows], cdf((nodes - utility[rows]) / error_sd), 1)
        inside = chance[rows]
        empty = (1 - inside).prod(axis=2)
        within = (1 - inside + inside * beaten[:, :, None]).prod(axis=3) - empty
        limited = (weight[rows] * within).sum(axis=2) / (weight[rows] * (1 - empty)).sum(axis=1)
        spacing = (high - low)[rows] / (count - 1)
        gains.append(spacing * (limited - beaten.prod(axis=2)).sum(axis=0))
    return np.concatenate(gains)
