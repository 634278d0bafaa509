"""All that an expression can do to its values, which are Series and single numbers or texts."""

import ast
import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

Operation = Callable[..., Any]

COMPARISONS: dict[type, Operation] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
LOGIC: dict[type, Operation] = {
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
}
ARITHMETIC: dict[type, Operation] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: operator.pow,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
#: Functions of one argument, and of any number. Each may also be written as ``np.<name>``.
MATH = {x: getattr(np, x) for x in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")}
EXTREMES = {"minimum": np.minimum, "maximum": np.maximum}

# These give yes or no from yes and no, so C() of the result has the levels True and False.
_KEEP_YES_NO = (operator.mul, np.abs, np.minimum, np.maximum)


def calculate(operation: Operation, *values: Any) -> Any:
    """Arithmetic, in which yes is 1 and no is 0. Two texts can be joined by +."""
    if operation is operator.add and all(map(_is_text, values)):
        return operation(*values)
    if not (operation in _KEEP_YES_NO and all(map(is_yes_no, values))):
        values = tuple(map(number, values))
    return functools.reduce(operation, values) if len(values) > 1 else operation(*values)


def compare(operations: list[Operation], *values: Any) -> Any:
    """A chain, such as 1 < price <= 2."""
    links = (each(a, b) for each, a, b in zip(operations, values, values[1:], strict=False))
    return functools.reduce(operator.and_, links)


def combine(operation: Operation, *values: Any) -> Any:
    """&, | or ^."""
    if not all(np.isin(number(each), (0, 1)).all() for each in values):
        raise ValueError("&, | and ^ join yes/no values. For a power, write **")
    return operation(*(each != 0 for each in values))


def number(values: Any) -> Any:
    if not pd.api.types.is_numeric_dtype(getattr(values, "dtype", object)):
        raise TypeError("it does arithmetic on text or categories")
    return values.astype(float)


def as_category(values: Any) -> pd.Series:
    return pd.Series(values).astype("category")


class Standardize:
    """``center()`` and ``scale()``. It learns from the first values that it sees.

    ``center`` and ``scale`` each say whether to learn that constant, or else give it.
    """

    def __init__(self, center: Any = True, scale: Any = True, ddof: float = 1) -> None:
        self._center = center
        self._scale = scale
        self._ddof = ddof

    def __call__(self, values: Any) -> Any:
        values = number(values)
        if isinstance(self._center, bool):
            self._center = float(np.asarray(values).mean()) if self._center else 0.0
        values = values - self._center
        if isinstance(self._scale, bool):
            variance = np.sum(np.asarray(values) ** 2) / (np.size(values) - self._ddof)
            self._scale = float(np.sqrt(variance)) if self._scale else 1.0
        return values / self._scale


def is_yes_no(values: Any) -> bool:
    return pd.api.types.is_bool_dtype(getattr(values, "dtype", object))


def _is_text(values: Any) -> bool:
    return isinstance(values, str) or pd.api.types.is_string_dtype(values)
