"""The arrays that a model's graph is built from."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from choicezoo.data.answers import Answers
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.formulas.history import Decaying, Purchases
from choicezoo.data.formulas.panel_terms import PanelTerm
from choicezoo.data.labels import text
from choicezoo.data.panel import NO_CHOICE, Panel
from choicezoo.data.term_array import TermArray
from choicezoo.support import runs
from choicezoo.support.messages import unknown


class Terms(Protocol):
    """A formula, or a list of screens."""

    source: Any

    @property
    def variables(self) -> set[str]: ...

    @property
    def panel_terms(self) -> list[PanelTerm]: ...

    def array(self, panel: Panel, occasions: np.ndarray) -> Any: ...


class KnownChoices(NamedTuple):
    """Choices that tell of households, as ranges of one list, sorted by household and time."""

    designs: Sequence["Design"]
    order: np.ndarray  # the list, as rows of those designs laid end to end
    start: np.ndarray  # (H,): where each household's choices start
    end: np.ndarray  # (H,)
    stop: np.ndarray  # (N,): where those before each occasion end


@dataclass(frozen=True)
class Design:
    """N occasions of H households, and J alternatives, the outside option last."""

    occasions: pd.MultiIndex
    alternatives: tuple[Any, ...]
    has_outside: bool
    terms: Mapping[str, Any]  # by stage: (N, J, K), a formula's in a TermArray; incidence's (N, K)
    available: np.ndarray  # (N, J)
    choice: np.ndarray  # (N,)
    stated: np.ndarray  # (N,)
    considered: np.ndarray  # (N, J)
    households: pd.Index  # (H,)
    household: np.ndarray  # (N,): each occasion's place among them, rising with the row
    decaying: Mapping[str, Sequence[Decaying]]  # by stage: what still multiplies its ``terms``
    purchases: Purchases
    weight: np.ndarray  # (N,): the household's survey weight, or 1
    demographics: np.ndarray | None = None  # (H, D), where households are to be drawn
    #: The choices that tell of the households' segments. With None, only the shares do.
    known_choices: KnownChoices | None = None
    answers: Answers | None = None  # those that follow the choice

    @classmethod
    def build(
        cls,
        panel: Panel,
        formulas: Mapping[str, Terms],
        alternatives: Sequence[Any],
        occasions: np.ndarray,
        households: pd.Index | None = None,
    ) -> "Design":
        """The design of some occasions of ``panel``, with its columns in the order given.

        ``households`` may list more than have these occasions.
        """
        place = pd.Index(map(text, alternatives)).get_indexer(
            pd.Index(map(text, panel.alternatives))
        )

        def aligned(array: Any) -> Any:
            if isinstance(array, TermArray):
                return array.moved(place, len(alternatives))
            result = np.zeros((len(array), len(alternatives), *array.shape[2:]), array.dtype)
            result[:, place] = array
            return result

        def moved(columns: np.ndarray) -> np.ndarray:
            return np.where(columns == NO_CHOICE, NO_CHOICE, place[columns])

        for term in (x for each in formulas.values() for x in each.panel_terms):
            if term.is_history or term.carries_over:
                panel.check_order("The tried set" if term.name == "tried" else f"{term.name}()")
        terms = {name: each.array(panel, occasions) for name, each in formulas.items()}
        stages = {name: each for name, each in formulas.items() if isinstance(each, Formula)}
        for each in stages.values():
            terms |= each.further_arrays(panel, occasions)
        owner = panel.owner[occasions]
        answers = panel.answers and panel.answers.rows(occasions)
        households = owner.unique() if households is None else households
        return cls(
            occasions=panel.occasions[occasions].remove_unused_levels(),
            alternatives=tuple(alternatives),
            has_outside=panel.outside is not None,
            terms={stage: aligned(x) if x.ndim == 3 else x for stage, x in terms.items()},
            available=aligned(panel.available[occasions]),
            choice=moved(panel.choice[occasions]),
            stated=panel.stated[occasions],
            considered=aligned(panel.considered[occasions]),
            households=households,
            household=households.get_indexer(owner),
            decaying=dict.fromkeys(terms, ()) | {name: x.decaying for name, x in stages.items()},
            purchases=Purchases.of(moved(panel.bought), panel, occasions, alternatives),
            weight=panel.weight[occasions],
            answers=answers and answers._replace(turns=aligned(answers.turns)),
        )

    @property
    def inside(self) -> tuple[Any, ...]:
        """The alternatives other than the outside option."""
        return self.alternatives[:-1] if self.has_outside else self.alternatives

    @property
    def is_outside(self) -> np.ndarray:
        """(J,): True for the outside option."""
        return np.arange(len(self.alternatives)) >= len(self.inside)

    @property
    def offered(self) -> np.ndarray:
        """(N, J): what is available, other than the outside option."""
        return self.available & ~self.is_outside

    @property
    def edges(self) -> np.ndarray:
        """(H + 1,): household h has the occasions from ``edges[h]`` up to ``edges[h + 1]``."""
        return runs.edges(self.household, len(self.households))

    @property
    def importance(self) -> np.ndarray:
        """(N,): what each occasion counts for in a report of the market. They sum to 1."""
        return self.weight / self.weight.sum()

    @property
    def household_weight(self) -> np.ndarray:
        """(H,)."""
        return self.weight[self.edges[:-1]]

    @property
    def decays(self) -> list[str]:
        """The names of those that are estimated."""
        groups = [each for stage in self.decaying.values() for each in stage]
        return sorted({term.parameter for each in groups for term, _ in each.factors})

    def check_kind(self, kind: str) -> None:
        """Refuse a kind of probability that these data do not have."""
        if kind not in (known := ("joint", "incidence", "brand")):
            raise unknown("value of `kind`,", kind, known)
        if kind != "joint" and not self.has_outside:
            raise ValueError(f"kind='{kind}' needs data with a no-purchase option, `outside=`.")

    def with_terms(self, terms: Mapping[str, Any]) -> "Design":
        return replace(self, terms=terms)

    def keys_of(self, stage: str) -> list[str]:
        """Those of the ``terms`` that a stage reads: its own, and its ``further_arrays``."""
        return [key for key in self.terms if key.partition(": ")[0] == stage]

    def offset(self, stage: str) -> np.ndarray | None:
        """(N, J), if the stage has one."""
        return x[..., 0] if (x := self.terms.get(f"{stage}: offset")) is not None else None

    def with_own_choices_known(self) -> "Design":
        """With these occasions' own choices as those that tell of the households."""
        rows = np.arange(len(self.choice))
        known = KnownChoices([self], rows, self.edges[:-1], self.edges[1:], rows)
        return replace(self, known_choices=known)

    def terms_at(self, stage: str, decays: Mapping[str, Any]) -> TermArray:
        """A stage's terms at some values of the estimated decays. Any left out is typical."""
        factors: dict[int, Any] = {}
        for group in self.decaying[stage]:
            product = math.prod(
                x.at(decays.get(x.parameter), self.purchases, self.terms)[:, self.columns_of(label)]
                for x, label in group.factors
            )
            factors |= dict.fromkeys(group.columns, product)
        terms = TermArray.of(self.terms[stage])
        return terms.map(lambda k, column: column * factors.get(k, 1)) if factors else terms

    def cells_of(self, stage: str) -> np.ndarray:
        """Those of ``terms_at`` in which the stage has a value."""
        offered = self.offered
        return offered if self.terms[stage].ndim == 3 else offered.any(axis=1, keepdims=True)

    def has_terms_of(self, other: "Design") -> bool:
        pairs = ((TermArray.of(x), TermArray.of(other.terms[k])) for k, x in self.terms.items())
        return all(a.equals(b) for a, b in pairs)

    def columns_of(self, label: str | None) -> slice:
        """The column of one alternative, or else of all."""
        if label is None:
            return slice(None)
        column = list(map(text, self.alternatives)).index(label)
        return slice(column, column + 1)

    def distinct(self, stages: Iterable[str], *arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first occasion of each kind, and each occasion's kind.

        Occasions are of one kind if they have the same choice set, and agree in the terms of
        ``stages`` and in ``arrays``. Under an estimated decay, each is its own kind.
        """
        if any(self.decaying[stage] for stage in stages):
            return np.arange(len(self.choice)), np.arange(len(self.choice))
        keys = [key for stage in stages for key in self.keys_of(stage)]
        arrays = (*arrays, *(x for key in keys for x in TermArray.of(self.terms[key]).parts))
        parts = [each.reshape(len(each), -1) for each in (self.available, *arrays) if each.size]
        key = np.hstack(parts)
        _, first, copy_of = np.unique(key, axis=0, return_index=True, return_inverse=True)
        return first, copy_of

    def outcomes(self) -> dict[tuple[str, ...], str]:
        """The label chosen, and any further answers, by household and occasion, all as text."""
        labels = list(map(text, self.alternatives))
        said = [labels[j] for j in self.choice]
        for n, turns in enumerate(self.answers.turns if self.answers else ()):
            said[n] += "".join(sorted(f", {turns[j]}: {labels[j]}" for j in np.flatnonzero(turns)))
        return {tuple(map(text, key)): x for key, x in zip(self.occasions, said, strict=True)}

    def table(self, values: np.ndarray) -> pd.DataFrame:
        """An (N, J) array with its labels."""
        columns = pd.Index(self.alternatives, name="alternative")
        return pd.DataFrame(values, index=self.occasions, columns=columns)
