"""Work on short rows, where NumPy's own is several times slower, above all in gradients."""

import math

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops.base import KernelOp, LinearOp, Tensor
from choicezoo.ops.jit import kernel


@kernel
def _take(array: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray]:
    """array: (M, K). rows: (N,)."""
    result = np.empty((len(rows), array.shape[1]))
    for n, row in enumerate(rows):
        for k in range(array.shape[1]):
            result[n, k] = array[row, k]
    return (result,)


@kernel
def _put(cotangent: np.ndarray, array: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray]:
    result = np.zeros(array.shape)
    for n, row in enumerate(rows):
        for k in range(array.shape[1]):
            result[row, k] += cotangent[n, k]
    return (result,)


_take_op = LinearOp(_take, "mk #n", "nk", transpose=_put)


def take_rows(array: Tensor, rows: Tensor) -> Tensor:
    """``array[rows]``, as floats."""
    array = pt.as_tensor(array)
    flat = _take_op(array.flatten(2) if array.ndim > 1 else array[:, None], rows)
    return flat.reshape((rows.shape[0], *array.shape[1:]))


@kernel
def _log_sum_exp(terms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each row, and its derivatives."""
    N, S = terms.shape
    value, slope = np.full(N, -np.inf), np.zeros((N, S))
    for n in range(N):
        peak, total = -np.inf, 0.0
        for s in range(S):
            peak = peak if terms[n, s] < peak or np.isnan(peak) else terms[n, s]
        if peak != -np.inf:
            for s in range(S):
                slope[n, s] = math.exp(terms[n, s] - peak)
                total += slope[n, s]
            for s in range(S):
                slope[n, s] /= total
            value[n] = peak + math.log(total)
    return value, slope


log_sum_exp = KernelOp(_log_sum_exp, "ns", "n ns", derivatives=(0,))
