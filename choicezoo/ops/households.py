"""x'β with a β for each household."""

import numpy as np

from choicezoo.ops.base import LinearOp, Tensor
from choicezoo.ops.jit import kernel
from choicezoo.support import runs


@kernel
def _multiply(coefficients: np.ndarray, terms: np.ndarray, starts: np.ndarray) -> tuple[np.ndarray]:
    """coefficients: (H, K). terms: (K, M). Household h has cells starts[h] to starts[h + 1]."""
    result = np.zeros(terms.shape[1])
    for h in range(len(coefficients)):
        first, last = np.uint64(starts[h]), np.uint64(starts[h + 1])  # unsigned, to vectorize
        for k in range(len(terms)):
            coefficient = coefficients[h, k]
            for m in range(first, last):
                result[m] += coefficient * terms[k, m]
    return (result,)


@kernel
def _multiply_back(
    cotangent: np.ndarray, coefficients: np.ndarray, terms: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray]:
    result = np.empty(coefficients.shape)
    for h in range(len(coefficients)):
        first, last = np.uint64(starts[h]), np.uint64(starts[h + 1])
        for k in range(len(terms)):
            total = 0.0
            for m in range(first, last):
                total += cotangent[m] * terms[k, m]
            result[h, k] = total
    return (result,)


_multiply_op = LinearOp(_multiply, "hk km #s", "m", transpose=_multiply_back)


def household_linear(terms: np.ndarray, coefficients: Tensor, household: np.ndarray) -> Tensor:
    """terms: (N, J, K). coefficients: (H, K), with a static shape. household: (N,), sorted."""
    N, J, K = terms.shape
    starts = J * runs.edges(household, coefficients.type.shape[0])
    return _multiply_op(coefficients, terms.reshape(N * J, K).T.copy(), starts).reshape((N, J))
