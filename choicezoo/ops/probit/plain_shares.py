"""Every member's probability under ``plain``, from one grid of utilities.

With F the distribution function of the largest utility, P(d) = ∫ F(x) φ(x − v_d) / Φ(x − v_d) dx.
F is the same for all members, so the work is linear in their number.
"""

import math

import numpy as np

from choicezoo.ops import lanes
from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import inline, is_finite, kernel
from choicezoo.ops.probit.plain import FIRST, NODES, SPACING, cdf_at_nodes, log_chosen

# How far a member may trail the best: for the upper nodes alone, for all of them, and in the table.
_NEAR = 3.0
_FAR = 22.0
_MOST = 26.0


@kernel
def _plain_shares(utility: np.ndarray, members: np.ndarray) -> tuple[np.ndarray]:
    """utility, members: (N, J). A row is NaN if a utility is not finite."""
    N, J = utility.shape
    shares, work, spare = np.zeros((N, J)), np.empty((J, NODES)), np.empty((7, J))
    for n in range(N):
        best, worst, check = -np.inf, np.inf, 0.0
        for j in range(J):
            check += utility[n, j]
            if members[n, j]:
                best, worst = max(best, utility[n, j]), min(worst, utility[n, j])
        if not is_finite(check):
            shares[n] = np.nan
            continue
        for k in range(2 if best - worst < _NEAR else 4):  # interleaved passes, and two lower down
            first = SPACING * (FIRST + k % 2 / 2 - k // 2 * NODES)
            _add_pass(utility, members, n, best, first, work, shares)
        total = 0.0
        for j in range(J):
            total += shares[n, j]
        for j in range(J):
            if members[n, j] and best - utility[n, j] > _FAR:
                shares[n, j] = math.exp(log_chosen(utility, members, n, j, work, spare))
            elif members[n, j]:
                shares[n, j] /= total
    return (shares,)


@inline
def _add_pass(
    utility: np.ndarray,
    members: np.ndarray,
    n: int,
    best: float,
    first: float,
    work: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Add each member's integrand, at the nodes from ``best + first``, to row n of ``shares``."""
    all_below = lanes.spread(1.0)
    for j in range(utility.shape[1]):
        if members[n, j]:
            below, density = cdf_at_nodes(first + min(best - utility[n, j], _MOST), 6)
            all_below = all_below * below
            lanes.store(work, (j, 0), density / below)
    for j in range(utility.shape[1]):
        if members[n, j]:
            shares[n, j] += lanes.total(all_below * lanes.load(work, (j, 0)))


plain_shares = KernelOp(_plain_shares, "nj #nj", "nj")
