"""``inventory()``: a household's stock on hand, as in Chib, Seetharaman and Strijnev (2004)."""

import ast

import numpy as np
import pandas as pd

from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.consumption import Rates
from choicezoo.data.formulas.panel_terms import PanelTerm
from choicezoo.data.labels import text
from choicezoo.data.panel import Panel, name_occasions, name_rows
from choicezoo.data.times import weeks
from choicezoo.support.messages import listing, unknown, warn


def weeks_of(panel: Panel) -> np.ndarray:
    """(T,): each occasion's time, in weeks."""
    if "week" not in panel.roles:
        return weeks(panel.times)
    first = panel.row[np.arange(len(panel.row)), (panel.row >= 0).argmax(axis=1)]
    return weeks(pd.Index(panel.table["week"].iloc[first]))  # as the visits only have numbers


class Inventory(PanelTerm):
    """Stock at the start of each visit, in the units of ``quantity``.

    A household starts with a week's consumption. Its stock rises by what it buys, falls at its
    weekly rate, and stops at 0. By default that rate is learnt from the earlier visits.
    """

    name = "inventory"
    parameters = ("quantity", "rate")
    usage = (
        "Its arguments are names of columns, and both are optional: "
        "inventory(quantity, rate=weekly_use)."
    )

    def __init__(self, call: ast.Call) -> None:
        super().__init__(call)
        self.columns = self.arguments
        if not all(isinstance(name, str) for name in self.columns.values()):
            raise self._misuse()
        self._rates = Rates()

    @property
    def reads(self) -> set[str]:
        return set(self.columns.values())

    def values(self, cells: Cells) -> pd.Series:
        return cells.pick(self._stock(cells.panel)[:, None])

    def unlearn(self) -> None:
        if "rate" not in self.columns:
            raise ValueError(
                "These data have no purchases from which to learn how fast households consume. "
                "Add a column of weekly rates, and name it: inventory(rate=weekly_use)."
            )

    def warn_of_gaps(self, panel: Panel, is_own: bool) -> None:
        if not (panel.has_choices or is_own) and panel.rank.any():
            warn(
                "These data have no choices, so inventory() sees no purchase, and soon falls to 0. "
                "To keep households' stock, change data that have choices, with `data.scenario`."
            )

    def _stock(self, panel: Panel) -> np.ndarray:
        """(T,): on every occasion of ``panel``."""
        week = weeks_of(panel)
        bought = self._bought(panel)
        gap = np.diff(week, prepend=0)
        if (backward := (gap < 0) & (panel.rank > 0)).any():
            raise ValueError(
                f"Time runs backward at {name_occasions(panel.occasions[backward])}. inventory() "
                "needs dates, or week numbers that keep counting from one year to the next."
            )
        is_given = "rate" in self.columns
        rate = self._given_rates(panel) if is_given else self._rates.of(panel, week, bought)
        since_last = np.roll(bought, 1) - rate * gap
        level = pd.Series(np.where(panel.rank == 0, rate, since_last))
        level = level.groupby(panel.household).cumsum()
        # What the household would have used while it had none is added back.
        shortfall = level.groupby(panel.household).cummin().clip(upper=0)
        return (level - shortfall).to_numpy()[panel.visit_start]

    def sizes(self, panel: Panel) -> tuple[np.ndarray, np.ndarray]:
        """What ``quantity`` is to hold in a simulated cell (T, J): if it is chosen, and if not.

        The models do not explain how much is bought. A row without a quantity of its own takes the
        mean of the household's purchases, or else of everyone's.
        """
        cells = self._column(panel, "quantity")
        bought = pd.Series(self._bought(panel)).where(lambda each: each > 0)
        usual = bought.groupby(panel.household).transform("mean").fillna(bought.mean()).fillna(1)
        is_chosen = np.arange(cells.shape[1]) == panel.choice[:, None]
        is_outcome = panel.has_choices and not (cells[~is_chosen] > 0).any()
        if_chosen = np.where(cells > 0, cells, usual.to_numpy()[:, None])
        if_not = np.zeros_like(cells) if is_outcome else cells
        if_chosen[:, len(panel.inside) :] = if_not[:, len(panel.inside) :]
        return if_chosen, if_not

    def _bought(self, panel: Panel) -> np.ndarray:
        """(T,): the quantity in the row chosen, and 0 without a purchase."""
        is_bought = np.arange(len(panel.inside)) == panel.choice[:, None]
        if "quantity" not in self.columns or not panel.has_choices:
            return 1.0 * is_bought.any(axis=1)
        cells = self._column(panel, "quantity")[:, : len(panel.inside)]
        if (gaps := is_bought & ~np.isfinite(cells)).any():
            raise self._fault(
                panel, "quantity", gaps, "missing or infinite", "Give each purchase's"
            )
        return np.where(is_bought, cells, 0).sum(axis=1)

    def _given_rates(self, panel: Panel) -> np.ndarray:
        cells = pd.DataFrame(self._column(panel, "rate"))
        low = cells.min(axis=1).groupby(panel.household).transform("min").to_numpy()
        high = cells.max(axis=1).groupby(panel.household).transform("max").to_numpy()
        if (unclear := ~(np.isfinite(low) & (low == high))).any():
            labels = panel.owner[unclear].unique()
            raise ValueError(
                f"Column '{self.columns['rate']}' is missing, infinite or not constant for "
                f"household {listing(map(text, labels), len(labels))}. Give each household one "
                "rate of consumption, in units a week."
            )
        return low

    def _column(self, panel: Panel, role: str) -> np.ndarray:
        """(T, J): NaN where there is no row."""
        if (name := panel.column_name(self.columns[role])) not in panel.variables:
            raise unknown("column in inventory(),", name, panel.variables)
        column = panel.table[name]
        row = panel.row
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
        is_text = np.isnan(numbers) & column.notna().to_numpy()
        for fault, where in (("not a number", is_text), ("negative", numbers < 0)):
            if where.any():
                raise self._fault(panel, role, where[row] & (row >= 0), fault, "Correct the")
        return np.where(row >= 0, numbers[row], np.nan)

    def _fault(
        self, panel: Panel, role: str, cells: np.ndarray, fault: str, cure: str
    ) -> ValueError:
        rows = panel.table.iloc[panel.row[np.nonzero(cells)]]
        return ValueError(
            f"Column '{self.columns[role]}' is {fault} at {name_rows(rows)}. {cure} {role}: a "
            "number, 0 or more."
        )
