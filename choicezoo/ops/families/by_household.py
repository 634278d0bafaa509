"""A family's kernel on blocks of households, with a household in each vector lane.

A *row* is one occasion of each of a block's households. Its products are x'β plus an offset.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.ops import lanes
from choicezoo.ops.families.base import Family, log_probability, new_scratch
from choicezoo.ops.jit import inline, kernel
from choicezoo.ops.lanes import WIDTH, if_less, load, maximum, spread, store
from choicezoo.ops.precision import Precision


class Rows(NamedTuple):
    """Only the E *entries* (product, coefficient) whose terms are not always 0 are kept."""

    first_row: np.ndarray  # (B + 1,), of each block
    terms: np.ndarray  # (R, E, WIDTH)
    first_entry: np.ndarray  # (C + 1,), of each product
    coefficient: np.ndarray  # (E,)
    offset: np.ndarray  # (R, C, WIDTH). That of a utility is −inf outside the set.
    choice: np.ndarray  # (R, WIDTH), as floats. It is −1 once a household has no more occasions.


@kernel
def log_likelihood(
    family: Family, beta: np.ndarray, rows: Rows, precision: Precision, by_row: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each household's (B, WIDTH), and its gradient in beta (B, K, WIDTH).

    With ``by_row`` the gradient is that of each occasion: (R, K, WIDTH).
    """
    B, K, _ = beta.shape
    value = np.empty((B, WIDTH))
    gradient = lanes.zeros((len(rows.choice) if by_row else B, K, WIDTH))
    products = lanes.zeros((len(rows.first_entry) - 1, WIDTH))
    scratch = new_scratch(family.J, precision)
    for b in range(B):
        total = spread(0.0)
        for r in range(rows.first_row[b], rows.first_row[b + 1]):
            choice = load(rows.choice, (r,))
            _multiply(rows, r, beta[b], products)
            own = log_probability(family, products, maximum(choice, 0), scratch)
            total += if_less(choice, 0, 0, own)
            _multiply_back(rows, r, products, gradient[r if by_row else b])
        store(value, (b,), total)
    return value, gradient


@inline
def _multiply(rows: Rows, r: int, beta: np.ndarray, products: np.ndarray) -> None:
    for c in range(len(products)):
        product = load(rows.offset, (r, c))
        for e in range(rows.first_entry[c], rows.first_entry[c + 1]):
            product += load(rows.terms, (r, e)) * load(beta, (rows.coefficient[e],))
        store(products, (c,), product)


@inline
def _multiply_back(rows: Rows, r: int, slopes: np.ndarray, gradient: np.ndarray) -> None:
    for c in range(len(slopes)):
        slope = if_less(load(rows.choice, (r,)), 0, 0, load(slopes, (c,)))
        for e in range(rows.first_entry[c], rows.first_entry[c + 1]):
            k = rows.coefficient[e]
            store(gradient, (k,), load(gradient, (k,)) + slope * load(rows.terms, (r, e)))
