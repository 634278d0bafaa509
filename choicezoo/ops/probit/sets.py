"""Probabilities of consideration sets under a multivariate probit.

Alternative j is in the set if index_j + ε_j > 0, where ε ~ N(0, chol chol') has unit variances.
An index of −inf marks an unavailable alternative, and +inf one that is always considered.
"""

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from choicezoo.ops.base import Tensor
from choicezoo.ops.incidence import log_normal_cdf
from choicezoo.ops.probit.ghk import log_orthant


def log_cdf(x: Tensor) -> Tensor:
    """log Φ, with a gradient that stays finite at ±inf."""
    x = pt.as_tensor(x)
    return log_normal_cdf(x.ravel()).reshape(x.shape)


def log_nonempty(index: Tensor, chol: Tensor | None = None) -> Tensor:
    """log P(the set is not empty), over the last axis. Entries are independent by default."""
    log_empty = _log_pattern(index, pt.zeros(index.shape, dtype="int8"), chol)
    # Where the empty set is all but certain, 1 − P(empty) is lost to rounding, and the sum of the
    # alternatives' own probabilities is as good as exact.
    own = log_cdf(index)
    peak = disconnected_grad(own.max(axis=-1))
    log_sum = peak + pt.log(pt.exp(own - peak[..., None]).sum(axis=-1))
    return pt.where(log_sum < -20, log_sum, pt.log(-pt.expm1(pt.minimum(log_empty, -1e-12))))


def log_set_probability(sets: Tensor, index: Tensor, chol: Tensor | None = None) -> Tensor:
    """log P(set | not empty) for each row. sets, index: (N, J)."""
    conditional = _log_pattern(index, sets, chol) - log_nonempty(index, chol)
    return pt.where(pt.any(sets, axis=-1), conditional, -np.inf)


def _log_pattern(index: Tensor, sets: Tensor, chol: Tensor | None) -> Tensor:
    if chol is None:
        return log_cdf(pt.where(sets, index, -index)).sum(axis=-1)
    return log_orthant(index, chol, sets[:, None, :])[:, 0]
