"""The arrays that a model's graph is built from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.labels import text
from choicezoo.data.panel import NO_CHOICE


class Terms(Protocol):
    """A formula, or a list of screens."""

    source: Any

    @property
    def variables(self) -> set[str]: ...

    @property
    def history(self) -> set[str]: ...

    def array(self, data: ChoiceData, occasions: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Design:
    """N occasions of H households, and J alternatives, the outside option last."""

    occasions: pd.MultiIndex
    alternatives: tuple[Any, ...]
    has_outside: bool
    terms: Mapping[str, np.ndarray]  # by stage: (N, J, K), and for incidence (N, K)
    available: np.ndarray  # (N, J)
    choice: np.ndarray  # (N,)
    stated: np.ndarray  # (N,)
    considered: np.ndarray  # (N, J)
    households: pd.Index  # (H,)
    household: np.ndarray  # (N,): each occasion's place among them, rising with the row
    demographics: np.ndarray | None = None  # (H, D), where households are to be drawn

    @classmethod
    def build(
        cls,
        data: ChoiceData,
        formulas: Mapping[str, Terms],
        alternatives: Sequence[Any],
        occasions: np.ndarray,
        households: pd.Index | None = None,
    ) -> "Design":
        """The design of some occasions of ``data``, with its columns in the order given.

        ``households`` may list more than have these occasions.
        """
        panel = data._panel
        place = pd.Index(map(text, alternatives)).get_indexer(
            pd.Index(map(text, data.alternatives))
        )

        def aligned(array: np.ndarray) -> np.ndarray:
            result = np.zeros((len(array), len(alternatives), *array.shape[2:]), array.dtype)
            result[:, place] = array
            return result

        choice = panel.choice[occasions]
        terms = {stage: formula.array(data, occasions) for stage, formula in formulas.items()}
        owner = panel.occasions.get_level_values("household")[occasions]
        households = owner.unique() if households is None else households
        return cls(
            occasions=panel.occasions[occasions].remove_unused_levels(),
            alternatives=tuple(alternatives),
            has_outside=panel.outside is not None,
            terms={stage: aligned(x) if x.ndim == 3 else x for stage, x in terms.items()},
            available=aligned(panel.available[occasions]),
            choice=np.where(choice == NO_CHOICE, NO_CHOICE, place[choice]),
            stated=panel.stated[occasions],
            considered=aligned(panel.considered[occasions]),
            households=households,
            household=households.get_indexer(owner),
        )

    @property
    def inside(self) -> tuple[Any, ...]:
        """The alternatives other than the outside option."""
        return self.alternatives[:-1] if self.has_outside else self.alternatives

    @property
    def is_outside(self) -> np.ndarray:
        """(J,): True for the outside option."""
        return np.arange(len(self.alternatives)) >= len(self.inside)

    def with_terms(self, terms: Mapping[str, np.ndarray]) -> "Design":
        return replace(self, terms=terms)

    def distinct(self, *arrays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The first occasion of each kind, and each occasion's kind.

        Occasions are of one kind if they have the same choice set, and agree in ``arrays``.
        """
        key = np.hstack([each.reshape(len(each), -1) for each in (self.available, *arrays)])
        _, first, copy_of = np.unique(key, axis=0, return_index=True, return_inverse=True)
        return first, copy_of

    def table(self, values: np.ndarray) -> pd.DataFrame:
        """An (N, J) array with its labels."""
        columns = pd.Index(self.alternatives, name="alternative")
        return pd.DataFrame(values, index=self.occasions, columns=columns)
