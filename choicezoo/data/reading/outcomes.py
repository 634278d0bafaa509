"""What was available, considered and chosen on each occasion, checked against each other."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.answers import WOULD_BUY
from choicezoo.data.labels import fold, places, text, texts, yes_no
from choicezoo.data.panel import NO_CHOICE, name_occasions, name_rows
from choicezoo.support.messages import quoted, warn

_TICKS = {"x", "*", "✓", "✔"}
_WORDS = {"chosen", "selected", "picked", "bought", "purchased"}


@dataclass(frozen=True)
class Outcomes:
    """Reads a long table into (occasion, alternative) arrays. ``row`` locates each cell."""

    table: pd.DataFrame
    roles: Mapping[str, str]
    occasions: pd.MultiIndex
    alternatives: list[Any]
    outside: Any
    row: np.ndarray

    def availability(self) -> np.ndarray:
        available = self.row >= 0
        if "available" in self.roles:
            marks = self._marks("available")
            flags = self._flags("available") if marks is None else 1.0 * (marks | ~self._inside)
            self._refuse_blanks("available", np.isnan(flags))
            self.refuse_cells(
                (flags == 0) & available & ~self._inside,
                "The outside option is marked unavailable",
                "It is open on every occasion: mark it yes, or leave its rows out.",
            )
            available = flags == 1
        available[:, -1] |= self.outside is not None
        self.refuse(~available.any(axis=1), "No alternative is available", "Drop such occasions.")
        return available

    def choices(self, available: np.ndarray, is_made: np.ndarray) -> np.ndarray:
        if "choice" not in self.roles:
            return np.full(len(self.row), NO_CHOICE)
        return self.checked(self.chosen(available), available, is_made)

    def chosen(self, needs_mark: np.ndarray) -> np.ndarray:
        """By cell, however it is spelt. In a column of yes and no, ``needs_mark`` is not blank."""
        chosen = self._marks("choice")
        is_lone = chosen is None and self._is_on_one_row()
        if chosen is None and (is_lone or self._holds_labels()):
            chosen = self._named_choices("0" if is_lone else None)
        else:
            if chosen is None:
                self._refuse_blanks("choice", np.isnan(flags := self._flags("choice")) & needs_mark)
                chosen = flags == 1
            if self.outside is not None:
                chosen[:, -1] |= ~chosen.any(axis=1) & (self.row[:, -1] < 0)
        return chosen

    def checked(self, chosen: np.ndarray, available: np.ndarray, is_made: np.ndarray) -> np.ndarray:
        """Each occasion's column."""
        name = self.roles["choice"]
        fault = f"More than one alternative is chosen in column '{name}'"
        self.refuse(chosen.sum(axis=1) > 1, fault, "Give each purchase an occasion of its own.")
        self.refuse(
            is_made & ~chosen.any(axis=1),
            f"No alternative is chosen in column '{name}'",
            "Mark the choice or drop the occasion. If nothing was bought, declare a no-purchase "
            "option with `outside=`.",
        )
        self.refuse(
            (chosen & ~available).any(axis=1),
            f"The alternative chosen in column '{name}' is unavailable",
            "Give it a row that is marked available, or correct the choice. To withdraw a brand "
            "in a scenario, use `fit.shares(without=)`.",
        )
        is_idle = not (chosen[:, -1] | (self.row[:, -1] >= 0)).any()
        if self.outside is not None and is_idle and WOULD_BUY not in self.roles:
            warn(f"The outside option '{self.outside}' has no rows and is never chosen.")
        return np.where(is_made, chosen.argmax(axis=1), NO_CHOICE)

    def stated_sets(self, available: np.ndarray, choice: np.ndarray) -> tuple[np.ndarray, ...]:
        """Which occasions state a set, and the sets."""
        if "considered" not in self.roles:
            return np.zeros(len(self.row), dtype=bool), np.zeros_like(available)
        name = self.roles["considered"]
        flags = self._flags("considered")
        asked = available & self._inside
        stated = (asked & ~np.isnan(flags)).any(axis=1)
        self.refuse_cells(
            stated[:, None] & asked & np.isnan(flags),
            f"Column '{name}' states only part of a set: it has a missing value",
            "Fill in the whole occasion, or leave all of it empty.",
        )
        fault = f"An unavailable alternative is considered in column '{name}'"
        self.refuse_cells((flags == 1) & ~available, fault, "Correct one of the two.")
        considered = flags == 1
        if self.outside is not None:  # never screened out
            considered[:, -1] = stated
        self.refuse(
            stated & (choice != NO_CHOICE) & ~considered[np.arange(len(choice)), choice],
            f"The chosen alternative is outside the set stated in column '{name}'",
            "Add it to the set, or leave that occasion's set empty (NaN) to have it inferred.",
        )
        return stated, considered

    @property
    def _inside(self) -> np.ndarray:
        return np.array([label != self.outside for label in self.alternatives])

    def _marks(self, role: str) -> np.ndarray | None:
        """By cell, if the column has a mark such as x against blanks, or a word and its denial."""
        codes, values = pd.factorize(self.table[role])
        names = [fold(x) for x in values]
        said = [x for x in names if x]
        cells = np.where(self.row >= 0, codes[self.row], -1)
        if role == "choice" and len(said) == 2 and not (codes < 0).any():
            yes, no = sorted(said, key=len)
            is_pair = yes in _WORDS and re.fullmatch(rf"(not|non|un)[ _-]?{yes}", no)
            return cells == names.index(yes) if is_pair else None
        if len(said) != 1 or not ((codes < 0).any() or "" in names):
            return None
        marks = cells == names.index(said[0])
        is_choice = role == "choice" and (said[0] in _WORDS or yes_no(pd.Series(said))[0] == 1)
        is_one_each = role != "choice" or marks.sum(axis=1).max() == 1
        return marks if (is_choice or said[0] in _TICKS) and is_one_each else None

    def _is_on_one_row(self) -> bool:
        """Whether one row of an occasion has the number of the alternative, and the others 0.

        Quantities look the same, but for their place. So that row must always be the first, or the
        last, or the alternative's own. Other numbers that differ within an occasion are refused.
        """
        codes, distinct = pd.factorize(self.table["choice"])
        numbers = pd.to_numeric(pd.Series(map(text, distinct), dtype=object), errors="coerce")
        if numbers.hasnans or not numbers.max() > 1:
            return False
        is_row = self.row >= 0
        values = np.where(is_row, np.append(numbers, np.nan)[codes[self.row]], np.nan)
        own = pd.to_numeric(pd.Series(map(text, self.alternatives)), errors="coerce").to_numpy()
        is_filled = ~np.isnan(values) & ((values != 0) | (0 in own))
        is_lone = (is_filled.sum(axis=1) == 1) & ((is_row & self._inside).sum(axis=1) > 1)
        turn = is_row.cumsum(axis=1)
        spots = (turn == 1, turn == turn[:, -1:], values == own)
        is_placed = any(x[is_filled & is_lone[:, None]].all() for x in spots)
        varies = np.fmin.reduce(values, axis=1) < np.fmax.reduce(values, axis=1)
        if not is_placed or (varies & (~is_lone | (0 in own))).any():
            name, label, cells = self.roles["choice"], self.roles["alternative"], values > 1
            keys = [self.roles["household"], self.roles["occasion"]]
            self.refuse_cells(
                cells,
                f"Column '{name}' seems to have counts or quantities, and not choices. It holds "
                f"'{text(values[cells][0])}'",
                f"If only what was bought matters, use `table[{name!r}] > 0` as the choice. If "
                "they count separate purchases, give each an occasion of its own: `bought = "
                f"table.loc[table.index.repeat(table.pop({name!r}))]; table = table.merge("
                f"bought.filter({keys}).assign(purchase=range(len(bought)), picked="
                f"bought[{label!r}])).drop(columns='occasion', errors='ignore')"
                "`. Then pass occasion='purchase', choice='picked'.",
            )
        return bool(is_lone.any()) and 0 not in own

    def _flags(self, role: str) -> np.ndarray:
        """A yes/no column by cell: 1, 0 or NaN, and 0 where there is no row."""
        flags = np.where(self.row >= 0, yes_no(self.table[role])[self.row], 0.0)
        odd = self.table[role].iloc[self.row[flags < 0]].unique()
        fault = f"Column '{self.roles[role]}' holds {quoted(odd[:3])}"
        self.refuse_cells(flags < 0, fault, "Use 1 and 0, True and False, or yes and no.")
        return flags

    def _holds_labels(self) -> bool:
        """Whether the choice column names an alternative. Labels such as 0 and 1 can look like
        yes and no, but are the same on all rows of an occasion."""
        column = self.table["choice"]
        values = pd.Series(column.dropna().unique())
        is_label = np.isin(texts(values), [text(label) for label in self.alternatives])
        is_flag = yes_no(values) >= 0
        if (is_flag & ~is_label).any():
            return False
        if not is_flag.all():
            return True
        flags = np.where(self.row >= 0, yes_no(column)[self.row], np.nan)
        return not ((flags == 0).any(axis=1) & (flags == 1).any(axis=1)).any()

    def _named_choices(self, nothing: str | None = None) -> np.ndarray:
        named = texts(self.table["choice"])
        named[named == nothing] = None
        place = places(named, map(text, self.alternatives))
        strange = (place < 0) & ~pd.isna(named)
        self.refuse(
            ((self.row >= 0) & strange[self.row]).any(axis=1),
            f"Column '{self.roles['choice']}' holds {quoted(pd.unique(named[strange])[:3])}, "
            "which is no alternative,",
            f"The alternatives are {quoted(self.alternatives)}. Correct the label, or declare a "
            "no-purchase option with `outside=`.",
        )
        chosen = np.zeros(self.row.shape, dtype=bool)
        occasion, column = np.nonzero((self.row >= 0) & (place[self.row] >= 0))
        chosen[occasion, place[self.row[occasion, column]]] = True
        return chosen

    def _refuse_blanks(self, role: str, where: np.ndarray) -> None:
        fault = f"Column '{self.roles[role]}' has a missing value"
        self.refuse_cells(where & self._inside, fault, "Mark every row yes or no.")

    def refuse(self, where: np.ndarray, fault: str, cure: str) -> None:
        if where.any():
            raise ValueError(f"{fault} at {name_occasions(self.occasions[where])}. {cure}")

    def refuse_cells(self, where: np.ndarray, fault: str, cure: str) -> None:
        if where.any():
            raise ValueError(f"{fault} at {name_rows(self.table.iloc[self.row[where]])}. {cure}")
