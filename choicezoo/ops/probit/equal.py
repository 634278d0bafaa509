"""The integral of ``quadrature`` for equal error scales, from the table of ``plain``."""

import math

import numpy as np

from choicezoo.ops import lanes
from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import helper, inline, is_finite, kernel
from choicezoo.ops.normal import cdf
from choicezoo.ops.probit import tail
from choicezoo.ops.probit.plain import FIRST, NODES, SPACING, cdf_at_nodes
from choicezoo.ops.probit.quadrature import TINY

# the chosen alternative's utility, against a rival's
_MOST_BEHIND = 25.0
_MOST_AHEAD = 14.0
_SMALL = 0.01  # an integral below this needs nodes beyond the first sixteen


@kernel
def _log_equal_probit(
    utility: np.ndarray, index: np.ndarray, choice: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log P(choice), and its derivatives. utility, index: (N, J)."""
    N, J = utility.shape
    value, d_utility, d_index = np.full(N, -np.inf), np.zeros((N, J)), np.zeros((N, J))
    work, spare, odds = np.empty((2, J, NODES)), np.empty((7, J)), np.empty((3, J))
    inside, outside, density = odds[0], odds[1], odds[2]
    for n, d in enumerate(choice):
        is_valid = 0 <= d < J and index[n, d] > -np.inf
        for j in range(J):
            is_valid &= is_finite(utility[n, j]) & (not math.isnan(index[n, j]))
            lesser, density[j] = cdf(-abs(index[n, j]))
            inside[j] = 1 - lesser if index[n, j] > 0 else lesser
            outside[j] = lesser if index[n, j] > 0 else 1 - lesser
        if not is_valid:
            continue
        total = 0.0
        for k in range(4):  # two interleaved passes, and two more further up if they are needed
            if k == 2 and total * SPACING / 2 > _SMALL:
                break
            first = SPACING * (FIRST + k % 2 / 2 + k // 2 * NODES)
            total += _add_pass(utility, index, n, d, first, odds, work, d_utility, d_index)
        joint = total * SPACING / 2 * inside[d]
        if not joint > TINY:
            value[n] = _log_unlikely(utility[n], index[n], d, spare, d_utility[n], d_index[n])
            continue

        empty, nonempty, pull = 1.0, 0.0, 0.0
        for j in range(J):
            empty, nonempty = empty * outside[j], nonempty + empty * inside[j]
        value[n], d_index[n, d] = math.log(joint / nonempty), total / inside[d]
        for j in range(J):
            d_utility[n, j] *= -inside[j] / total
            pull -= d_utility[n, j]
            d_index[n, j] = density[j] * (d_index[n, j] / total - empty / (outside[j] * nonempty))
        d_utility[n, d] = pull
    return value, d_utility, d_index


@inline
def _add_pass(
    utility: np.ndarray,
    index: np.ndarray,
    n: int,
    d: int,
    first: float,
    odds: np.ndarray,
    work: np.ndarray,
    by_lead: np.ndarray,
    by_inclusion: np.ndarray,
) -> float:
    """The integrand's sum over the nodes from ``first``. It adds to the sums of its derivatives."""
    integrand = cdf_at_nodes(first)[1]
    for j in range(utility.shape[1]):
        if j != d and index[n, j] > -np.inf:
            lead = min(max(utility[n, d] - utility[n, j], -_MOST_BEHIND), _MOST_AHEAD)
            beaten, height = cdf_at_nodes(first + lead)
            factor = lanes.spread(odds[1, j]) + lanes.spread(odds[0, j]) * beaten
            integrand, reciprocal = integrand * factor, lanes.spread(1.0) / factor
            lanes.store(work, (0, j, 0), height * reciprocal)
            lanes.store(work, (1, j, 0), (beaten + lanes.spread(-1.0)) * reciprocal)
    for j in range(utility.shape[1]):
        if j != d and index[n, j] > -np.inf:
            by_lead[n, j] += lanes.total(integrand * lanes.load(work, (0, j, 0)))
            by_inclusion[n, j] += lanes.total(integrand * lanes.load(work, (1, j, 0)))
    return lanes.total(integrand)


@helper
def _log_unlikely(
    utility: np.ndarray,
    index: np.ndarray,
    d: int,
    spare: np.ndarray,
    d_utility: np.ndarray,
    d_index: np.ndarray,
) -> float:
    J = len(utility)
    for k in range(J):  # from the chosen alternative round
        j = (d + k) % J
        spare[0, k], spare[1, k], spare[2, k] = utility[d] - utility[j], 1.0, index[j]
    value = tail.log_chosen(spare[0], spare[1], spare[2], spare[3:])
    d_utility[d], d_index[d] = 0.0, spare[5, 0]
    for k in range(1, J):
        d_utility[(d + k) % J], d_index[(d + k) % J] = -spare[3, k], spare[5, k]
        d_utility[d] += spare[3, k]
    return value


log_equal_probit = KernelOp(_log_equal_probit, "nj nj #n", "n nj nj", derivatives=(0, 1))
