"""Cholesky factors of small matrices, for use inside kernels. They give NaN, and never raise."""

import numpy as np

from choicezoo.ops.jit import inline, kernel


@inline
def factor(matrix: np.ndarray, chol: np.ndarray) -> None:
    """Cholesky's factor, from the lower triangle."""
    for j in range(len(matrix)):
        for i in range(j, len(matrix)):
            rest = matrix[i, j]
            for k in range(j):
                rest -= chol[i, k] * chol[j, k]
            chol[i, j] = rest / chol[j, j] if i > j else np.sqrt(rest)


@kernel
def invert_lower(chol: np.ndarray) -> np.ndarray:
    result = np.eye(len(chol))
    for j in range(len(chol)):
        for i in range(j, len(chol)):
            for k in range(j, i):
                result[i, j] -= chol[i, k] * result[k, j]
            result[i, j] /= chol[i, i]
    return result


@kernel
def factor_each(matrices: np.ndarray) -> np.ndarray:
    chols = np.zeros(matrices.shape)
    for c in range(len(matrices)):
        factor(matrices[c], chols[c])
    return chols
