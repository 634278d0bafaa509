"""Formula terms that are computed from the whole panel, such as ``previous()``."""

import ast
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.syntax import column_of
from choicezoo.data.panel import Panel


class PanelTerm(ABC):
    """One call in a formula. What it learns from the first data that it sees stays fixed."""

    name: ClassVar[str]
    parameters: ClassVar[tuple[str, ...]] = ()
    usage: ClassVar[str] = "It takes no arguments."
    #: Whether it depends on the household's earlier choices.
    is_history: ClassVar[bool] = True
    #: Whether it depends on the values that the household met earlier.
    carries_over: ClassVar[bool] = False
    #: Whether it says nothing on a household's first occasion.
    needs_a_past: ClassVar[bool] = False

    def __init__(self, call: ast.Call) -> None:
        self._source = ast.unparse(call)
        try:
            given = {
                key: column_of(x) if isinstance(x, ast.Name) else ast.literal_eval(x)
                for key, x in read_arguments(call, self.parameters).items()
            }
        except (TypeError, ValueError):
            raise self._misuse() from None
        #: By parameter: a number, or a column's name.
        self.arguments: dict[str, Any] = {k: v for k, v in given.items() if v is not None}

    @property
    def variables(self) -> set[str]:
        """The columns that must have a value in every cell."""
        return set()

    @property
    def reads(self) -> set[str]:
        """All the columns that it reads, on whatever rows."""
        return self.variables

    @property
    def sees_ahead(self) -> bool:
        """Whether, in the estimation data, it depends on an occasion's own choice."""
        return False

    @abstractmethod
    def values(self, cells: Cells) -> pd.Series:
        """A number for each cell."""

    def describes(self, panel: Panel) -> np.ndarray:
        """(T,): the occasions on which it means what it meant in the estimation data."""
        return ~(panel.is_first_visit & self.needs_a_past)

    def unlearn(self) -> None:  # noqa: B027
        """Told that the choices in the first data were only stand-ins."""

    def warn_of_gaps(self, panel: Panel, is_own: bool) -> None:  # noqa: B027
        """Say where it has too little to go on. ``is_own`` is true of the model's own data."""

    def _misuse(self) -> ValueError:
        return ValueError(f"Cannot read `{self._source}`. {self.usage}")


def read_arguments(call: ast.Call, parameters: Sequence[str]) -> dict[str, ast.expr]:
    """A call's arguments by name. Raises TypeError for any that is not among ``parameters``."""
    nodes = dict(zip(parameters, call.args, strict=False))
    nodes |= {str(each.arg): each.value for each in call.keywords if each.arg in parameters}
    if len(nodes) != len(call.args) + len(call.keywords):
        raise TypeError(f"It takes only {parameters}.")
    return nodes
