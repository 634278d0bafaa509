"""A correlation matrix as its canonical partial correlations.

Entry (i, j), for j < i, is the correlation of i and j given the variables before j. Any values
between −1 and 1 give a valid matrix, and under the LKJ distribution they are independent
(Lewandowski, Kurowicka and Joe, 2009). Here they are rescaled to lie between 0 and 1, and listed
row by row. We use them as PyMC's own ``LKJCorr`` returns different things in versions 5 and 6.
"""

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops.base import Tensor


def lkj_shapes(size: int, eta: float) -> np.ndarray:
    """Under LKJ(eta), each rescaled partial correlation is Beta(a, a), with a as returned."""
    return eta + (size - 2 - np.tril_indices(size, -1)[1]) / 2


def to_cholesky(rescaled: Tensor, size: int) -> Tensor:
    """The matrix's lower Cholesky factor."""
    partial = pt.zeros((size, size))[np.tril_indices(size, -1)].set(2 * rescaled - 1)
    log_unexplained = pt.log1p(-(partial**2)) @ np.triu(np.ones((size, size)), 1)
    return (partial + np.eye(size)) * pt.exp(log_unexplained / 2)


def from_cholesky(chol: np.ndarray) -> np.ndarray:
    """The inverse of ``to_cholesky``, on arrays."""
    unexplained = np.cumsum(chol[:, ::-1] ** 2, axis=1)[:, ::-1]
    lower = np.tril_indices(len(chol), -1)
    return (chol[lower] / np.sqrt(unexplained[lower]) + 1) / 2
