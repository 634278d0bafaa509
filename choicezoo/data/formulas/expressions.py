"""An expression such as ``log(price / size)``, checked and computed by one walk of its tree.

Each piece of syntax that we know becomes a node that can do one of the ``operations``, and any
other is refused. No text is handed to Python to run, so a saved formula cannot run code.
"""

import ast
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from choicezoo.data.formulas import contrasts, operations
from choicezoo.data.formulas.carry_over import Lag, Stock
from choicezoo.data.formulas.contrasts import Contrast
from choicezoo.data.formulas.history import Fading, Loyalty, Preference, Previous, Recency
from choicezoo.data.formulas.inventory import Inventory
from choicezoo.data.formulas.panel_terms import PanelTerm, read_arguments
from choicezoo.data.formulas.syntax import column_of
from choicezoo.data.formulas.tiers import Tiers
from choicezoo.support.messages import brief, unknown

PANEL_TERMS = {
    each.name: each
    for each in (Previous, Recency, Loyalty, Preference, Inventory, Tiers, Lag, Stock)
}
_NUMPY = operations.MATH | operations.EXTREMES
_OPTIONS = {"center": (), "scale": ("center", "scale", "ddof")}
_FUNCTIONS = [*PANEL_TERMS, "each", "offset", *_NUMPY, "I", "C", *_OPTIONS]

Inputs = Mapping[Any, Any]  # the values of each column, by its name, and of each ``PanelTerm``


class _Constant(NamedTuple):
    value: Any

    def compute(self, inputs: Inputs) -> Any:
        return self.value


class _Input(NamedTuple):
    key: str | PanelTerm

    def compute(self, inputs: Inputs) -> Any:
        return inputs[self.key]


class _Applied(NamedTuple):
    operation: operations.Operation
    arguments: Sequence["_Node"]

    def compute(self, inputs: Inputs) -> Any:
        return self.operation(*(each.compute(inputs) for each in self.arguments))


_Node = _Constant | _Input | _Applied


class Expression:
    """It needs the values of its ``columns`` and ``panel_terms``."""

    def __init__(self, tree: ast.expr) -> None:
        self._source = brief(ast.unparse(tree))
        self.columns: set[str] = set()
        self.panel_terms: list[PanelTerm] = []
        self._tree = tree
        self.contrast = Contrast()
        self._root = self._read(tree)
        #: The call that is the whole expression, if one is.
        self.whole = self.panel_terms[0] if function_name(tree) in PANEL_TERMS else None
        for call in self.panel_terms:
            if isinstance(call, Fading) and call.decay is None and call is not self.whole:
                raise ValueError(
                    f"The decay in `{self._source}` cannot be estimated inside an expression. Give "
                    f"it, such as 0.8, or write {call.name}() alone or in an interaction."
                )

    def compute(self, inputs: Inputs) -> Any:
        with np.errstate(all="ignore"):  # the caller names the rows that are not finite
            return self._root.compute(inputs)

    def _read(self, node: ast.expr) -> _Node:
        match node:
            case ast.Constant(value=str(text)):
                return _Constant(text)
            case ast.Constant(value=bool(flag)):
                return _Constant(np.bool_(flag))
            case ast.Constant(value=int(number) | float(number)) if number < 1e308:
                return _Constant(np.float64(number))
            case ast.Name():
                name = column_of(node)
                self.columns.add(name)
                return _Input(name)
            case ast.UnaryOp(op, operand) if type(op) in operations.ARITHMETIC:
                return self._calculation(operations.ARITHMETIC[type(op)], [operand])
            case ast.BinOp(left, op, right) if type(op) in operations.ARITHMETIC:
                return self._calculation(operations.ARITHMETIC[type(op)], [left, right])
            case ast.BinOp(left, op, right) if type(op) in operations.LOGIC:
                logic = partial(operations.combine, operations.LOGIC[type(op)])
                return self._applied(logic, [left, right])
            case ast.Compare(left, ops, rest) if {*map(type, ops)} <= {*operations.COMPARISONS}:
                return self._comparison(ops, [left, *rest])
            case ast.Call():
                return self._call(node)
        raise ValueError(
            f"A formula cannot compute `{self._source}`. Add it as a column with `data.assign`."
        )

    def _applied(self, operation: operations.Operation, nodes: Sequence[ast.expr]) -> _Applied:
        return _Applied(operation, [self._read(each) for each in nodes])

    def _calculation(self, operation: operations.Operation, nodes: Sequence[ast.expr]) -> _Applied:
        return self._applied(partial(operations.calculate, operation), nodes)

    def _comparison(self, ops: Sequence[ast.cmpop], nodes: Sequence[ast.expr]) -> _Applied:
        if all(isinstance(x, ast.Constant) and isinstance(x.value, str) for x in nodes):
            raise ValueError(
                f"`{self._source}` compares a text with a text, and not with a column. Write a "
                "column's name without quotes, or in backticks."
            )
        links = [operations.COMPARISONS[type(op)] for op in ops]
        return self._applied(partial(operations.compare, links), nodes)

    def _call(self, node: ast.Call) -> _Node:
        name = function_name(node)
        if name not in _FUNCTIONS:
            raise unknown("function", name, _FUNCTIONS)
        if name in PANEL_TERMS:
            self.panel_terms.append(self._panel_term(name, node))
            return _Input(self.panel_terms[-1])
        if name == "each":
            raise ValueError(
                f"Cannot compute `{self._source}`: each() belongs in `incidence`, around the "
                "whole factor, as in each(log(price)). Elsewhere, write alternative:price."
            )
        if name == "offset":
            raise ValueError(
                f"Cannot compute `{self._source}`: offset() is a whole term with one argument, as "
                "in price + offset(log(size)), and cannot be in `incidence` or `demographics`."
            )
        if name in _OPTIONS:
            return self._standardized(name, node)
        if name == "C":
            data, contrast = contrasts.read(node)
            if node is self._tree:
                self.contrast = contrast
            elif contrast != Contrast():
                raise ValueError(f"In `{self._source}`, a contrast must be the whole factor.")
            return self._applied(operations.as_category, [data])
        takes_many = name in operations.EXTREMES
        if node.keywords or not node.args or (len(node.args) > 1 and not takes_many):
            count = "one or more arguments" if takes_many else "one argument"
            raise ValueError(f"In `{self._source}`, {name}() takes {count}, and no option.")
        if name in _NUMPY:
            return self._calculation(_NUMPY[name], node.args)
        return self._read(node.args[0])

    def _panel_term(self, name: str, node: ast.Call) -> PanelTerm:
        return PANEL_TERMS[name](node)

    def _standardized(self, name: str, node: ast.Call) -> _Applied:
        try:
            nodes = read_arguments(node, ("data", *_OPTIONS[name]))
            argument = nodes.pop("data")
            options = {key: ast.literal_eval(each) for key, each in nodes.items()}
            options = {k: v if isinstance(v, bool) else float(v) for k, v in options.items()}
        except (ArithmeticError, KeyError, TypeError, ValueError):
            raise ValueError(
                f"Cannot read `{self._source}`. center() takes one argument. scale() may also have "
                "center=, scale= and ddof=, each a number, True or False."
            ) from None
        options.setdefault("scale", name == "scale")
        return self._applied(operations.Standardize(**options), [argument])


def function_name(node: ast.expr) -> str:
    name = ast.unparse(node.func) if isinstance(node, ast.Call) else ""
    return name.removeprefix("np.") if name.removeprefix("np.") in _NUMPY else name
