"""Formula terms through which a column's earlier values last: ``lag()`` and ``stock()``.

Each visit is one step, with or without a purchase, and however long ago the last one was.
"""

import ast
from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
import pandas as pd

from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.history import Fading, Purchases
from choicezoo.data.formulas.panel_terms import PanelTerm
from choicezoo.data.panel import Panel, name_occasions, name_rows
from choicezoo.support.messages import warn
from choicezoo.support.private.of_numba import keep_on_disk


class _OfColumn(PanelTerm):
    is_history = False
    carries_over = True

    def __init__(self, call: ast.Call) -> None:
        super().__init__(call)
        if not isinstance(column := self.arguments.get("column"), str):
            raise self._misuse()
        self.column = column

    @property
    def variables(self) -> set[str]:
        return {self.column}

    def _as_met(self, panel: Panel) -> np.ndarray:
        """(T, J): the column, with NaN where an alternative was not offered and has no value."""
        values = panel.table[panel.column_name(self.column)].infer_objects()
        if not pd.api.types.is_numeric_dtype(values):
            raise ValueError(
                f"`{self._source}` needs numbers, and column '{self.column}' holds "
                f"{values.dtype} values. Turn them into numbers with `data.assign`."
            )
        x = np.append(values.to_numpy(float, na_value=np.nan), np.nan)[panel.row]
        x[:, len(panel.inside) :] = 0
        if (gaps := panel.available & ~np.isfinite(x)).any():
            raise ValueError(
                f"`{self._source}` reads every occasion, and column '{self.column}' has a missing "
                f"or infinite value at {name_rows(panel.table.iloc[panel.row[gaps]])}. Correct it."
            )
        return np.where(np.isfinite(x), x, np.nan)


class Lag(_OfColumn):
    """The column's value on the household's visit before."""

    name = "lag"
    parameters = ("column",)
    usage = "Its one argument is a column, as in lag(feature)."

    def values(self, cells: Cells) -> pd.Series:
        return cells.pick(np.nan_to_num(self._before(cells.panel)))

    def describes(self, panel: Panel) -> np.ndarray:
        return ~panel.is_first_visit

    def warn_of_gaps(self, panel: Panel, is_own: bool) -> None:
        is_unknown = np.isnan(self._before(panel)) & panel.available & panel.scored[:, None]
        if (first := is_unknown.any(axis=1) & panel.is_first_visit).any():
            warn(
                f"`{self._source}` has no earlier occasion to look back on at "
                f"{name_occasions(panel.occasions[first])}, and is 0 there. Set first occasions "
                "aside with `data.initialize(first=1)`."
            )
        if (new := is_unknown & ~first[:, None]).any():
            warn(
                f"`{self._source}` is 0 at {name_rows(panel.table.iloc[panel.row[new]])}, as that "
                "alternative had no value on the occasion before. If 0 is not what you mean, give "
                "it a row with one there, and mark that unavailable."
            )

    def _before(self, panel: Panel) -> np.ndarray:
        x = self._as_met(panel.unchanged or panel)[panel.visit_start - 1]
        x[panel.is_first_visit, : len(panel.inside)] = np.nan
        return x


@keep_on_disk
@numba.njit
def accumulate(
    decay: np.ndarray,
    source: np.ndarray,
    bought: np.ndarray,
    rank: np.ndarray,
    lag: np.ndarray,
    wanted: np.ndarray,
    columns: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """As ``history.fade``. ``source`` is a ``Stock.table``, laid flat."""
    J, rate, n = len(columns), decay[0], 0
    values, slopes = np.empty(len(wanted) * J), np.empty((len(wanted) * J, 1))
    left, slope = np.empty(J), np.empty(J)  # of the visits before, and its slope in the decay
    for t in range(len(bought)):
        if rank[t] == 0:
            left[:], slope[:] = 0.0, 0.0
        while n < len(wanted) and wanted[n] == t:
            for j in range(J):
                values[n * J + j] = left[j] + source[2 * (t * J + j)]
                slopes[n * J + j, 0] = slope[j]
            n += 1
        for j in range(J if t + 1 < len(bought) and lag[t + 1] == 0 else 0):
            stock = left[j] + source[2 * (t * J + j) + 1]
            left[j], slope[j] = rate * stock, stock + rate * slope[j]
    return values, slopes


class Stock(_OfColumn, Fading):
    """s ← x + decay · s, from 0: the goodwill of Nerlove and Arrow (1962).

    An alternative that is not offered, and has no value, adds nothing to its stock.
    """

    name = "stock"
    parameters = ("column", "decay")
    usage = "Write stock(feature, 0.6), or stock(feature) to have the decay estimated."
    recurrence = accumulate
    #: That of its ``table`` among a design's terms, which its formula sets.
    key = ""

    def table(self, panel: Panel) -> np.ndarray:
        """(T, J, 2): x on each occasion itself, and as the later ones remember it."""
        return np.nan_to_num(np.dstack([*map(self._as_met, (panel, panel.unchanged or panel))]))

    def source(self, terms: Mapping[str, Any]) -> np.ndarray:
        return terms[self.key].ravel()

    def values(self, cells: Cells) -> pd.Series:
        panel = cells.panel
        purchases = Purchases.of(panel.bought, panel, cells.occasions, panel.alternatives)
        return pd.Series(self.at(self.decay, purchases, {self.key: self.table(panel)})[cells.mask])
