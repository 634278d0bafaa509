"""A stage's x'β, from a design's terms and the coefficients."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.ops.households import household_linear
from choicezoo.ops.sparse import sparse_product
from choicezoo.parameters.base import Theta
from choicezoo.parameters.decays import faded


def linear(stage: str, design: Design, theta: Theta, rows: Any = slice(None)) -> Tensor:
    """A stage's x'β for each occasion and alternative, with the household's own β if it has one.

    That of incidence has one column.
    """
    terms = design.terms[stage][rows]
    terms = terms if terms.ndim == 3 else terms[:, None, :]
    N, J, K = terms.shape

    def part(columns: Any) -> Tensor:
        x = terms[:, :, columns]
        if (own := theta.get(f"{stage}_household")) is None:
            return _product(x.reshape(N * J, -1), pt.as_tensor(theta[stage])[columns]).reshape(
                (N, J)
            )
        own = pt.specify_shape(pt.as_tensor(own)[:, columns], (len(design.households), x.shape[2]))
        return household_linear(x, own, design.household[rows])

    if not (groups := design.decaying[stage]):
        return part(slice(None))
    parts = [part(each.columns) * faded(each, design, theta)[rows, :J] for each in groups]
    fixed = [k for k in range(K) if not any(k in each.columns for each in groups)]
    return sum(parts, part(fixed) if fixed else 0)


def _product(matrix: np.ndarray, vector: Tensor) -> Tensor:
    if np.count_nonzero(matrix) > matrix.size / 8:
        return pt.dot(np.asfortranarray(matrix), vector)  # which BLAS multiplies faster
    rows, columns = map(np.ascontiguousarray, np.nonzero(matrix))  # many alternatives' constants
    return sparse_product(vector, matrix[rows, columns], columns, rows, np.array([len(matrix)]))


def linear_at(stage: str, design: Design, theta: Theta, cells: np.ndarray) -> Tensor:
    """``linear(...)[cells]``, at a cost that follows the terms that are not 0 in those cells."""
    terms = design.terms[stage][cells]
    own = theta.get(f"{stage}_household")
    (M, K) = terms.shape
    (rows, columns) = np.nonzero(cells)
    coefficients = pt.as_tensor(theta[stage] if own is None else own).ravel()
    first = K * design.household[rows] * (own is not None)

    def part(places: list[int]) -> Tensor:
        m, k = np.nonzero(terms * np.isin(range(K), places))
        return sparse_product(coefficients, terms[m, k], first[m] + k, m.copy(), np.array([M]))

    groups = design.decaying[stage]
    parts = [part(x.columns) * faded(x, design, theta)[rows, columns] for x in groups]
    return sum(parts, part([k for k in range(K) if not any(k in x.columns for x in groups)]))
