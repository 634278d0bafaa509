"""What was available, considered and chosen on each occasion, checked against each other."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.labels import text, texts, yes_no
from choicezoo.data.panel import NO_CHOICE, name_occasions, name_rows
from choicezoo.support.messages import quoted, warn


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
            flags = self._flags("available")
            self._refuse_cells(
                np.isnan(flags) & self._inside,
                f"Column '{self.roles['available']}' has a missing value",
                "Mark every row yes or no.",
            )
            self._refuse_cells(
                (flags == 0) & available & ~self._inside,
                "The outside option is marked unavailable",
                "It is open on every occasion: mark it yes, or leave its rows out.",
            )
            available = flags == 1
        available[:, -1] |= self.outside is not None
        self._refuse(~available.any(axis=1), "No alternative is available", "Drop such occasions.")
        return available

    def choices(self, available: np.ndarray) -> np.ndarray:
        if "choice" not in self.roles:
            return np.full(len(self.row), NO_CHOICE)
        name = self.roles["choice"]
        if self._holds_labels():
            chosen = self._named_choices()
        else:
            flags = self._flags("choice")
            self._refuse_cells(
                np.isnan(flags) & available & self._inside,
                f"Column '{name}' has a missing value",
                "Mark every row yes or no.",
            )
            chosen = flags == 1
            if self.outside is not None:
                chosen[:, -1] |= ~chosen.any(axis=1) & (self.row[:, -1] < 0)
        self._refuse(
            chosen.sum(axis=1) > 1,
            f"More than one alternative is chosen in column '{name}'",
            "Give each purchase an occasion of its own.",
        )
        self._refuse(
            ~chosen.any(axis=1),
            f"No alternative is chosen in column '{name}'",
            "Mark the choice or drop the occasion. If nothing was bought, declare a no-purchase "
            "option with `outside=`.",
        )
        self._refuse(
            (chosen & ~available).any(axis=1),
            f"The alternative chosen in column '{name}' is unavailable",
            "Give it a row that is marked available, or correct the choice. To withdraw a brand "
            "in a scenario, use `fit.shares(without=)`.",
        )
        if self.outside is not None and not (chosen[:, -1] | (self.row[:, -1] >= 0)).any():
            warn(f"The outside option '{self.outside}' has no rows and is never chosen.")
        return chosen.argmax(axis=1)

    def stated_sets(
        self, available: np.ndarray, choice: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which occasions state a set, and the sets."""
        if "considered" not in self.roles:
            return np.zeros(len(self.row), dtype=bool), np.zeros_like(available)
        name = self.roles["considered"]
        flags = self._flags("considered")
        asked = available & self._inside
        stated = (asked & ~np.isnan(flags)).any(axis=1)
        self._refuse_cells(
            stated[:, None] & asked & np.isnan(flags),
            f"Column '{name}' states only part of a set: it has a missing value",
            "Fill in the whole occasion, or leave all of it empty.",
        )
        self._refuse_cells(
            (flags == 1) & ~available,
            f"An unavailable alternative is considered in column '{name}'",
            "Mark it not considered, or available.",
        )
        considered = flags == 1
        if self.outside is not None:  # never screened out
            considered[:, -1] = stated
        self._refuse(
            stated & (choice != NO_CHOICE) & ~considered[np.arange(len(choice)), choice],
            f"The chosen alternative is outside the set stated in column '{name}'",
            "Add it to the set, or leave that occasion's set empty (NaN) to have it inferred.",
        )
        return stated, considered

    @property
    def _inside(self) -> np.ndarray:
        return np.array([label != self.outside for label in self.alternatives])

    def _flags(self, role: str) -> np.ndarray:
        """A yes/no column by cell: 1, 0 or NaN, and 0 where there is no row."""
        flags = np.where(self.row >= 0, yes_no(self.table[role])[self.row], 0.0)
        odd = self.table[role].iloc[self.row[flags < 0]].unique()
        self._refuse_cells(
            flags < 0,
            f"Column '{self.roles[role]}' holds {quoted(odd[:3])}",
            "Use 1 and 0, True and False, or yes and no.",
        )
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

    def _named_choices(self) -> np.ndarray:
        named = texts(self.table["choice"])
        place = pd.Index(map(text, self.alternatives)).get_indexer(pd.Index(named))
        strange = (place < 0) & ~pd.isna(named)
        self._refuse(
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

    def _refuse(self, where: np.ndarray, fault: str, cure: str) -> None:
        if where.any():
            raise ValueError(f"{fault} at {name_occasions(self.occasions[where])}. {cure}")

    def _refuse_cells(self, where: np.ndarray, fault: str, cure: str) -> None:
        if where.any():
            raise ValueError(f"{fault} at {name_rows(self.table.iloc[self.row[where]])}. {cure}")
