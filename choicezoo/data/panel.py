"""A panel as arrays, with a row per occasion and a column per alternative."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.support.messages import listing

NO_CHOICE = -1


@dataclass(frozen=True)
class Panel:
    """T occasions, sorted by household and time, and J alternatives, the outside option last."""

    occasions: pd.MultiIndex
    alternatives: tuple[Any, ...]
    outside: Any
    row: np.ndarray  # (T, J): the row of the long table, or −1
    available: np.ndarray  # (T, J)
    choice: np.ndarray  # (T,): a column, or NO_CHOICE throughout in a scenario
    stated: np.ndarray  # (T,): whether the occasion states its consideration set
    considered: np.ndarray  # (T, J): that set
    times: pd.Index  # (T,): of the occasion's visit
    lag: np.ndarray  # (T,): how many occasions of that visit come before it

    @property
    def inside(self) -> tuple[Any, ...]:
        """The alternatives other than the outside option."""
        return self.alternatives if self.outside is None else self.alternatives[:-1]

    @property
    def household(self) -> np.ndarray:
        """(T,): a number for each occasion's household, rising with the row."""
        return np.asarray(self.occasions.codes[0], dtype=np.int64)

    @property
    def bought(self) -> np.ndarray:
        """(T,): the column bought, or NO_CHOICE on a visit without a purchase."""
        return np.where(self.choice < len(self.inside), self.choice, NO_CHOICE).astype(np.int64)

    @property
    def rank(self) -> np.ndarray:
        """(T,): how many occasions the household had before this one."""
        household = self.household
        return np.arange(len(household)) - np.searchsorted(household, household)

    @property
    def visit_start(self) -> np.ndarray:
        """(T,): the first occasion of its visit. Only what came before that is its history."""
        return np.arange(len(self.lag)) - self.lag

    @property
    def is_first_visit(self) -> np.ndarray:
        return self.rank == self.lag


def name_occasions(occasions: pd.Index) -> str:
    names = (f"household {household}, occasion {time}" for household, time in occasions[:5])
    return listing(names, len(occasions), "; ")


def name_rows(rows: pd.DataFrame) -> str:
    keys = rows[["household", "occasion", "alternative"]].head().astype(object).to_numpy()
    names = (f"household {h}, occasion {t}, alternative '{j}'" for h, t, j in keys)
    return listing(names, len(rows), "; ")
