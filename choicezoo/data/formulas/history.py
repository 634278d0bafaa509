"""Formula terms that look back at a household's earlier purchases, and never at its current one.

A visit without a purchase leaves each as it was. One with several is a single step, after them
all.
"""

import ast
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numba
import numpy as np
import pandas as pd

from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.panel_terms import PanelTerm
from choicezoo.data.labels import text, texts
from choicezoo.data.panel import INITIALIZATION, NO_CHOICE, Panel
from choicezoo.support.interrupts import plain_interrupts
from choicezoo.support.messages import listing, warn
from choicezoo.support.private.of_numba import keep_on_disk

_TYPICAL_DECAY = 0.75  # at which a term is checked and its prior scaled, if its decay is estimated


def counts_before(panel: Panel, counted: np.ndarray) -> np.ndarray:
    """(T, J): the household's earlier purchases of each alternative, on ``counted`` occasions."""
    is_bought = (np.arange(len(panel.alternatives)) == panel.bought[:, None]) & counted[:, None]
    before = np.cumsum(is_bought, axis=0) - is_bought
    return before[panel.visit_start] - before[np.arange(len(before)) - panel.rank]


def bought_last(panel: Panel) -> np.ndarray:
    """(T, J): whether it was bought on the household's last earlier visit with a purchase."""
    occasion = np.arange(len(panel.choice))
    latest = np.maximum.accumulate(np.where(panel.bought != NO_CHOICE, occasion, -1))
    last = np.concatenate([[-1], latest])[panel.visit_start]
    known = last >= occasion - panel.rank  # and so by the same household
    values = np.zeros(panel.available.shape, bool)
    for back in range(panel.lag.max() + 1):
        rows = known & (panel.lag[last] >= back) & (panel.bought[last - back] != NO_CHOICE)
        values[rows, panel.bought[last[rows] - back]] = True
    return values


class Previous(PanelTerm):
    """1 for the alternative bought last."""

    name = "previous"
    needs_a_past = True

    def values(self, cells: Cells) -> pd.Series:
        return cells.pick(1.0 * bought_last(cells.panel))


class Purchases(NamedTuple):
    """All T occasions of a panel, of which N are wanted."""

    bought: np.ndarray  # (T,): a column, or NO_CHOICE
    rank: np.ndarray  # (T,): 0 where a household starts
    lag: np.ndarray  # (T,): 0 where a visit starts
    wanted: np.ndarray  # (N,), never falling
    columns: np.ndarray  # (J,)

    @classmethod
    def of(
        cls, bought: np.ndarray, panel: Panel, wanted: np.ndarray, alternatives: Sequence[Any]
    ) -> "Purchases":
        arrays = (
            bought,
            panel.rank,
            panel.lag,
            np.flatnonzero(wanted),
            np.arange(len(alternatives)),
        )
        return cls(*(each.astype(np.int64) for each in arrays))


