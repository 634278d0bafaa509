"""Every member's probability under ``plain``, from one grid of utilities.

With F the distribution function of the largest utility, P(d) = ∫ F(x) φ(x − v_d) / Φ(x − v_d) dx.
F is the same for all members, so the work is linear in their number.
"""

import math
from typing import Any

import numpy as np

from choicezoo.ops import lanes
from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import inline, is_finite, kernel
from choicezoo.ops.normal import LOG_SQRT_2PI
from choicezoo.ops.probit.plain import FIRST, NODES, SPACING, cdf_at_nodes, log_chosen

# How far a member may trail the best: for the lower nodes, and in the table.
_FAR = 22.0
_MOST = 26.0
_STEP = SPACING / 2  # between the nodes, of which a window has 32
_LOWEST = SPACING * FIRST
_HIGHEST = _LOWEST + _STEP * (2 * NODES - 1)
# The sum of φ over the nodes that are lost at the top, when all move down by so many steps.
_TOPMOST = _HIGHEST - _STEP * np.arange(16)
_LOST = np.append(0, np.exp(-(_TOPMOST**2) / 2 - LOG_SQRT_2PI).cumsum())


@kernel
def _plain_shares(utility: np.ndarray, members: np.ndarray) -> tuple[np.ndarray]:
    """utility, members: (N, J). A row is NaN if a utility is not finite."""
    N, J = utility.shape
    shares, work, spare = np.zeros((N, J)), lanes.zeros((2, J, NODES)), np.empty((7, J))
    tops, steps, windows = np.empty(N), np.zeros(N, np.int64), np.zeros(N, np.int64)
    # Three short loops, as the processor can then work on several rows at once.
    for n in range(N):
        best, second, worst, leader, check = -np.inf, -np.inf, np.inf, 0, 0.0
        for j in range(J):
            check += utility[n, j]
            if members[n, j]:
                leader = j if utility[n, j] > best else leader
                second = max(second, min(best, utility[n, j]))
                best, worst = max(best, utility[n, j]), min(worst, utility[n, j])
        if not is_finite(check):
            shares[n] = np.nan
        elif best > -np.inf:
            tops[n] = best
            steps[n], windows[n] = _nodes(best - max(second, worst), best - worst)
            shares[n, leader] = _LOST[steps[n]]
    for n in range(N):
        for k in range(windows[n]):
            first = _LOWEST - _STEP * (steps[n] + 2 * NODES * k)
            _add_window(utility, members, n, tops[n], first, work, shares)
    for n in range(N):
        total = 0.0
        for j in range(J):
            total += shares[n, j]
        for j in range(J if windows[n] else 0):
            if members[n, j] and tops[n] - utility[n, j] > _FAR:
                shares[n, j] = math.exp(log_chosen(utility, members, n, j, None, spare))
            else:
                shares[n, j] /= total
    return (shares,)


@inline
def _nodes(nearest: float, farthest: float) -> tuple[int, int]:
    """How many steps the nodes move down, and how many windows it takes, given two members' lags.

    Each member's integrand may lose a few millionths of itself at either end. That of the last
    peaks halfway to the best, or higher if it must also beat a close second. Far enough above the
    second, only the best's is left, and it is φ.
    """
    depth = min(farthest / 2 + 3.4, (farthest + nearest) / 3 + 2.8, _MOST)
    steps = max(math.ceil((depth + _LOWEST) / _STEP), 0)
    if steps < len(_LOST) and _HIGHEST - _STEP * steps > 5 - 0.6 * nearest:
        return steps, 1
    return 0, 2


@inline
def _add_window(
    utility: np.ndarray,
    members: np.ndarray,
    n: int,
    best: float,
    first: float,
    work: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Add each member's integrand, at 32 nodes from ``best + first``, to row n of ``shares``."""
    even = odd = lanes.spread(1.0)  # F, at every second node
    for j in range(utility.shape[1]):
        if members[n, j]:
            x = first + min(best - utility[n, j], _MOST)
            even *= _factor(x, work, (0, j))
            odd *= _factor(x + _STEP, work, (1, j))
    for j in range(utility.shape[1]):
        if members[n, j]:
            both = even * lanes.load(work, (0, j)) + odd * lanes.load(work, (1, j))
            shares[n, j] += lanes.total(both)


@inline
def _factor(first: float, work: np.ndarray, place: tuple[int, int]) -> Any:
    """Φ at the nodes from ``first``. φ / Φ goes into ``work``."""
    below, density = cdf_at_nodes(first, 6)
    lanes.store(work, place, density / below)
    return below


plain_shares = KernelOp(_plain_shares, "nj #nj", "nj")
