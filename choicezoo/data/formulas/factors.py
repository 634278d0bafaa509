"""The factors of a formula: a column, or an expression such as ``log(price)``."""

import ast
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.contrasts import Contrast
from choicezoo.data.formulas.expressions import PANEL_TERMS, Expression
from choicezoo.data.formulas.history import Fading
from choicezoo.data.formulas.syntax import Written, source_of
from choicezoo.data.formulas.tiers import Tiers
from choicezoo.data.labels import NOT_SHOWN
from choicezoo.data.panel import Panel, name_rows
from choicezoo.support.messages import brief, quoted, warn

_LOOKS_NUMERIC = re.compile(r"[\s$€£¥'(+−-]*[\d.,]*\d[\d.,\s']*([eE][+-]?\d+)?[\s$€£¥%)-]*")


class Factor:
    """One factor. What it learns from the first data that it sees, such as a mean, stays fixed."""

    def __init__(self, written: Written, panel: Panel) -> None:
        self.written = written
        self.source = written.name
        self._is_category = False  # known so far
        read = panel.read_expression or Expression
        self._expression = expression = read(written.tree) if written.tree else None
        self.panel_terms = expression.panel_terms if expression else []
        self.contrast = expression.contrast if expression else Contrast()
        #: The call that is the whole factor, if one is.
        self.whole = expression.whole if expression else None
        self.columns = expression.columns if expression else {self.source}
        self.columns = self.columns.union(*(each.variables for each in self.panel_terms))

    @property
    def estimates_decay(self) -> bool:
        return isinstance(self.whole, Fading) and self.whole.decay is None

    @property
    def is_one_column(self) -> bool:
        """Whether it is a column as it stands, or C() of one."""
        match self.written.tree:
            case None | ast.Call(ast.Name("C"), [ast.Name(), *_]):
                return True
        return False

    @property
    def _as_category(self) -> str:
        return f"C({self.source if self._expression else source_of([self.written])})"

    def values(self, cells: Cells) -> pd.Series:
        """A float for each cell, or else a category."""
        terms = [f"{name}()" for name in PANEL_TERMS]
        columns = {name: cells.column(name, terms) for name in sorted(self.columns)}
        if isinstance(self.whole, Tiers):
            return self.whole.values(cells).astype(pd.CategoricalDtype(ordered=True))
        values = self._evaluate(cells, columns)
        if isinstance(values.dtype, pd.CategoricalDtype):
            self._warn_of_labelled_numbers(values)
            self._is_category = True
            return values
        if pd.api.types.is_numeric_dtype(values):
            return values.astype(float)
        if not (pd.api.types.is_string_dtype(values) or pd.api.types.is_object_dtype(values)):
            raise ValueError(
                f"`{self.source}` holds {values.dtype} values. Turn them into numbers with "
                f"`data.assign`, or write {self._as_category} for a dummy per value."
            )
        if self.source != "alternative" and not self._is_category:
            self._refuse_numbers_as_text(cells, values)
        self._is_category = True
        return values

    def at(self, values: np.ndarray) -> np.ndarray:
        """A factor of one numeric column, at some values of that column."""
        (name,) = self.columns
        inputs = {name: pd.Series(values)}
        return np.asarray(self._expression.compute(inputs)) if self._expression else values

    @property
    def inputs(self) -> set[Any]:
        """What ``compute`` needs: the names of columns, and panel terms."""
        return {*self._expression.columns, *self.panel_terms} if self._expression else self.columns

    def compute(self, inputs: Mapping[Any, pd.Series], index: pd.Index) -> pd.Series:
        """At any values of its ``inputs``, unchecked."""
        if self._expression is None:
            return inputs[self.source]
        numeric = {
            name: values.astype(float)
            for name, values in inputs.items()
            if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values)
        }
        return pd.Series(self._expression.compute({**inputs, **numeric}), index=index)

    def _evaluate(self, cells: Cells, columns: dict[str, pd.Series]) -> pd.Series:
        if self._expression is None:
            return columns[self.source]
        panel_terms = {each: each.values(cells) for each in self.panel_terms}
        try:
            values = self.compute({**columns, **panel_terms}, cells.rows.index)
        except (TypeError, ValueError, ArithmeticError, NotImplementedError) as error:
            raise ValueError(
                f"`{brief(self.source)}` cannot be computed ({error}). Check its arguments, and "
                "that the columns in it hold numbers."
            ) from error
        cells.refuse_gaps(f"`{self.source}`", values)
        return values

    def _warn_of_labelled_numbers(self, values: pd.Series) -> None:
        """pandas makes a category of a Stata or SPSS column even if only one value has a label."""
        levels = [each for each in values.cat.categories if each != NOT_SHOWN]
        words = [each for each in levels if not _LOOKS_NUMERIC.fullmatch(str(each))]
        is_plain = not self._expression and self.source != "alternative"
        if is_plain and 0 < 4 * len(words) <= len(levels) - len(words):
            warn(
                f"Column '{self.source}' is a category of numbers and {quoted(words)}, so it gets "
                f"a dummy per value. If you mean that, write {self._as_category}. If it is a "
                "number with value labels, read it without them."
            )

    def _refuse_numbers_as_text(self, cells: Cells, values: pd.Series) -> None:
        """A price column with one stray word must not turn into a dummy per price."""
        distinct = values.unique()
        words = [each for each in distinct if not _LOOKS_NUMERIC.fullmatch(str(each))]
        if 2 * len(words) < len(distinct):
            rows = cells.rows
            if not self._expression:  # the cause may be in a row that the formula does not read
                rows = cells.panel.table
                values = rows[cells.panel.column_name(self.source)]
            odd = values.isin(_oddest(list(values.dropna().unique()))).to_numpy()
            raise ValueError(
                f"Column '{self.source}' holds numbers as text, such as '{values[odd].iloc[0]}' at "
                f"{name_rows(rows[odd].head(1))}. Correct or empty such cells, convert the column "
                f"to numbers, or write {self._as_category} for a dummy per value. If that is a "
                f"value label in a file of Stata, SPSS or R, read it with codes=[{self.source!r}]."
            )


def _oddest(cells: list[Any]) -> list[Any]:
    """The words among some numbers, or else those with the rarer decimal mark, or else all."""
    words = [each for each in cells if not _LOOKS_NUMERIC.fullmatch(str(each))]
    marked = [[each for each in cells if mark in str(each)] for mark in ".,"]
    return words or min(marked, key=len) or cells
