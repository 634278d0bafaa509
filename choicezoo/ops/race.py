"""Total shares when each alternative in turn takes new values, at a few times the cost of one rule.

In a *race*, each alternative draws a score on its own, and the highest wins. Alternative k stays
out with probability 1 − π_k, so its score has the distribution F_k(x) = 1 − π_k + π_k G(x − v_k).
With T = ∏ F, and a new F'_k in place of F_k, another alternative j wins with probability

    ∫ (T F'_k / F_k) (f_j / F_j) dx / P(the set is not empty).

One factor belongs to k and the other to j. So a product of two matrices sums this over nodes and
occasions, for all pairs. Normal errors have π = Φ(index), and Gumbel errors π = logistic(index).
"""

import math
from typing import Any

import numpy as np

from choicezoo.ops import lanes, normal_lanes
from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import helper, inline, is_finite, kernel
from choicezoo.ops.lanes import WIDTH, maximum
from choicezoo.ops.manski import manski
from choicezoo.ops.normal import LOG_SQRT_2PI, log_cdf
from choicezoo.ops.probit.general import probit
from choicezoo.ops.within_set import NORMAL

_STEPS = np.arange(float(WIDTH))
_COLUMNS = 33 * WIDTH  # nodes in one product, and so the most that an occasion may have
_OLD, _NEW = 0, 1


def _one_changed(
    errors: np.ndarray, count: np.ndarray, scale: np.ndarray, utility: np.ndarray, index: np.ndarray
) -> tuple[np.ndarray]:
    """(J + 1, J): the shares with each alternative changed, and then with none.

    count: (N,), how much each occasion counts. utility, index: (2, N, J), the old and the new.
    """
    table, left_out = _by_products(int(errors[0]), count, scale, utility, index)
    for n in np.flatnonzero(left_out).tolist():
        table += count[n] * _by_rule(errors[0], scale, utility, index, n)
    return (table,)


def _by_rule(
    errors: int, scale: np.ndarray, utility: np.ndarray, index: np.ndarray, n: int
) -> np.ndarray:
    """One occasion's table, from an integral for each row."""
    is_changed = np.eye(len(scale) + 1, len(scale), dtype=bool)
    v, c = (np.where(is_changed, each[_NEW, n], each[_OLD, n]) for each in (utility, index))
    if errors == NORMAL:
        return probit.kernel(v, scale, c[:, None], np.zeros((len(v), 1)))[0]
    return manski.kernel(v, c)[0]


