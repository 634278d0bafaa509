"""What a ``ChoiceData`` holds: its long table, and arrays by occasion and alternative."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.answers import Answers
from choicezoo.data.labels import find_column
from choicezoo.support import runs
from choicezoo.support.messages import listing

NO_CHOICE = -1
# What an occasion is for. The first two only feed history terms. The last is scored too, but has no
# choice, whatever the others have.
INITIALIZATION, HISTORY, SCORED, MARKET = 0, 1, 2, 3


@dataclass(frozen=True)
class Doubts:
    """What a table left open. It is refused only where a result would depend on it."""

    order: str | None = None  # why the occasions may not be in time order
    #: Columns such as ``owns_car``, each with the alternative that it may belong to.
    owners: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Panel:
    """T occasions, sorted by household and time, and J alternatives, the outside option last."""

    table: pd.DataFrame  # in the standard form of ``reading.long``
    roles: Mapping[str, str]  # the user's name for each column that has a role
    use: np.ndarray  # (T,): INITIALIZATION, HISTORY, SCORED or MARKET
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
    weight: np.ndarray  # (T,): its household's survey weight, or 1
    unordered: str | None  # why the occasions have no order in time, if they have none
    answers: Answers | None = None  # those that follow the choice
    #: In a scenario, the same occasions with the values under which their choices were made.
    actual: "Panel | None" = None
    #: If each occasion is to be changed alone: these data without the change, for its past.
    unchanged: "Panel | None" = None
    doubts: Doubts = field(default_factory=Doubts)
    #: Takes the place of ``Expression`` in the formulas that are learnt from this panel.
    read_expression: Callable[[ast.expr], Any] | None = None

    def check_order(self, who: str) -> None:
        if (reason := self.unordered or self.doubts.order) and self.rank.any():
            raise ValueError(f"{who} needs the occasions in time order. {reason}")

    @property
    def scored(self) -> np.ndarray:
        """(T,): the occasions that models fit and predict."""
        return self.use >= SCORED

    @property
    def has_choices(self) -> bool:
        return bool(self.choice[0] != NO_CHOICE)

    @property
    def has_all_choices(self) -> bool:
        return bool((self.choice != NO_CHOICE).all())

    @property
    def as_met(self) -> "Panel":
        """What households are to be learnt from."""
        return self.actual or self

    def check_actual(self, who: str) -> None:
        if self.actual:
            raise ValueError(
                f"{who} needs the values under which the choices were made, and these data are a "
                "`scenario`. Pass the data that it came from. To correct values, use `assign`."
            )

    @property
    def is_market(self) -> bool:
        return bool((self.use == MARKET).any())

    @property
    def variables(self) -> list[Any]:
        """The columns that have no role."""
        return [name for name in self.table.columns if name not in self.roles]

    def column_name(self, name: Any) -> Any:
        """A variable's name as this table spells it."""
        return name if name in self.table.columns else find_column(name, self.variables)

    def with_occasions(self, which: np.ndarray, labels: pd.MultiIndex) -> "Panel":
        """Some occasions, which may repeat, under new labels. They point into the same table."""
        names = ("use", "row", "available", "choice", "stated", "considered", "times", "lag")
        arrays = {name: getattr(self, name)[which] for name in (*names, "weight")}
        answers = self.answers and self.answers.rows(which)
        return replace(self, occasions=labels, actual=None, answers=answers, **arrays)

    def with_one_answer(self) -> "Panel":
        """With the choice as the only answer. Under dual response that may be no purchase."""
        if not self.answers:
            return self
        kind, is_chosen = self.answers.kind, np.zeros(len(self.table), bool)
        is_chosen[self.row[np.arange(len(self.row)), self.choice]] = True
        table = self.table.drop(columns=kind).assign(choice=is_chosen)
        roles = {role: name for role, name in self.roles.items() if role != kind}
        return replace(self, table=table, roles=roles, answers=None)

    def rows_of(self, occasions: np.ndarray) -> pd.DataFrame:
        rows = self.row[occasions]
        return self.table.iloc[rows[rows >= 0]].reset_index(drop=True)

    @property
    def owner(self) -> pd.Index:
        """(T,): the label of each occasion's household."""
        return self.occasions.get_level_values("household")

    @property
    def households(self) -> pd.Index:
        return self.owner.unique()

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
        return runs.turns(self.household)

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
