"""Probabilities of consideration sets, and of each alternative's being in one.

Alternative j is in the set if index_j + ε_j > 0, and no set is empty. The errors are logistic, or
normal with unit variances. An index of −inf marks an unavailable alternative, and +inf one that is
always considered.
"""

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from choicezoo.ops import normal
from choicezoo.ops.base import KernelOp, Tensor
from choicezoo.ops.jit import kernel


@kernel
def _log_cdf(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    value, slope = np.empty(len(x)), np.empty(len(x))
    for n in range(len(x)):
        value[n], slope[n] = normal.log_cdf(x[n])
    return value, slope


_log_cdf_op = KernelOp(_log_cdf, "n", "n n", derivatives=(0,))


def log_normal_cdf(x: Tensor) -> Tensor:
    """log Φ, with a gradient that stays finite at ±inf."""
    x = pt.as_tensor(x)
    return _log_cdf_op(x) if x.ndim == 1 else _log_cdf_op(x.ravel()).reshape(x.shape)


def log_logistic(x: Tensor) -> Tensor:
    return -pt.softplus(-pt.as_tensor(x))


def log_nonempty(log_inside: Tensor, log_empty: Tensor) -> Tensor:
    """From each alternative's log chance (N, J) of being in the set, and that (N,) of none."""
    # Where the empty set is all but certain, 1 − P(empty) is lost to rounding, and the sum of the
    # alternatives' own chances is as good as exact.
    peak = disconnected_grad(log_inside.max(axis=-1))
    log_sum = peak + pt.log(pt.exp(log_inside - peak[..., None]).sum(axis=-1))
    return pt.where(log_sum < -20, log_sum, pt.log(-pt.expm1(pt.minimum(log_empty, -1e-12))))


def inclusion(log_cdf: Callable[[Tensor], Tensor], index: Tensor) -> Tensor:
    """(N, J), for independent errors with this distribution."""
    log_inside = log_cdf(index)
    nonempty = log_nonempty(log_inside, log_cdf(-index).sum(axis=-1))
    return pt.minimum(pt.exp(log_inside - nonempty[..., None]), 1.0)


@kernel
def _sizes(chances: np.ndarray) -> tuple[np.ndarray]:
    """(N, J + 1): the probabilities of sets of 0 to J, if each enters on its own."""
    N, J = chances.shape
    sizes = np.zeros((N, J + 1))
    for n in range(N):
        sizes[n, 0] = 1.0
        for j, p in enumerate(chances[n]):
            for size in range(j + 1, 0, -1):
                sizes[n, size] = (1 - p) * sizes[n, size] + p * sizes[n, size - 1]
            sizes[n, 0] *= 1 - p
    return (sizes,)


set_sizes = KernelOp(_sizes, "nj", "ns")