@kernel
def _by_products(
    errors: int, count: np.ndarray, scale: np.ndarray, utility: np.ndarray, index: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """That table, and the occasions that it leaves out, as their values are too extreme."""
    _, N, J = utility.shape
    table, diagonal, left_out = np.zeros((J + 1, J)), np.zeros(J), np.ones(N, np.bool_)
    below, hazard = lanes.zeros((J + 1, _COLUMNS)), lanes.zeros((J, _COLUMNS))
    chances, sums, column = np.empty((2, J, 2)), lanes.zeros((3, J + 1, WIDTH)), 0
    for n in range(N):
        _fill_chances(errors, index, n, chances)
        low, step, nodes = _grid(errors, scale, utility, n, chances)
        if not nodes:
            continue
        if column + nodes > _COLUMNS:
            below[:, column:], column = 0.0, 0
            table += below @ hazard.T
        sums[:] = 0.0
        for i in range(0, nodes, WIDTH):
            x = (lanes.load(_STEPS, (0,)) + i) * step + low
            _add_nodes(errors, x, scale, utility, n, chances, below, hazard, column + i, sums)
        if _normalize(count[n], sums, below, column, nodes, diagonal):
            left_out[n], column = False, column + nodes
        else:
            hazard[:, column : column + nodes] = 0.0
    below[:, column:] = 0.0
    table += below @ hazard.T
    for k in range(J):
        table[k, k] = diagonal[k]
    return table, left_out


@helper
def _grid(
    errors: int, scale: np.ndarray, utility: np.ndarray, n: int, chances: np.ndarray
) -> tuple[float, float, int]:
    """An occasion's first node, their spacing, and their number. That is 0 if no grid will do."""
    down, up = (4.6, 4.6) if errors == NORMAL else (2.8, 13.0)  # each leaves out about 2e-6
    low, high, finest, rivals, is_valid = np.inf, -np.inf, np.inf, 0.0, True
    for k, sd in enumerate(scale):
        old, new = utility[_OLD, n, k], utility[_NEW, n, k]
        chance = max(chances[_OLD, k, 0], chances[_NEW, k, 0])
        is_valid &= is_finite(old) & is_finite(new) & (sd > 0)
        if chance:
            low, high = min(low, min(old, new) - down * sd), max(high, max(old, new) + up * sd)
            finest, rivals = min(finest, sd), rivals + chance
    # Many normal rivals sharpen the integrand. Gumbel rivals only shift it.
    spacing = 0.68 * (1 + rivals) ** -0.18 if errors == NORMAL else 0.62
    needed = (high - low) / (spacing * finest) + 1
    if not (is_valid and 1 < needed < _COLUMNS):
        return 0.0, 0.0, 0
    nodes = WIDTH * math.ceil(needed / WIDTH)
    return low, (high - low) / (nodes - 1), nodes


@helper
def _fill_chances(errors: int, index: np.ndarray, n: int, chances: np.ndarray) -> None:
    """chances: (2, J, 2) receives π and 1 − π, old and new."""
    for which in (_OLD, _NEW):
        for k in range(index.shape[2]):
            c = index[which, n, k]
            if which == _NEW and c == index[_OLD, n, k]:
                lesser = min(chances[_OLD, k, 0], chances[_OLD, k, 1])
            elif errors == NORMAL:
                lesser = math.exp(log_cdf(-abs(c))[0])
            else:
                lesser = 1 / (1 + math.exp(abs(c)))
            chances[which, k, 0] = 1 - lesser if c > 0 else lesser
            chances[which, k, 1] = lesser if c > 0 else 1 - lesser


@inline
def _score(errors: int, z: Any, inside: float, outside: float) -> tuple[Any, Any]:
    """F and f, at z error scales above the utility. F stays above 1e-200."""
    if errors == NORMAL:
        z = maximum(z, -30.0)
        below, density = normal_lanes.cdf(z)[0], lanes.exp(z * z * -0.5 - LOG_SQRT_2PI)
    else:
        rate = lanes.exp(0 - maximum(z, -6.0))
        below = lanes.exp(0 - rate)
        density = below * rate
    return below * inside + outside, density * inside


@inline
def _add_nodes(
    errors: int,
    x: Any,
    scale: np.ndarray,
    utility: np.ndarray,
    n: int,
    chances: np.ndarray,
    below: np.ndarray,
    hazard: np.ndarray,
    column: int,
    sums: np.ndarray,
) -> None:
    """Sixteen columns of the two matrices.

    sums: (3, J + 1, WIDTH) gathers the integrands that k wins, and that another does, once k is
    changed. Its last part is space.
    """
    J, everyone, rate = len(scale), lanes.spread(1.0), lanes.spread(0.0)
    for k in range(J):
        precision = 1 / scale[k]
        z = (x - utility[_OLD, n, k]) * precision
        old, density = _score(errors, z, chances[_OLD, k, 0], chances[_OLD, k, 1])
        z = (x - utility[_NEW, n, k]) * precision
        new, new_density = _score(errors, z, chances[_NEW, k, 0], chances[_NEW, k, 1])
        reciprocal = 1 / old
        own_rate = density * reciprocal * precision
        everyone, rate = everyone * old, rate + own_rate
        lanes.store(hazard, (k, column), own_rate)
        lanes.store(below, (k, column), new * reciprocal)
        lanes.store(sums, (2, k), new_density * reciprocal * precision)
    for k in range(J):
        changed = lanes.load(below, (k, column)) * everyone
        others = changed * (rate - lanes.load(hazard, (k, column)))
        lanes.store(below, (k, column), changed)
        lanes.store(sums, (0, k), lanes.load(sums, (0, k)) + lanes.load(sums, (2, k)) * everyone)
        lanes.store(sums, (1, k), lanes.load(sums, (1, k)) + others)
    lanes.store(below, (J, column), everyone)
    lanes.store(sums, (1, J), lanes.load(sums, (1, J)) + everyone * rate)


@helper
def _normalize(
    count: float, sums: np.ndarray, below: np.ndarray, column: int, nodes: int, diagonal: np.ndarray
) -> bool:
    """Makes each row's shares sum to ``count``. False if a set is too surely empty for that."""
    J = len(diagonal)
    least = max(1e-8 * lanes.total(lanes.load(sums, (1, J))), 1e-100)
    for k in range(J + 1):
        own = lanes.total(lanes.load(sums, (0, k)))
        nonempty = own + lanes.total(lanes.load(sums, (1, k)))
        if not nonempty > least:
            return False
        sums[2, k, 0], sums[2, k, 1] = count / nonempty, own
    for k in range(J + 1):
        for i in range(column, column + nodes, WIDTH):
            lanes.store(below, (k, i), lanes.load(below, (k, i)) * sums[2, k, 0])
        if k < J:
            diagonal[k] += sums[2, k, 0] * sums[2, k, 1]
    return True


one_changed = KernelOp(_one_changed, "#e n j wnj wnj", "kj")
