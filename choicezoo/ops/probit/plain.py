"""The integral of ``quadrature`` for a known set and equal error scales, several times faster.

Every rival's factor Φ(v_d − v_k + u) is then needed at evenly spaced points, which lie side by side
in a table. One pass over the nodes is enough unless several rivals are close, which sharpens the
integrand: then a second takes the points halfway between. Hierarchical models spend most of their
time here.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from choicezoo.ops import lanes
from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import helper, inline, is_finite, kernel
from choicezoo.ops.probit import tail

# the nodes run from −4.9 to 5.6, before any shift
NODES = lanes.WIDTH
SPACING = 0.7
FIRST = -7
# the table's points within a spacing, and its spacings on either side
_PHASES = 16
_REACH = 48
# the chosen alternative's utility, against a rival's
MOST_BEHIND = 10.0
_MOST_AHEAD = 14.0
_CROWD = 14.0  # below which one pass errs by less than 1e-5: a rival that ties counts 5


def _taylor_table() -> np.ndarray:
    """(phase, power, column): Taylor coefficients of Φ. Those of the first power are φ."""
    x = SPACING * (np.arange(-_REACH, _REACH) + np.arange(_PHASES)[:, None] / _PHASES)
    density = np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
    powers = [special.eval_hermitenorm(k, -x) * density / math.factorial(k + 1) for k in range(6)]
    return np.stack([special.ndtr(x), *powers], axis=1)


_TABLE = _taylor_table()


@inline
def log_chosen(
    utility: np.ndarray, members: np.ndarray, n: int, d: int, work: Any, spare: np.ndarray
) -> float:
    """log P(d is chosen on occasion n), for a member d. utility, members: (N, J).

    work: (J, NODES). spare: (7, J), whose first row receives the derivative in each rival's lead.
    With None for ``work`` it does not, which is faster.
    """
    J, (behind, passes) = utility.shape[1], survey(utility, members, n, d)
    for i in range(J):
        spare[0, i] = 0.0
    if behind > MOST_BEHIND:
        return _log_far_behind(utility[n], members[n], d, spare)

    start, total = first_node(behind), 0.0
    for turn in range(passes):
        first, integrand = nodes(start, turn)
        for k in range(1, J):  # from the chosen alternative round, which spares a branch
            j = np.uint64(d + k - J * (d + k >= J))
            if members[n, j]:
                factor, density = beaten(first, utility[n, d] - utility[n, j])
                integrand = integrand * factor
                if work is not None:
                    lanes.store(work, (j, 0), density / factor)
        total += lanes.total(integrand)
        if work is not None:
            for k in range(1, J):
                j = np.uint64(d + k - J * (d + k >= J))
                if members[n, j]:
                    spare[0, j] += lanes.total(integrand * lanes.load(work, (j, 0)))
    if work is not None:
        for i in range(J):
            spare[0, i] /= total
    return math.log(total * SPACING / passes)


@inline
def survey(utility: np.ndarray, members: np.ndarray, n: int, d: int) -> tuple[float, int]:
    """How far d trails the best of its rivals, and how many passes over the nodes it needs."""
    behind = crowd = 0.0
    for i in range(utility.shape[1]):
        is_rival = (members[n, i] != 0) & (i != d)
        gap = utility[n, i] - utility[n, d] if is_rival else -_MOST_AHEAD
        behind, crowd = max(behind, gap), crowd + min(max(gap + 5, 0.0), 7.0)
    return behind, 1 if crowd < _CROWD else 2


@inline
def first_node(behind: float) -> int:
    """In spacings. The nodes shift toward the integrand's peak if the chosen alternative trails."""
    return FIRST + int(0.6 * behind / SPACING + 0.25)


@inline
def nodes(start: int, turn: int) -> tuple[float, Any]:
    """A pass's first node, and φ at all of its nodes. ``start`` is in spacings."""
    density = lanes.load(_TABLE, (turn * _PHASES // 2, 1, _REACH + start))
    return SPACING * (start + turn / 2), density


@inline
def beaten(first: float, lead: float) -> tuple[Any, Any]:
    """At each node, the chance of beating a rival, and its derivative in the lead."""
    return cdf_at_nodes(first + min(lead, _MOST_AHEAD))


@inline
def cdf_at_nodes(first: float, degree: int = 4) -> tuple[Any, Any]:
    """Φ and φ, as lanes, at evenly spaced points from ``first``. All must lie within ±33.

    A ``degree`` of 6 keeps φ's relative error below 1e-5 out to 19, and one of 4 out to 5.
    """
    position = (first / SPACING + _REACH) * _PHASES
    nearest = np.uint64(position + 0.5)  # unsigned, which spares a check at each load
    t = lanes.spread((position - nearest) * (SPACING / _PHASES))
    phase, column = nearest % np.uint64(_PHASES), nearest // np.uint64(_PHASES)
    slope = lanes.load(_TABLE, (phase, degree, column))
    value = slope * t + lanes.load(_TABLE, (phase, degree - 1, column))
    for power in range(degree - 2, -1, -1):
        value, slope = value * t + lanes.load(_TABLE, (phase, power, column)), slope * t + value
    return value, slope


@helper
def _log_far_behind(utility: np.ndarray, members: np.ndarray, d: int, spare: np.ndarray) -> float:
    J = len(utility)
    for k in range(J):  # from the chosen alternative round
        spare[0, k], spare[1, k] = utility[d] - utility[(d + k) % J], 1.0
        spare[2, k] = np.inf if members[(d + k) % J] else -np.inf
    value = tail.log_chosen(spare[0, :J], spare[1, :J], spare[2, :J], spare[3:])
    for k in range(J):
        spare[0, (d + k) % J] = spare[3, k]
    return value


@kernel
def _log_plain_probit(
    utility: np.ndarray, members: np.ndarray, choice: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    N, J = utility.shape
    value, slope = np.full(N, -np.inf), np.zeros((N, J))
    work, spare = lanes.zeros((J, NODES)), np.empty((7, J))
    for n in range(N):
        d, check = choice[n], 0.0
        for j in range(J):
            check += utility[n, j]
        if 0 <= d < J and members[n, d] and is_finite(check):
            value[n] = log_chosen(utility, members, n, d, work, spare)
            pull = 0.0
            for j in range(J):
                slope[n, j], pull = -spare[0, j], pull + spare[0, j]
            slope[n, d] = pull
    return value, slope


#: log P(choice | set) for each row of utility and members.
log_plain_probit = KernelOp(_log_plain_probit, "nj #nj #n", "n nj", derivatives=(0,))
