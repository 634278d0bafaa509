"""``offset(x)``: a term whose coefficient is 1."""

import ast
from collections.abc import Sequence

import numpy as np
import pandas as pd

from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.factors import Factor
from choicezoo.data.formulas.syntax import Written
from choicezoo.data.panel import Panel


def inside_offset(term: Sequence[Written]) -> Written | None:
    """x, if the term is offset(x)."""
    match [each.tree for each in term]:
        case [ast.Call(ast.Name("offset"), [inner], [])]:
            return Written(ast.unparse(inner), inner)
    return None


def total(factors: Sequence[Factor], panel: Panel, occasions: np.ndarray) -> np.ndarray:
    """(N, J, 1): 0 for the outside option, and where unavailable."""
    cells = Cells(panel, occasions)
    result = np.zeros((*cells.mask.shape, 1))
    for each in factors:
        if not pd.api.types.is_float_dtype(values := each.values(cells)) or each.estimates_decay:
            raise ValueError(
                f"offset({each.source}) must be a known number for each alternative. Give it a "
                "column of numbers, and any decay."
            )
        result[cells.mask, 0] += values.to_numpy()
    return result
