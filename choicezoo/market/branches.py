"""The effect that a change on one occasion has on later ones.

It reaches them through what is chosen on that occasion. That later gain is

    Σ_d (P'(d) − P(d)) × P(a later choice | d was chosen),

and the first factor is computed, however small it is. For the second, each start gets two
*branches*: one in which a choice that gains was made, and one with a choice that loses. They run
forward on the same random numbers. All posterior draws share the branches, and weigh each by its
probability under the draw, over that with which it was simulated.

Under ``lag()`` or ``stock()``, the change itself lasts too. That gain comes from a second pair of
branches, which begin with the same choice, and of which only one met the change.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.data.formulas.inventory import Inventory
from choicezoo.data.labels import text
from choicezoo.data.panel import Panel
from choicezoo.market.demand import Market
from choicezoo.posterior.prediction import Predictor, count_draws, each_draw, thin
from choicezoo.rules.mixture import Mixture
from choicezoo.support import runs
from choicezoo.support.progress import track

_STARTS = (500, 3000)  # the least and the most
_CELLS = 10_000_000  # in the branches' histories, or a tenth of those in their draws
_PILOT = 12  # draws, whose mean simulates the branches
_FLOOR = 0.02  # of a choice's chance comes from equal shares, so that no weight is huge


def later(market: Market, scenario: Panel, changed: Design, horizon: int) -> np.ndarray:
    """(draw, horizon, J): the gain in each probability. NaN if no occasion has so many more."""
    design, panel = market.design, market.panel
    gains = np.zeros((count_draws(market.posterior), horizon, len(design.alternatives)))
    rows = np.flatnonzero(panel.scored)
    breaks = np.cumsum(np.r_[True, np.diff(rows) > 1] | (panel.rank[rows] == 0))
    ahead = runs.turns_left(breaks)  # each occasion's successors
    reach = min(horizon, ahead[design.weight > 0].max())
    gains[:, reach:] = np.nan
    if not (reach and market.model.terms.looks_back):
        return gains

    rng = np.random.default_rng(0)
    size = gains.shape[2] * max(2 * (panel.rank.mean() + reach), len(gains) * reach / 10)
    count = int(np.clip(_CELLS / size, *_STARTS))
    sizes = np.cumsum(design.weight * (ahead > 0))
    starts = np.searchsorted(sizes, (np.arange(count) + rng.random()) * sizes[-1] / count)
    lengths = np.minimum(ahead[starts], reach).repeat(2)
    needed = np.unique(np.minimum(starts[:, None] + 1 + np.arange(reach), len(rows) - 1))
    as_seen = Predictor(market.model, design, lambda rule: _by_segment(design, rule)[:, needed])
    observed = [each.astype(np.float32) for each in as_seen.each(market.posterior)]

    def follow(choice: np.ndarray, weights: np.ndarray, met: Panel | None) -> None:
        tree = _Branches(market, rows[starts].repeat(2), lengths, met)
        for k in track(range(reach), reach, "Later occasions"):
            tree.choose(k, choice)
            weights = weights[..., lengths[lengths >= k] > k]
            places = np.searchsorted(needed, starts.repeat(2)[lengths > k] + k + 1)
            levels = (each[:, places] for each in observed)
            gain, choice = _step(market, tree.design(k + 1), levels, weights, rng)
            gains[:, k] += gain

    if market.model.terms.has_history:
        follow(*_first_choices(market, changed, starts, rng), None)
    if market.model.terms.carries_over:
        follow(*_same_choices(market, changed, starts, rng), scenario)
    return gains


def _by_segment(design: Design, rule: Any) -> Any:
    """(S, N, J)."""
    return pt.stack([each.probabilities() for each in Mixture.of(rule, design).rules])


def _joint(market: Market, design: Design, starts: np.ndarray) -> Predictor:
    """(S, B, J): the chance of each segment and choice."""

    def joint(rule: Any) -> Any:
        weight = Mixture.of(rule, design).weight.T[:, :, None]
        return (weight * _by_segment(design, rule))[:, starts]

    return Predictor(market.model, design, joint)


def _first_choices(
    market: Market, changed: Design, starts: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's first choice (2B,), and its weights (draw, S, 2B)."""
    old, new = (_joint(market, each, starts) for each in (market.design, changed))

    def gain(values: dict) -> np.ndarray:
        return new.at(values) - old.at(values)

    pilot = [gain(x).sum(axis=0) for x in each_draw(thin(market.posterior, _PILOT), old.names)]
    mean, size = np.mean(pilot, axis=0), np.mean(np.abs(pilot), axis=0)
    size = size + _FLOOR * size.mean(axis=1, keepdims=True) + 1e-300
    size *= market.design.available[starts]
    # The two branches draw from different choices, and each stands for all of its own.
    is_up = mean >= np.where(size > 0, mean, -np.inf).max(axis=1, keepdims=True).clip(max=1e-300)
    odds = np.stack([size * is_up, size * ~is_up], axis=1).reshape(2 * len(starts), -1)
    is_empty = ~odds.any(axis=1)
    odds[is_empty] = size.repeat(2, axis=0)[is_empty]
    choice, chance = _pick(odds, rng.standard_exponential(odds.shape))
    cells = np.s_[:, np.arange(len(choice)) // 2, choice]
    weights = [gain(x)[cells] * ~is_empty / chance for x in each_draw(market.posterior, old.names)]
    return choice, np.array(weights)


def _same_choices(
    market: Market, changed: Design, starts: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The same for pairs that begin alike, of which the second counts against the first."""
    joint = _joint(market, changed, starts)
    mean = joint.average(thin(market.posterior, _PILOT)).sum(axis=0)
    odds = (mean + _FLOOR / mean.shape[1]) * market.design.available[starts]
    choice, chance = _pick(odds, rng.standard_exponential(odds.shape))
    tables = joint.each(market.posterior)
    if market.model.terms.has_history:
        weights = np.array([x[:, np.arange(len(choice)), choice] / chance for x in tables])
    else:  # what was chosen then makes no difference
        weights = np.array([x.sum(axis=2) for x in tables])
    return choice.repeat(2), np.kron(weights, [1, -1])


def _step(
    market: Market,
    design: Design,
    levels: Iterable[np.ndarray],
    weights: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The gains (draw, J) on the branches' present occasion, and their next choices.

    ``levels`` has each draw's probabilities there under the history that was observed, (S, 2B, J).
    The ``weights`` are updated in place.
    """
    predictor = Predictor(market.model, design, lambda rule: _by_segment(design, rule))
    mean = predictor.average(thin(market.posterior, _PILOT)).mean(axis=0)
    noise = rng.standard_exponential((len(mean) // 2, mean.shape[1])).repeat(2, axis=0)
    choice, chance = _pick((mean + _FLOOR / mean.shape[1]) * design.available, noise)
    gains = []
    for own, level, table in zip(weights, levels, predictor.each(market.posterior), strict=True):
        # A pair's weights sum to 0 on average, so a level that no branch sets can be taken off.
        gains.append(np.tensordot(own, table - level, 2) / (len(mean) / 2))
        if market.model.terms.has_history:
            own *= table[:, np.arange(len(choice)), choice] / chance
    return np.array(gains), choice


def _pick(odds: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A column of each row, and the chance that it had."""
    choice = (odds / noise).argmax(axis=1)
    return choice, odds[np.arange(len(odds)), choice] / odds.sum(axis=1)


class _Branches:
    """A panel in which each branch is a household, with a copy of the history before its start.

    The first of each pair ``met`` another panel's values at its start, if one is given.
    """

    def __init__(
        self, market: Market, starts: np.ndarray, lengths: np.ndarray, met: Panel | None
    ) -> None:
        self._market = market
        self._lengths = lengths  # of each branch, after its start
        panel = _with_quantities(market, market.panel)
        sizes = panel.rank[starts] + 1 + lengths
        branch = np.repeat(np.arange(len(starts)), sizes)
        self._starts = np.cumsum(sizes) - 1 - lengths
        rows = np.arange(len(branch)) - (self._starts - starts)[branch]
        # A branch keeps its household's label, by which that one's own values are found.
        levels: Any = [panel.owner[starts], panel.occasions.levels[1]]
        codes: Any = [branch, panel.occasions.codes[1][rows]]
        names = panel.occasions.names
        occasions = pd.MultiIndex(levels, codes, names=names, verify_integrity=False)
        self._panel = panel.with_occasions(rows, occasions)
        if met:
            row = self._panel.row[self._starts[::2]]
            self._panel.row[self._starts[::2]] = np.where(row < 0, row, row + len(panel.table))
            tables = [panel.table, _with_quantities(market, met).table]
            self._panel = replace(self._panel, table=pd.concat(tables, ignore_index=True))
        own = pd.Index(map(text, panel.alternatives))
        self._columns = own.get_indexer(pd.Index(map(text, market.design.alternatives)))

    def choose(self, k: int, choice: np.ndarray) -> None:
        """On the k-th occasion after the start, in the branches that reach it."""
        self._panel.choice[self._starts[self._lengths >= k] + k] = self._columns[choice]

    def design(self, k: int) -> Design:
        wanted = np.zeros(len(self._panel.use), bool)
        wanted[self._starts[self._lengths >= k] + k] = True
        whole, terms = self._market.design, self._market.model.terms
        return terms.design(self._panel, whole.alternatives, wanted, whole.households)


def _with_quantities(market: Market, panel: Panel) -> Panel:
    """With an amount in every row, for ``inventory()`` to read if that row is chosen."""
    columns = {
        panel.column_name(term.columns["quantity"]): term.sizes(panel)[0][panel.row >= 0]
        for term in market.model.terms.panel_terms
        if isinstance(term, Inventory) and "quantity" in term.columns
    }
    return replace(panel, table=panel.table.assign(**columns))
