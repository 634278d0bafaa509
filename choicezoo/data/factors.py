"""The factors of a formula: a column, or an expression such as ``log(price)``."""

import ast
import functools
import re
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import center, scale
from formulaic.utils.code import sanitize_variable_names
from formulaic.utils.stateful_transforms import stateful_eval

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.history import HISTORY_TERMS
from choicezoo.data.inventory import Inventory
from choicezoo.data.panel import name_rows
from choicezoo.messages import unknown

# A formula can call these and the history terms, and nothing else, so it cannot run other code.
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


class Cells:
    """The (occasion, alternative) cells that a formula describes.

    They are those on ``occasions`` that are available, or else in ``mask`` (T, J), and never the
    outside option's. ``cure`` says what to do about a missing value.
    """

    def __init__(
        self,
        data: ChoiceData,
        occasions: np.ndarray,
        mask: np.ndarray | None = None,
        cure: str = "Correct the value, or mark the alternative unavailable on that occasion.",
    ) -> None:
        self.data, self.occasions, self._cure = data, occasions, cure
        self.mask = (data._panel.available if mask is None else mask)[occasions]
        self.mask[:, len(data._panel.inside) :] = False
        self.rows = data._table.iloc[data._panel.row[occasions][self.mask]].reset_index(drop=True)

    def history(self, name: str) -> pd.Series:
        return pd.Series(HISTORY_TERMS[name](self.data._panel)[self.occasions][self.mask])

    def spread(self, values: np.ndarray) -> pd.Series:
        """A value for each occasion of the data (T,), in each of its cells."""
        return pd.Series(values[self.occasions][np.nonzero(self.mask)[0]])

    def column(self, name: str) -> pd.Series:
        for role, original in self.data._roles.items():
            if name in (role, original) and role in ("choice", "considered"):
                raise ValueError(
                    f"Column '{name}' is an outcome, so a formula cannot use it. For the "
                    "alternative bought last, write previous()."
                )
            if name == original and name not in self.rows.columns:
                raise ValueError(f"Column '{name}' is called `{role}` in formulas. Write that.")
        if name not in self.rows.columns:
            terms = [f"{term}()" for term in (*HISTORY_TERMS, "inventory")]
            raise unknown("column", name, ["alternative", *self.data._variables, *terms])
        values = self.rows[name].infer_objects()
        self.refuse_gaps(f"Column '{name}'", values)
        return values

    def refuse_gaps(self, what: str, values: pd.Series) -> None:
        gaps = values.isna().to_numpy()
        if pd.api.types.is_float_dtype(values):
            gaps = ~np.isfinite(values.to_numpy(dtype=float, na_value=np.nan))
        if gaps.any():
            raise ValueError(
                f"{what} has a missing or infinite value at {name_rows(self.rows[gaps])}. "
                f"{self._cure}"
            )


class Factor:
    """One factor. What it learns from the first data that it sees, such as a mean, stays fixed."""

    def __init__(self, source: str, is_column: bool) -> None:
        self.source, self._is_column = source, is_column
        self.columns: set[str] = {source} if is_column else set()
        self.history: set[str] = set()
        self.inventory: Inventory | None = None
        self._state: dict[str, Any] = {}
        if not is_column:
            aliases: dict[str, str] = {}
            code = sanitize_variable_names(source, {}, aliases)
            self._inspect(ast.parse(code, mode="eval"), aliases)

    def _inspect(self, node: ast.AST, aliases: dict[str, str]) -> None:
        if not isinstance(node, _SYNTAX):
            raise ValueError(
                f"A formula cannot compute `{self.source}`. Add it as a column with `data.assign`."
            )
        children = list(ast.iter_child_nodes(node))
        if isinstance(node, ast.Name):
            self.columns.add(aliases.get(node.id, node.id))
        elif isinstance(node, ast.Call):
            name = ast.unparse(children.pop(0))
            if name == "inventory":
                if self.inventory:
                    raise ValueError(f"`{self.source}` may call inventory() only once.")
                self.history.add(name)
                self.inventory = Inventory(node, aliases)
                return
            if name == "each":
                raise ValueError(
                    f"Cannot compute `{self.source}`: each() belongs in `incidence`, around the "
                    "whole factor, as in each(log(price)). Elsewhere, write alternative:price."
                )
            if name in HISTORY_TERMS:
                self.history.add(name)
            elif name not in _FUNCTIONS and name.removeprefix("np.") not in _MATH:
                raise unknown("function", name, [*HISTORY_TERMS, "inventory", "each", *_FUNCTIONS])
        for child in children:
            self._inspect(child, aliases)

    def values(self, cells: Cells) -> pd.Series:
        """A float for each cell, or else a category."""
        columns = {name: cells.column(name) for name in sorted(self.columns)}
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
        history: dict[str, Any] = {k: functools.partial(cells.history, k) for k in self.history}
        if self.inventory:  # it has read its own arguments, which need only be defined
            stock = cells.spread(self.inventory.values(cells.data))
            history["inventory"] = lambda *args, **kwargs: stock
            history |= {name: 0 for name in self.inventory.columns.values() if name not in columns}
        # Arithmetic on small integer or boolean types would overflow in silence.
        numeric = {
            name: values.astype(float)
            for name, values in columns.items()
            if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
        }
        try:
            values = pd.Series(self._compute(columns | numeric | history), index=cells.rows.index)
        except (TypeError, ValueError, ArithmeticError) as error:
            raise ValueError(
                f"`{self.source}` cannot be computed ({error}). Check its arguments, and that the "
                "columns in it hold numbers."
            ) from error
        cells.refuse_gaps(f"`{self.source}`", values)
        return values

    def _compute(self, variables: dict[str, Any]) -> Any:
        names = {"np": SimpleNamespace(**_MATH), **_FUNCTIONS, **variables}
        with np.errstate(all="ignore"):
            return stateful_eval(self.source, names, None, self._state, None)

    def _refuse_numbers_as_text(self, cells: Cells, values: pd.Series) -> None:
        """A price column with one stray word must not turn into a dummy per price."""
        distinct = values.unique()
        words = [each for each in distinct if not _LOOKS_NUMERIC.fullmatch(str(each))]
        if 2 * len(words) < len(distinct):
            odd = values.isin(words or distinct).to_numpy()
            raise ValueError(
                f"Column '{self.source}' holds numbers as text, such as '{values[odd].iloc[0]}' at "
                f"{name_rows(cells.rows[odd].head(1))}. Convert it to numbers, or write "
                f"C({self.source}) for a dummy per value."
            )
