"""``tier()``: alternatives in ranges of mean price, as in Bronnenberg and Vanhonacker (1996)."""

import ast

import numpy as np
import pandas as pd

from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.panel_terms import PanelTerm
from choicezoo.data.labels import texts


class Tiers(PanelTerm):
    """1 for the lowest tier, 2 for the next, and so on.

    They are learnt from each alternative's mean, where it is available in the estimation data. A
    new alternative joins the tier of the one whose mean is nearest to its own.
    """

    name = "tier"
    parameters = ("column", "count")
    is_history = False
    usage = "Give a column of numbers, and how many tiers, 2 or more: tier(price, 3)."

    def __init__(self, call: ast.Call) -> None:
        super().__init__(call)
        self.column = self.arguments.get("column", 0)
        self.count = self.arguments.get("count", 3)
        if not (isinstance(self.column, str) and isinstance(self.count, int) and self.count > 1):
            raise self._misuse()
        self.table = pd.DataFrame()

    @property
    def variables(self) -> set[str]:
        return {self.column}

    def values(self, cells: Cells) -> pd.Series:
        values = cells.column(self.column)
        labels = texts(cells.rows["alternative"])
        if not pd.api.types.is_numeric_dtype(values):
            raise self._misuse()
        means = values.astype(float).groupby(labels).mean()
        if self.table.empty:
            self.table = pd.DataFrame({"mean": means, "tier": self._learn(means.to_numpy())})
        means.update(self.table["mean"])
        nearest = abs(means.to_numpy()[:, None] - self.table["mean"].to_numpy()).argmin(axis=1)
        tiers = self.table["tier"].iloc[nearest].set_axis(means.index)
        return tiers[labels].reset_index(drop=True)

    def _learn(self, means: np.ndarray) -> np.ndarray:
        order = np.argsort(means)
        x = means[order]
        can_cut = np.diff(x) > 1e-9 * abs(x).max()  # means that differ by rounding are equal
        if self.count > (distinct := can_cut.sum() + 1):
            cure = f"Ask for at most {distinct}" if distinct > 1 else "Drop the term"
            raise ValueError(
                f"`{self._source}` asks for {self.count} tiers, and the alternatives have only "
                f"{distinct} distinct means of '{self.column}'. {cure}."
            )
        starts = _best_starts(x - x.mean(), np.flatnonzero(can_cut) + 1, self.count)
        return np.searchsorted(starts, np.argsort(order), side="right")


def _best_starts(x: np.ndarray, cuts: np.ndarray, count: int) -> list[int]:
    """Where runs of the sorted, centred x start, so that the variance between them is greatest.

    The total is fixed, so that also maximizes its ratio to the variance within.
    """
    sums = np.concatenate([[0], np.cumsum(x)])
    best: dict[int, tuple[float, list[int]]] = {0: (0.0, [])}  # by where the runs so far end
    for _ in range(count):
        best = {
            end: max(
                (gain + (sums[end] - sums[start]) ** 2 / (end - start), [*starts, start])
                for start, (gain, starts) in best.items()
                if start < end
            )
            for end in (*cuts, len(x))
            if end > min(best)
        }
    return best[len(x)][1]
