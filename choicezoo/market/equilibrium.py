"""Prices at which no owner can raise its expected profit.

From each start, owners reply to each other in turn under a few draws. Newton's method under all
the draws then meets the first-order conditions. Last, every owner tries all its other prices, and
the search goes on if one of them gains.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.labels import text
from choicezoo.market import columns, pricing
from choicezoo.market.demand import Market
from choicezoo.market.price_game import Curve, Game, Options, with_one
from choicezoo.market.price_lists import PriceLists
from choicezoo.posterior.prediction import count_draws, thin
from choicezoo.posterior.tables import noted
from choicezoo.support.messages import quoted, unknown, warn

DRAWS, _FEW_DRAWS = 200, 12
_GAIN = 1e-3  # the share of its profit that an owner must gain, for a move to count
_NEAR = 0.02  # of the span of prices: lists that differ by less lead to one equilibrium
_MOST_ROUNDS, _MOST_MOVES = 10, 4  # of replies under a few draws, and of jumps under all
_CHECKED = 3  # of an owner's joint jumps, those that are tried under all the draws
# Finite differences, as shares of the span. Where households have cutoffs, demand is a staircase.
_NUDGE, _WIDE_NUDGE = 1e-3, 0.02


class _Equilibrium(NamedTuple):
    prices: np.ndarray  # (F,)
    by_draw: np.ndarray  # (draw, F)


def equilibrium_prices(
    market: Market, costs: Any, owners: Any, column: str, bounds: Any
) -> pd.DataFrame:
    column = market.used_column(column)
    labels, same_owner = _read_owners(market, costs, owners)
    game = _game(market, costs, same_owner, column, bounds)
    few = thin(game.draws, _FEW_DRAWS)
    rough = replace(game, draws=few, counts=game.counts[: count_draws(few)])
    today = _mean_prices(market, column)

    nodes = [each.nodes for each in game.options]
    nearest = [
        x[abs(x - y).argmin()] for x, y in zip(nodes, today[game.lists.columns], strict=True)
    ]
    starts = np.array([nearest, [x[0] for x in nodes], [x[-1] for x in nodes]])
    tried: list[np.ndarray] = []
    found: list[_Equilibrium] = []
    for start in starts:
        prices = _replies(rough, start, tried)
        if _is_among(prices, tried, game):
            continue
        if not tried:
            _check_pull(rough, prices, column)
        tried.append(prices)
        result = _confirmed(game, rough, prices, tried)
        if result and not _is_among(result.prices, [x.prices for x in found], game):
            found.append(result)
    if not found:
        raise ValueError(
            f"No equilibrium was found from {len(starts)} starts: at each list of prices that the "
            f"search reached, an owner of {quoted(labels)} gained by another. Under a screen on "
            "price, or with levels of price, owners may undercut each other in a cycle. Narrow "
            "`bounds`, or follow one move at a time with `best_price`."
        )
    return _table(market, game, found, today, column)


def _read_owners(market: Market, costs: Any, owners: Any) -> tuple[list[Any], np.ndarray]:
    """The products that have a cost, and (F, F) which have one owner."""
    owners = {} if owners is None else owners
    for name, given, example in (("costs", costs, "1.2"), ("owners", owners, "'us'")):
        if not isinstance(given, Mapping | pd.Series):
            raise TypeError(f"Give `{name}` as a dict by product, such as {{'A': {example}}}.")
        for label in dict(given):
            if text(label) not in map(text, market.panel.inside):
                raise unknown(f"product in `{name}`,", label, market.panel.inside)
    labels = list(dict(costs))
    if not labels or len(set(map(text, labels))) < len(labels):
        raise ValueError("`costs` must name one product or more, each once.")
    firms = {text(label): f"owner {text(owner)}" for label, owner in owners.items()}
    own = np.array([firms.get(text(label), f"only {text(label)}") for label in labels])
    if lacking := [x for x, firm in firms.items() if firm in own and x not in map(text, labels)]:
        raise ValueError(
            f"{quoted(lacking)} has no cost, so the profit of its owner is unknown. Add it to "
            "`costs`, or drop it from `owners`."
        )
    return labels, own[:, None] == own


def _game(market: Market, costs: Any, same_owner: np.ndarray, column: str, bounds: Any) -> Game:
    model, costs = market.model, dict(costs)
    options = [_options(market, label, cost, column, bounds) for label, cost in costs.items()]
    has_levels = columns.has_levels(model, column)
    spellings = columns.tested_levels(model, column).to_dict() if has_levels else {}
    example = np.array([each.nodes[1] for each in options])
    lists = PriceLists(market, column, list(costs), spellings, example)
    lists.prepare([each.nodes for each in options])
    shape = (count_draws(market.posterior), model.segments, len(market.design.choice))
    counts = np.broadcast_to(market.design.importance, shape)
    values = np.array(list(costs.values()), float)
    return Game(lists, market.posterior, counts, options, values, same_owner)


def _options(market: Market, label: Any, cost: Any, column: str, bounds: Any) -> Options:
    grid = pricing.first_grid(market, label, cost, column, bounds)
    nodes = np.array(sorted(grid.prices))
    nudge = grid.span * (_WIDE_NUDGE if "cutoff_household" in market.model.parameters else _NUDGE)
    if columns.has_levels(market.model, column):
        return Options(list(nodes[:, None]), grid.span, nudge)
    pieces = []
    for piece in np.split(nodes, np.searchsorted(nodes, grid.after_jumps)):
        # A spline needs nodes that are well apart, and three of them.
        inner = piece[(piece > piece[0] + nudge) & (piece < piece[-1] - nudge)]
        inner = inner[np.diff(inner, prepend=-np.inf) > nudge]
        middle = inner if len(inner) else [(piece[0] + piece[-1]) / 2]
        pieces.append(np.unique([piece[0], *middle, piece[-1]]))
    return Options(pieces, grid.span, nudge)


def _mean_prices(market: Market, column: str) -> np.ndarray:
    """(J,), over the occasions that offer each. NaN for what none does."""
    panel, means = market.panel, np.full(len(market.design.alternatives), np.nan)
    values = columns.as_numbers(panel.table[column])
    for j, label in enumerate(panel.inside):
        if len(rows := panel.row[panel.scored & panel.available[:, j], j]):
            means[market.find(label)] = pd.Series(values[rows]).mean()
    return means


def _is_among(prices: np.ndarray, others: list[np.ndarray], game: Game) -> bool:
    return any((abs(prices - each) < _NEAR * game.spans).all() for each in others)


def _replies(game: Game, prices: np.ndarray, tried: list[np.ndarray]) -> np.ndarray:
    """Where best replies in turn come to rest, go round, or join a list that was ``tried``."""
    seen = list(tried)
    for _ in range(_MOST_ROUNDS):
        seen.append(prices)
        prices = prices.copy()
        for j in range(len(prices)):
            prices[j] = game.curve(prices, j).best
        if _is_among(prices, seen, game):
            break
    return prices


def _confirmed(
    game: Game, rough: Game, prices: np.ndarray, tried: list[np.ndarray]
) -> _Equilibrium | None:
    """None if owners keep jumping, or come to a list that was ``tried``. It adds to those."""
    earlier = tried[:-1]
    for _ in range(_MOST_MOVES):
        curvature = rough.curvature(prices)
        prices, is_free = game.stationary(prices, curvature)
        if _is_among(prices, earlier, game):
            return None
        tried.append(prices)
        earlier.append(prices)
        curves = [game.curve(prices, j) for j in range(len(prices))]
        if (better := _best_move(game, rough, prices, curves)) is None:
            return _Equilibrium(prices, _by_draw(prices, curves, curvature, is_free))
        if _is_among(better, [prices], game):  # Newton's method fell short, and goes on from there
            earlier.pop()
        prices = better
    return None


def _best_move(
    game: Game, rough: Game, prices: np.ndarray, curves: list[Curve]
) -> np.ndarray | None:
    """The list after the move that gains its owner most, if any gains."""
    moves = [(j, with_one(prices, j, np.array([x.best]))[0]) for j, x in enumerate(curves)]
    for j in np.unique(game.same_owner.argmax(axis=1)):
        if game.same_owner[j].sum() > 1:
            jumps = game.joint_jumps(prices, curves, j)
            moves += [(j, x) for x in jumps[np.argsort(-rough.profits(jumps)[:, j])[:_CHECKED]]]
    movers, lists = map(np.array, zip(*moves, strict=True))
    profits = game.profits(np.vstack([prices, lists]))
    before, after = profits[0, movers], profits[1:][np.arange(len(movers)), movers]
    gains = (after - before) / np.maximum(abs(before), 1e-12)
    return lists[gains.argmax()] if gains.max() > _GAIN else None


def _by_draw(
    prices: np.ndarray, curves: list[Curve], curvature: np.ndarray, is_free: np.ndarray
) -> np.ndarray:
    """(draw, F): each draw's own best replies, with the reactions to them to first order.

    If R has the slopes of the replies in the others' prices, a shift b in the replies moves the
    equilibrium by b + R b + R² b + ..., which is (I − R)⁻¹ b.
    """
    shifts = np.transpose([x.prices[x.profit.argmax(axis=1)] for x in curves]) - prices
    reactions = np.eye(len(prices))  # I − R
    reactions[is_free] = curvature[is_free] / np.diag(curvature)[is_free, None]
    moved = prices + np.linalg.lstsq(reactions, shifts.T)[0].T
    return np.clip(moved, [x.prices[0] for x in curves], [x.prices[-1] for x in curves])


def _check_pull(game: Game, prices: np.ndarray, column: str) -> None:
    """As for one price: those who like higher prices must not decide any best reply."""
    for j, (options, k) in enumerate(zip(game.options, game.lists.columns, strict=True)):
        ends = with_one(prices, j, options.nodes[[0, -1]])
        parts = [[x[..., k] for x in each] for each in game.lists.tables(ends, game.draws)]
        likes_dearer = pricing.likes_dearer(*np.moveaxis(np.concatenate(parts, axis=3), 3, 0))
        if likes_dearer.any():
            others = replace(game, counts=game.counts * ~likes_dearer).curve(prices, j)
            without = others.best if others.profit.mean(axis=0).max() > 0 else None
            pricing.check_pull(game.curve(prices, j).best, without, likes_dearer.mean(), column)


def _table(
    market: Market, game: Game, found: list[_Equilibrium], today: np.ndarray, column: str
) -> pd.DataFrame:
    (prices, by_draw), free, design = found[0], game.lists.columns, market.design
    lower, upper = np.quantile(by_draw, [0.025, 0.975], axis=0, method="inverted_cdf")
    index = pd.Index(design.alternatives, name="alternative")
    table = pd.DataFrame(dict.fromkeys(("price", "lower", "upper"), today), index)
    table.iloc[free] = np.transpose([prices, np.minimum(lower, prices), np.maximum(upper, prices)])
    table["share"] = game.shares(prices[None]).mean(axis=0)[0]
    table["profit"] = table["share"] * pd.Series(prices - game.costs, index[free])

    notes = []
    at_bound = [x in each.nodes[[0, -1]] for x, each in zip(prices, game.options, strict=True)]
    if any(at_bound):
        notes.append(
            f"The {column} of {quoted(index[free][at_bound])} is at a bound of the search, so one "
            "beyond might earn more. `bounds=` sets the range."
        )
    equilibria = [dict(zip(index[free], x.prices.tolist(), strict=True)) for x in found]
    if len(found) > 1:
        other = ", ".join(f"{label} at {price:.4g}" for label, price in equilibria[1].items())
        notes.append(
            f"There is more than one equilibrium. Another has {other}. The table's "
            f"attrs['equilibria'] has the {len(found)} that were found."
        )
    for note in notes:
        warn(note)
    table = table[design.offered.any(axis=0)]
    result = noted(table, " ".join(notes)) if notes else table
    result.attrs["equilibria"] = equilibria
    return result
