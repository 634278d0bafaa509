"""The expected utility of the best alternative in a set, and what a change in it is worth.

Alternative k beats u with the chance S_k(u), and is in the set with the chance π_k. So the best in
a set that is not empty beats u with the chance

    G(u) = (1 − Π_k [1 − π_k S_k(u)]) / (1 − Π_k [1 − π_k]),

and is expected to be a + ∫ G(u) du, from any a at which G is still 1.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from scipy import special

from choicezoo.core.specification import Specification
from choicezoo.data.design import Design
from choicezoo.ops.race import GUMBEL, NORMAL
from choicezoo.posterior.money import worth_of_money
from choicezoo.posterior.prediction import Predictor, like
from choicezoo.rules.mixture import Mixture

# By kind of error: its chance of exceeding x, and the range beyond which that is 1 or 0.
_ERRORS: dict[int, Any] = {
    NORMAL: (lambda x: special.ndtr(-x), -5.0, 5.0),
    GUMBEL: (lambda x: -np.expm1(-np.exp(np.minimum(-x, 50))), -3.0, 14.0),
}
_SPACING = 0.5  # of the nodes, in the least error's standard deviation
_MOST_NODES = 4000
_CHUNK = 200_000  # numbers at a time


class Situation(NamedTuple):
    """Some data, and the rule of choice in them if that is not the model's own."""

    design: Design
    rule: Callable[..., Any] | None = None


class _Contest(NamedTuple):
    """One segment's N occasions, at one draw."""

    errors: int  # their kind
    error_sd: np.ndarray  # (J,)
    share: np.ndarray  # (N,): the chance of being in that segment
    utility: np.ndarray  # (N, J)
    chance: np.ndarray  # (N, S, J) and
    weight: np.ndarray  # (N, S): the ``Memberships``


def gains_in_money(
    model: Specification, new: Situation, old: Situation, draws: xr.Dataset, price: str
) -> xr.DataArray:
    """Draws of the mean gain an occasion. Both situations have the same occasions."""
    worth = worth_of_money(model, new.design, draws, price)
    means = []
    contests = (_contests(model, each, draws) for each in (new, old))
    for after, before, per_unit in zip(*contests, worth, strict=True):
        segments = zip(after, before, per_unit, strict=True)
        gain = sum(a.share * (_expected_best(a) - _expected_best(b)) / x for a, b, x in segments)
        means.append(new.design.importance @ gain)
    return like(draws, means)


def _contests(
    model: Specification, situation: Situation, draws: xr.Dataset
) -> Iterator[list[_Contest]]:
    """At each draw, that of each segment."""

    def stacked(rule: Any) -> Any:
        """(segment, N, 4 + 2S, J): the fields of a ``_Contest``, each spread over whole rows."""
        mixture, tables = Mixture.of(rule, situation.design), []
        for s, each in enumerate(mixture.rules):
            race, (weight, chance) = each.utilities(), each.memberships()
            assert race is not None
            rows = [race.errors, race.error_sd, mixture.weight[:, s, None], race.utility]
            first = pt.stack([pt.ones_like(race.utility) * row for row in rows], axis=1)
            tables.append(pt.concatenate([first, chance, 0 * chance + weight[..., None]], axis=1))
        return pt.stack(tables)

    def unpacked(table: np.ndarray) -> _Contest:
        chance, weight = np.split(table[:, 4:], 2, axis=1)
        errors, error_sd = int(table[0, 0, 0]), table[0, 1]
        return _Contest(errors, error_sd, table[:, 2, 0], table[:, 3], chance, weight[..., 0])

    for tables in Predictor(model, situation.design, stacked, situation.rule).each(draws):
        yield [unpacked(each) for each in tables]


def _expected_best(contest: _Contest) -> np.ndarray:
    """(N,), by the trapezoid rule. For a logit within a known set, it is the log-sum."""
    errors, error_sd, _, utility, chance, weight = contest
    is_sure, is_possible = (chance == 1).all(axis=1), (chance > 0).any(axis=1)
    if errors == GUMBEL and np.array_equal(is_sure, is_possible):
        return np.euler_gamma + special.logsumexp(np.where(is_sure, utility, -np.inf), axis=1)

    beats, below, above = _ERRORS[errors]
    floors = utility + below * error_sd
    low = np.maximum(
        np.where(is_possible, floors, np.inf).min(axis=1),
        np.where(is_sure, floors, -np.inf).max(axis=1),
    )
    high = np.where(is_possible, utility + above * error_sd, -np.inf).max(axis=1)
    needed = np.minimum((high - low) / (_SPACING * error_sd.min()) + 2, _MOST_NODES)
    best = np.empty(len(low))
    pieces = min(1 + int(needed.sum() * chance[0].size / _CHUNK), len(low))
    for rows in np.array_split(np.argsort(needed), pieces):  # like widths go together
        nodes = np.linspace(low[rows], high[rows], int(needed[rows].max()))
        above_node = beats((nodes[..., None] - utility[rows]) / error_sd)[:, :, None]
        exceeds = (weight[rows] * _any_of(chance[rows] * above_node)).sum(axis=2)
        exceeds /= (weight[rows] * _any_of(chance[rows])).sum(axis=1)
        best[rows] = low[rows] + (nodes[1] - nodes[0]) * (exceeds.sum(axis=0) - 0.5)
    return best


def _any_of(chances: np.ndarray) -> np.ndarray:
    """1 − Π (1 − chance) along the last axis, in a form that keeps small chances exact."""
    total = np.zeros(chances.shape[:-1])
    for each in np.moveaxis(chances, -1, 0):
        total += (1 - total) * each
    return total