@keep_on_disk
@numba.njit
def fade(
    decay: np.ndarray,
    start: np.ndarray,
    bought: np.ndarray,
    rank: np.ndarray,
    lag: np.ndarray,
    wanted: np.ndarray,
    columns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each wanted occasion's values (N × J,), and their derivative (N × J, 1) in the decay (1,).

    Loyalty begins at ``start`` (1,). Recency is the one that begins at 0.
    """
    J, rate, n = len(columns), decay[0], 0
    values, slopes = np.empty(len(wanted) * J), np.empty((len(wanted) * J, 1))
    value, slope = np.empty(J), np.empty(J)
    for t in range(len(bought)):
        if rank[t] == 0:
            value[:], slope[:] = start[0], 0.0
        while n < len(wanted) and wanted[n] == t:
            for j in range(J):
                values[n * J + j], slopes[n * J + j, 0] = value[j], slope[j]
            n += 1
        if t + 1 == len(bought) or lag[t + 1] > 0:
            continue
        count = 0
        for s in range(t - lag[t], t + 1):
            count += bought[s] >= 0
        for j in range(J if count else 0):
            value[j], slope[j] = rate * value[j], value[j] + rate * slope[j]
        for s in range(t - lag[t], t + 1):
            d = bought[s]
            if d >= 0:
                value[d] = value[d] + (1 - rate) / count if start[0] else 1.0
                slope[d] = slope[d] - 1 / count if start[0] else 0.0
    return values, slopes


class Fading(PanelTerm):
    """A memory that shrinks by the factor ``decay`` at each step."""

    #: Takes the decay (1,), the ``source`` and the ``Purchases``, and gives what ``fade`` does.
    recurrence: ClassVar[Any]

    def __init__(self, call: ast.Call) -> None:
        super().__init__(call)
        self.decay = self.arguments.get("decay")
        self.parameter = f"{self.name}_decay"
        if not isinstance(self.decay, int | float | None):
            raise self._misuse()
        if self.decay is not None and not 0 < self.decay < 1:
            raise ValueError(
                f"The decay in `{self._source}` must lie strictly between 0 and 1. Give one such "
                "as 0.8, or leave it out to have it estimated."
            )

    @abstractmethod
    def source(self, terms: Mapping[str, Any]) -> np.ndarray:
        """What else its ``recurrence`` takes, which may be among a design's terms."""

    def at(self, decay: Any, purchases: Purchases, terms: Mapping[str, Any]) -> np.ndarray:
        """(N, J)."""
        decay = np.array([_TYPICAL_DECAY if decay is None else decay], float)
        with plain_interrupts:
            values = type(self).recurrence(decay, self.source(terms), *purchases)[0]
        return values.reshape(-1, len(purchases.columns))


class OfPurchases(Fading):
    """A memory of purchases, for which each new one is a step."""

    parameters = ("decay",)
    needs_a_past = True
    usage = "Its one argument is the decay, a number. Leave it out to have it estimated."
    recurrence = fade
    _is_share: ClassVar[bool]
    _start = np.zeros(0)

    def source(self, terms: Mapping[str, Any]) -> np.ndarray:
        return self._start

    def values(self, cells: Cells) -> pd.Series:
        panel = cells.panel
        if not len(self._start):
            self._start = np.array([self._is_share / len(panel.inside)])
        purchases = Purchases.of(panel.bought, panel, cells.occasions, panel.alternatives)
        return pd.Series(self.at(self.decay, purchases, {})[cells.mask])


class Recency(OfPurchases):
    """decay ^ (purchases since this one was last bought), and 0 if it never was."""

    name = "recency"
    _is_share = False


class Loyalty(OfPurchases):
    """L ← decay·L + (1 − decay)·bought, from equal shares: Guadagni and Little (1983)."""

    name = "loyalty"
    _is_share = True


class Decaying(NamedTuple):
    """Columns of a formula that are multiplied by terms whose decay is estimated."""

    columns: list[int]
    factors: tuple[tuple[Fading, str | None], ...]  # with the alternative, if from ``each()``


class Preference(PanelTerm):
    """The alternative's share of the household's initialization purchases.

    A household of the estimation data keeps its shares. Before any purchase they are equal.
    """

    name = "preference"
    _known: pd.DataFrame | None = None

    def values(self, cells: Cells) -> pd.Series:
        counts = self._counts(cells.panel, cells.occasions)
        total = counts.sum(axis=1, keepdims=True)
        shares = np.where(total > 0, counts / np.maximum(total, 1), self._equal)
        return cells.pick(shares[:, : len(cells.panel.alternatives)])

    def describes(self, panel: Panel) -> np.ndarray:
        return panel.use != INITIALIZATION

    def unlearn(self) -> None:
        self._known = pd.DataFrame()

    def warn_of_gaps(self, panel: Panel, is_own: bool) -> None:
        is_blank = panel.scored & ~self._counts(panel, panel.scored).any(axis=1)
        if is_blank.any() and (panel.has_choices or not is_own):
            warn(
                f"preference() sees no initialization purchase by household "
                f"{_households(panel, is_blank)}, and takes equal shares there. To avoid that, set "
                "more occasions aside with `data.initialize`."
            )

    def _counts(self, panel: Panel, occasions: np.ndarray) -> np.ndarray:
        """(T, J), and then a column for each known alternative that these data lack."""
        is_early = panel.use == INITIALIZATION
        owner = pd.Index(texts(pd.Series(panel.owner)))
        counts = pd.DataFrame(
            counts_before(panel, is_early), owner, [*map(text, panel.alternatives)]
        )
        is_known = ~is_early & owner.isin(() if self._known is None else self._known.index)
        if (lacks := occasions & ~is_known & ~owner.isin(owner[is_early])).any():
            raise ValueError(
                "preference() is a share of the initialization purchases, and there are no "
                f"initialization occasions for household {_households(panel, lacks)}. Set each "
                "household's first occasions aside, as with `data.initialize(first=5)`."
            )
        if self._known is None:
            self._known = counts[panel.scored].groupby(level=0).first()
            self._equal = 1 / len(panel.inside)
        labels = counts.columns.union(self._known.columns, sort=False)
        result = counts.reindex(columns=labels, fill_value=0).to_numpy(float, copy=True)
        result[is_known] = self._known.reindex(owner[is_known], columns=labels, fill_value=0)
        return result


def _households(panel: Panel, occasions: np.ndarray) -> str:
    labels = panel.owner[occasions].unique()
    return listing(labels, len(labels))
