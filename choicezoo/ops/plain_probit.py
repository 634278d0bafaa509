"""The integral of ``quadrature`` for a known set and equal error scales, several times faster.

Every rival's factor Φ(v_d − v_k + u) is then needed at evenly spaced points, which lie side by side
in a table. Hierarchical models spend most of their time here.
"""

import math

import numpy as np
from scipy import special

from choicezoo.ops import tail
from choicezoo.ops.base import KernelOp, Tensor
from choicezoo.ops.jit import helper, inline, kernel

NODES, _SPACING, _FIRST = 32, 0.35, -14  # the nodes run from −4.9 to 5.95, before any shift
_PHASES, _REACH = 16, 96  # the table's points within a spacing, and its spacings on either side
_MOST_BEHIND, _MOST_AHEAD = 10.0, 14.0  # the chosen alternative's utility, against a rival's


def _taylor_table() -> np.ndarray:
    """(phase, power, column): Taylor coefficients of Φ. Those of the first power are φ."""
    x = _SPACING * (np.arange(-_REACH, _REACH) + np.arange(_PHASES)[:, None] / _PHASES)
    density = np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
    powers = [special.eval_hermitenorm(k, -x) * density / math.factorial(k + 1) for k in range(4)]
    return np.stack([special.ndtr(x), *powers], axis=1)


_TABLE = _taylor_table()


@inline
def log_chosen(
    utility: np.ndarray, members: np.ndarray, n: int, d: int, work: np.ndarray, spare: np.ndarray
) -> float:
    """log P(d is chosen on occasion n), for a member d. utility, members: (N, J).

    work: (J + 1, NODES), whose width must reach the kernel as data: given a constant, the compiler
    unrolls these loops and does not vectorize them. spare: (7, J). Its first row receives the
    derivative in each rival's lead.
    """
    J, nodes, behind = utility.shape[1], work.shape[1], 0.0
    for j in range(J):
        behind = max(behind, utility[n, j] - utility[n, d] if members[n, j] else 0.0)
    if behind > _MOST_BEHIND:
        return _log_far_behind(utility[n], members[n], d, spare)

    # The nodes shift toward the integrand's peak if the chosen alternative trails.
    first, total = _REACH + _FIRST + int(0.6 * behind / _SPACING), 0.0
    for q in range(nodes):
        work[J, q] = _SPACING * _TABLE[0, 1, np.uint64(first + q)]
    for j in range(J):
        if j != d and members[n, j]:
            position = min(utility[n, d] - utility[n, j], _MOST_AHEAD) * (_PHASES / _SPACING)
            nearest = math.floor(position + 0.5)
            phase, column = np.uint64(nearest % _PHASES), first + nearest // _PHASES
            for q in range(nodes):
                factor, density = _cdf(phase, np.uint64(column + q), position - nearest)
                work[J, q] *= factor
                work[j, q] = density / factor
    for q in range(nodes):
        total += work[J, q]
    for j in range(J):
        pull = 0.0
        if j != d and members[n, j]:
            for q in range(nodes):
                pull += work[J, q] * work[j, q]
        spare[0, j] = pull / total
    return math.log(total)


@inline
def _cdf(phase: int, column: int, beyond: float) -> tuple[float, float]:
    """Φ and φ, a fraction of a phase ``beyond`` a point of the table."""
    t, a, b = beyond * (_SPACING / _PHASES), _TABLE[phase, 1, column], _TABLE[phase, 2, column]
    c, d = _TABLE[phase, 3, column], _TABLE[phase, 4, column]
    value = _TABLE[phase, 0, column] + t * (a + t * (b + t * (c + t * d)))
    return value, a + t * (2 * b + t * (3 * c + t * 4 * d))


@helper
def _log_far_behind(utility: np.ndarray, members: np.ndarray, d: int, spare: np.ndarray) -> float:
    J = len(utility)
    for k in range(J):  # from the chosen alternative round
        spare[0, k], spare[1, k] = utility[d] - utility[(d + k) % J], 1.0
        spare[2, k] = np.inf if members[(d + k) % J] else -np.inf
    value = tail.log_chosen(spare[0], spare[1], spare[2], spare[3:])
    for k in range(J):
        spare[0, (d + k) % J] = spare[3, k]
    return value


@kernel
def _log_plain_probit(
    utility: np.ndarray, members: np.ndarray, choice: np.ndarray, nodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    N, J = utility.shape
    value, slope = np.full(N, -np.inf), np.zeros((N, J))
    work, spare = np.empty((J + 1, nodes[0])), np.empty((7, J))
    for n in range(N):
        d, check = choice[n], 0.0
        for j in range(J):
            check += utility[n, j]
        if 0 <= d < J and members[n, d] and math.isfinite(check):
            value[n] = log_chosen(utility, members, n, d, work, spare)
            for j in range(J):
                slope[n, j] -= spare[0, j]
                slope[n, d] += spare[0, j]
    return value, slope


_op = KernelOp(_log_plain_probit, "nj #nj #n #i", "n nj", derivatives=(0,))


def log_plain_probit(utility: Tensor, members: Tensor, choice: Tensor) -> Tensor:
    """log P(choice | set) for each row. utility, members: (N, J)."""
    return _op(utility, members, choice, np.array([NODES]))
