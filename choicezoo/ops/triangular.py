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


@inline
def solve_lower(chol: np.ndarray, vector: np.ndarray) -> None:
    """Multiply by the inverse of chol, in place."""
    for i in range(len(vector)):
        for k in range(i):
            vector[i] -= chol[i, k] * vector[k]
        vector[i] /= chol[i, i]


@inline
def solve_upper(chol: np.ndarray, vector: np.ndarray) -> None:
    """Multiply by the inverse of its transpose, in place."""
    for i in range(len(vector) - 1, -1, -1):
        vector[i] /= chol[i, i]
        for k in range(i):
            vector[k] -= chol[i, k] * vector[i]
