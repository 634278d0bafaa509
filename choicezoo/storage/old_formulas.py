"""Formulas as earlier releases computed them, for the fits whose draws belong to those columns."""

import ast
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from choicezoo.core.terms import ModelTerms
from choicezoo.data.formulas import operations
from choicezoo.data.formulas.consumption import Rates
from choicezoo.data.formulas.expressions import Expression, function_name
from choicezoo.data.formulas.inventory import Inventory
from choicezoo.data.formulas.panel_terms import PanelTerm
from choicezoo.data.formulas.syntax import column_of
from choicezoo.data.labels import texts
from choicezoo.data.panel import Panel

#: In a file's specification, where it lists the faults of an old fit that was saved again.
KEY = "formula_faults"


class Faults(NamedTuple):
    #: Format 1's: yes and yes made yes, extra arguments were ignored, and names were confused.
    arithmetic: bool = False
    #: Up to format 3, ``inventory()`` learnt its rates from the whole panel.
    whole_panel_rates: bool = False

    @classmethod
    def of_file(cls, about: Mapping[str, Any]) -> Self:
        """Those that its formulas may have. Formats 2 to 4 flagged them in every file."""
        if about["format"] >= 5:
            return cls(**about.get(KEY, {}))
        return cls(about.get("former_columns", True), about.get("whole_panel_rates", True))

    def in_formulas_of(self, panel: Panel) -> Panel:
        """The same data, from which formulas are learnt with these faults."""
        if not any(self):
            return panel
        return replace(panel, read_expression=partial(_FaultyExpression, faults=self))


@dataclass(frozen=True)
class FaultyTerms(ModelTerms):
    """Terms that remember their faults, so that saving them again loses none."""

    faults: Faults


class _FaultyExpression(Expression):
    def __init__(self, tree: ast.expr, faults: Faults) -> None:
        self._faults = faults
        self._mistaken = _mistaken_names(tree)
        super().__init__(tree)

    def _read(self, node: ast.expr) -> Any:
        if self._faults.arithmetic and isinstance(node, ast.Name):
            node = ast.Name(self._mistaken.get(column_of(node), node.id))
        if self._faults.arithmetic and isinstance(node, ast.Call):
            node = _without_ignored_arguments(node)
        return super()._read(node)

    def _calculation(self, operation: operations.Operation, nodes: Sequence[ast.expr]) -> Any:
        if self._faults.arithmetic:
            return self._applied(partial(_calculate_as_format_1, operation), nodes)
        return super()._calculation(operation, nodes)

    def _panel_term(self, name: str, node: ast.Call) -> PanelTerm:
        if self._faults.whole_panel_rates and name == Inventory.name:
            return _WholePanelInventory(node)
        return super()._panel_term(name, node)


def _mistaken_names(tree: ast.expr) -> dict[str, str]:
    """unit_price stood for `unit price`, in an expression that had both."""
    quoted = [x for x in ast.walk(tree) if isinstance(x, ast.Name) and x.id.startswith("`")]
    return {re.sub(r"^(?=\d)|\W", "_", column_of(x)): x.id for x in reversed(quoted)}


def _without_ignored_arguments(call: ast.Call) -> ast.Call:
    name = function_name(call)
    if name in operations.EXTREMES:
        return ast.Call(call.func, call.args[:2], [])
    if name in operations.MATH or name == "I":
        return ast.Call(call.func, call.args[:1], [])
    return call


def _calculate_as_format_1(operation: operations.Operation, *values: Any) -> Any:
    if all(map(operations.is_yes_no, values)):
        return operation(*values)
    return operations.calculate(operation, *values)


class _WholePanelInventory(Inventory):
    def __init__(self, call: ast.Call) -> None:
        super().__init__(call)
        self._rates = _WholePanelRates()

    @property
    def sees_ahead(self) -> bool:
        return "rate" not in self.columns


class _WholePanelRates(Rates):
    """A household's purchases over its weeks: in the estimation data, or else unscored."""

    _fitted: pd.Series | None = None

    def of(self, panel: Panel, week: np.ndarray, bought: np.ndarray) -> np.ndarray:
        owner = texts(pd.Series(panel.owner))
        visits = pd.DataFrame({"week": week, "bought": bought}, index=owner)

        def rates(visits: pd.DataFrame) -> pd.Series:
            each = visits.groupby(level=0)
            return each["bought"].sum() / (each["week"].max() - each["week"].min() + 1)

        if self._fitted is None:
            self._fitted = rates(visits)
        known = self._fitted.combine_first(rates(visits[~panel.scored & panel.has_choices]))
        return known.reindex(owner).fillna(self._fitted.mean()).to_numpy()
