"""The integral of ``quadrature`` for equal error scales, from the table of ``plain``."""

import math
from typing import NamedTuple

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
_FEW, _CROWD = 4, 9.0  # one pass errs by less than 1e-5 up to so many rivals, and so much bending
_ROWS = 32  # at a time


class Cells(NamedTuple):
    """Some occasions, each array (N, J)."""

    utility: np.ndarray
    entry: np.ndarray  # the index of consideration
    inside: np.ndarray  # π
    outside: np.ndarray  # 1 − π
    density: np.ndarray  # the slope of π
    d_utility: np.ndarray  # these two are results, and start at 0
    d_index: np.ndarray


@kernel
def _log_equal_probit(
    utility: np.ndarray, index: np.ndarray, choice: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log P(choice), and its derivatives. utility, index: (N, J)."""
    N, J = utility.shape
    value, d_utility, d_index = np.empty(N), np.zeros((N, J)), np.zeros((N, J))
    work, spare, odds = lanes.zeros((2, J, NODES)), np.empty((7, J)), np.empty((3, _ROWS, J))
    for first in range(0, N, _ROWS):
        rows = slice(first, first + _ROWS)
        fill_chances(index[rows].reshape(-1), odds.reshape(3, -1))
        chances = odds[0], odds[1], odds[2]
        cells = Cells(utility[rows], index[rows], *chances, d_utility[rows], d_index[rows])
        for n, d in enumerate(choice[rows]):
            value[first + n] = log_chosen(cells, n, d, work, spare)
    return value, d_utility, d_index


@inline
def fill_chances(index: np.ndarray, odds: np.ndarray) -> None:
    """The rows of ``odds`` receive ``inside``, ``outside`` and ``density`` of a flat index."""
    for i in range(len(index)):
        lesser, odds[2, i] = cdf(-abs(index[i]))
        odds[0, i] = 1 - lesser if index[i] > 0 else lesser
        odds[1, i] = lesser if index[i] > 0 else 1 - lesser


@inline
def log_chosen(c: Cells, n: int, d: int, work: np.ndarray, spare: np.ndarray) -> float:
    """log P(d is chosen on occasion n). work: (2, J, NODES). spare: (7, J)."""
    J = c.utility.shape[1]
    if not (0 <= d < J and c.entry[n, d] > -np.inf):
        return -np.inf
    is_valid, crowd = True, 0.0
    for j in range(J):
        is_valid &= is_finite(c.utility[n, j]) & (not math.isnan(c.entry[n, j]))
        crowd += (j != d) * c.inside[n, j] * min(max(c.utility[n, j] - c.utility[n, d] + 5, 0), 5)
    if not is_valid:
        return -np.inf

    total, spacing = 0.0, SPACING / 2
    for k in range(4):  # two interleaved passes, and two more further up if they are needed
        if k == 1 and J <= _FEW + 1 and crowd < _CROWD and total * SPACING > _SMALL:
            spacing = SPACING
            break
        if k == 2 and total * spacing > _SMALL:
            break
        total += _add_pass(c, n, d, SPACING * (FIRST + k % 2 / 2 + k // 2 * NODES), work)
    joint = total * spacing * c.inside[n, d]
    if not joint > TINY:
        return _log_unlikely(c.utility[n], c.entry[n], d, spare, c.d_utility[n], c.d_index[n])

    empty, nonempty, pull = 1.0, 0.0, 0.0
    for j in range(J):
        empty, nonempty = empty * c.outside[n, j], nonempty + empty * c.inside[n, j]
    c.d_index[n, d] = total / c.inside[n, d]
    for j in range(J):
        c.d_utility[n, j] *= -c.inside[n, j] / total
        pull -= c.d_utility[n, j]
        by_chance = c.d_index[n, j] / total - empty / (c.outside[n, j] * nonempty)
        c.d_index[n, j] = c.density[n, j] * by_chance
    c.d_utility[n, d] = pull
    return math.log(joint / nonempty)


@inline
def _add_pass(c: Cells, n: int, d: int, first: float, work: np.ndarray) -> float:
    """The integrand's sum over the nodes from ``first``. It adds to the sums of its derivatives."""
    J, integrand = c.utility.shape[1], cdf_at_nodes(first)[1]
    for k in range(1, J):  # from the chosen alternative round, which spares a branch
        j = np.uint64(d + k - J * (d + k >= J))
        if c.entry[n, j] > -np.inf:
            lead = min(max(c.utility[n, d] - c.utility[n, j], -_MOST_BEHIND), _MOST_AHEAD)
            beaten, height = cdf_at_nodes(first + lead)
            factor = c.outside[n, j] + c.inside[n, j] * beaten
            integrand, reciprocal = integrand * factor, 1 / factor
            lanes.store(work, (0, j, 0), height * reciprocal)
            lanes.store(work, (1, j, 0), (beaten - 1) * reciprocal)
    for k in range(1, J):
        j = np.uint64(d + k - J * (d + k >= J))
        if c.entry[n, j] > -np.inf:
            c.d_utility[n, j] += lanes.total(integrand * lanes.load(work, (0, j, 0)))
            c.d_index[n, j] += lanes.total(integrand * lanes.load(work, (1, j, 0)))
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
    value = tail.log_chosen(spare[0, :J], spare[1, :J], spare[2, :J], spare[3:])
    d_utility[d], d_index[d] = 0.0, spare[5, 0]
    for k in range(1, J):
        d_utility[(d + k) % J], d_index[(d + k) % J] = -spare[3, k], spare[5, k]
        d_utility[d] += spare[3, k]
    return value


log_equal_probit = KernelOp(_log_equal_probit, "nj nj #n", "n nj nj", derivatives=(0, 1))
