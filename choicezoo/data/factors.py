"""The factors of a formula: a column, or an expression such as ``log(price)``."""

import ast
import re
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import center, scale
from formulaic.utils.code import sanitize_variable_names
from formulaic.utils.stateful_transforms import stateful_eval

from choicezoo.data.calls import Call
from choicezoo.data.cells import Cells
from choicezoo.data.history import Fading, Loyalty, Preference, Previous, Recency
from choicezoo.data.inventory import Inventory
from choicezoo.data.panel import name_rows
from choicezoo.data.tiers import Tiers
from choicezoo.messages import unknown

# A formula can call these, and nothing else, so it cannot run other code.
_CALLS = {each.name: each for each in (Previous, Recency, Loyalty, Preference, Inventory, Tiers)}
_MATH = {
    name: getattr(np, name)
    for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "minimum", "maximum")
}
_FUNCTIONS: dict[str, Callable] = _MATH | {
    "I": lambda values: values,
    "C": lambda values: pd.Series(values).astype("category"),
    "center": center,
    "scale": scale,
}
_SYNTAX = (
    *(ast.Expression, ast.Name, ast.Load, ast.Constant, ast.Call, ast.keyword),
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.operator, ast.unaryop, ast.cmpop),
)
_LOOKS_NUMERIC = re.compile(r"[\s$€£¥'(+−-]*[\d.,]*\d[\d.,\s']*([eE][+-]?\d+)?[\s$€£¥%)-]*")


class Factor:
    """One factor. What it learns from the first data that it sees, such as a mean, stays fixed."""

    def __init__(self, source: str, is_column: bool) -> None:
        self.source, self._is_column = source, is_column
        self.columns: set[str] = {source} if is_column else set()
        self.calls: list[Call] = []
        #: The call that is the whole factor, if one is.
        self.whole: Call | None = None
        self._state: dict[str, Any] = {}
        if not is_column:
            self._aliases: dict[str, str] = {}
            tree = ast.parse(sanitize_variable_names(source, {}, self._aliases), mode="eval").body
            self._code = ast.unparse(self._inspect(tree, is_whole=True))
            self.columns |= {name for each in self.calls for name in each.variables}

    @property
    def estimates_decay(self) -> bool:
        return isinstance(self.whole, Fading) and self.whole.decay is None

    def _inspect(self, node: Any, is_whole: bool = False) -> Any:
        """Note the columns and calls in an expression. Returns it with a name for each call."""
        if not isinstance(node, _SYNTAX):
            raise ValueError(
                f"A formula cannot compute `{self.source}`. Add it as a column with `data.assign`."
            )
        if isinstance(node, ast.Name):
            self.columns.add(self._aliases.get(node.id, node.id))
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            if name in _CALLS:
                return self._add_call(_CALLS[name](node, self._aliases), is_whole)
            if name == "each":
                raise ValueError(
                    f"Cannot compute `{self.source}`: each() belongs in `incidence`, around the "
                    "whole factor, as in each(log(price)). Elsewhere, write alternative:price."
                )
            if name not in _FUNCTIONS and name.removeprefix("np.") not in _MATH:
                raise unknown("function", name, [*_CALLS, "each", *_FUNCTIONS])
        for field, child in ast.iter_fields(node):
            if isinstance(child, list):
                setattr(node, field, [self._inspect(each) for each in child])
            elif isinstance(child, ast.AST) and field != "func":
                setattr(node, field, self._inspect(child))
        return node

    def _add_call(self, call: Call, is_whole: bool) -> ast.Name:
        if is_whole:
            self.whole = call
        elif isinstance(call, Fading) and call.decay is None:
            raise ValueError(
                f"The decay in `{self.source}` cannot be estimated inside an expression. Give it, "
                f"as in {call.name}(0.8), or write {call.name}() alone or in an interaction."
            )
        self.calls.append(call)
        return ast.Name(f"_call_{len(self.calls)}")

    def values(self, cells: Cells) -> pd.Series:
        """A float for each cell, or else a category."""
        terms = [f"{name}()" for name in _CALLS]
        columns = {name: cells.column(name, terms) for name in sorted(self.columns)}
        if isinstance(self.whole, Tiers):
            return self.whole.values(cells).astype(pd.CategoricalDtype(ordered=True))
        values = columns[self.source] if self._is_column else self._evaluate(cells, columns)
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values
        if pd.api.types.is_numeric_dtype(values):
            return values.astype(float)
        if not (pd.api.types.is_string_dtype(values) or pd.api.types.is_object_dtype(values)):
            raise ValueError(
                f"`{self.source}` holds {values.dtype} values. Turn them into numbers with "
                f"`data.assign`, or write C({self.source}) for a dummy per value."
            )
        if self.source != "alternative":
            self._refuse_numbers_as_text(cells, values)
        return values

    def at(self, values: np.ndarray) -> np.ndarray:
        """A factor of one numeric column, at some values of that column."""
        (name,) = self.columns
        return values if self._is_column else np.asarray(self._compute({name: pd.Series(values)}))

    def _evaluate(self, cells: Cells, columns: dict[str, pd.Series]) -> pd.Series:
        calls = {f"_call_{k}": each.values(cells) for k, each in enumerate(self.calls, 1)}
        # Arithmetic on small integer or boolean types would overflow in silence.
        numeric = {
            name: values.astype(float)
            for name, values in columns.items()
            if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
        }
        try:
            values = pd.Series(self._compute(columns | numeric | calls), index=cells.rows.index)
        except (TypeError, ValueError, ArithmeticError) as error:
            raise ValueError(
                f"`{self.source}` cannot be computed ({error}). Check its arguments, and that the "
                "columns in it hold numbers."
            ) from error
        cells.refuse_gaps(f"`{self.source}`", values)
        return values

    def _compute(self, variables: dict[str, Any]) -> Any:
        names = {"np": SimpleNamespace(**_MATH), **_FUNCTIONS, **variables}
        names |= {alias: names[name] for alias, name in self._aliases.items() if name in names}
        with np.errstate(all="ignore"):
            return stateful_eval(self._code, names, None, self._state, None)

    def _refuse_numbers_as_text(self, cells: Cells, values: pd.Series) -> None:
        """A price column with one stray word must not turn into a dummy per price."""
        distinct = values.unique()
        words = [each for each in distinct if not _LOOKS_NUMERIC.fullmatch(str(each))]
        if 2 * len(words) < len(distinct):
            rows = cells.rows
            if self._is_column:  # the cause may be in a row that the formula does not read
                rows = cells.data._table
                values = rows[cells.data._column(self.source)]
            odd = values.isin(_oddest(list(values.dropna().unique()))).to_numpy()
            raise ValueError(
                f"Column '{self.source}' holds numbers as text, such as '{values[odd].iloc[0]}' at "
                f"{name_rows(rows[odd].head(1))}. Correct or empty such cells, convert the column "
                f"to numbers, or write C({self.source}) for a dummy per value."
            )


def _oddest(cells: list[Any]) -> list[Any]:
    """The words among some numbers, or else those with the rarer decimal mark, or else all."""
    words = [each for each in cells if not _LOOKS_NUMERIC.fullmatch(str(each))]
    marked = [[each for each in cells if mark in str(each)] for mark in ".,"]
    return words or min(marked, key=len) or cells
