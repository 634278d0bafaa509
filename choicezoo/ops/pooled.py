"""x'β with one β for all, and a constant for each alternative, in one pass over the cells."""

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops.base import LinearOp, Tensor
from choicezoo.ops.jit import kernel


@kernel
def _multiply(values: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray]:
    """values: K coefficients, and then J constants. terms: (N, K, J)."""
    N, K, J = terms.shape
    result = np.empty((N, J))
    constants = values[K:]
    for n in range(N):
        for j in range(J):
            result[n, j] = constants[j]
        for k in range(K):
            coefficient = values[k]
            for j in range(J):
                result[n, j] += coefficient * terms[n, k, j]
    return (result,)


@kernel
def _multiply_back(
    cotangent: np.ndarray, values: np.ndarray, terms: np.ndarray
) -> tuple[np.ndarray]:
    N, K, J = terms.shape
    result = np.zeros(K + J)
    by_constant = result[K:]
    for n in range(N):
        for j in range(J):
            by_constant[j] += cotangent[n, j]
        for k in range(K):
            total = 0.0
            for j in range(J):
                total += cotangent[n, j] * terms[n, k, j]
            result[k] += total
    return (result,)


_multiply_op = LinearOp(_multiply, "v nkj", "nj", transpose=_multiply_back)


def pooled_linear(terms: np.ndarray, coefficients: Tensor, constants: Tensor) -> Tensor:
    """terms: (N, J, K). coefficients: (K,). constants: (J,)."""
    _, J, K = terms.shape
    values = pt.concatenate([pt.specify_shape(coefficients, K), pt.specify_shape(constants, J)])
    return _multiply_op(values, terms.transpose(0, 2, 1).copy())
