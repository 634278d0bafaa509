"""Every alternative's probability at once, from one grid of utilities.

In a *race*, each alternative draws a score on its own, and the highest wins. Alternative k stays
out with probability 1 − π_k, so its score has the distribution F_k(x) = 1 − π_k + π_k G(x − v_k).
With T = ∏ F, alternative j wins with probability

    ∫ T (f_j / F_j) dx / P(the set is not empty).

T is the same for all, so the work is linear in their number. With a new F'_k in place of F_k, T is
multiplied by F'_k / F_k. One factor then belongs to k and the other to j, so a product of two
matrices gives every pair's total over nodes and occasions: that is a table of elasticities.

Normal errors have π = Φ(index), and Gumbel errors π = logistic(index).
"""

import math
from typing import NamedTuple

import numpy as np

from choicezoo.ops import lanes, normal_lanes
from choicezoo.ops.base import KernelOp
from choicezoo.ops.families import by_occasion
from choicezoo.ops.families.manski import Manski
from choicezoo.ops.families.probit import Probit
from choicezoo.ops.jit import helper, inline, is_finite, kernel
from choicezoo.ops.lanes import WIDTH, Lanes, if_less, load, maximum, minimum, store
from choicezoo.ops.normal import log_cdf
from choicezoo.ops.precision import EXACT

NORMAL, GUMBEL = range(2)  # the kinds of error
_STEPS = np.arange(float(WIDTH))
_COLUMNS = 33 * WIDTH  # nodes in one product, and so the most that an occasion may have
_OLD, _NEW = 0, 1
_TRUSTED = 1e-100  # a smaller share may be harmed by the floor under F


class _Sums(NamedTuple):
    """An occasion's integrands (J + 1, WIDTH), once k is changed. The last row has no change."""

    own: np.ndarray  # that k wins
    others: np.ndarray  # that another does
    new_hazard: np.ndarray  # (J, WIDTH): f'_k / F_k, at the latest nodes


def _shares(
    errors: np.ndarray, scale: np.ndarray, utility: np.ndarray, index: np.ndarray
) -> tuple[np.ndarray]:
    """(N, J). What the grid cannot give comes from the likelihood's kernel, one cell at a time."""
    shares = _on_the_grid(int(errors[0]), scale, utility[None], index[None])
    if (is_left := shares < 0).any():
        rows, columns = np.nonzero(is_left)
        parts = [utility[rows], index[rows], *([scale[None]] if errors[0] == NORMAL else [])]
        family = Probit if errors[0] == NORMAL else Manski
        logs = by_occasion.evaluate(family, parts, by_occasion.ALL, columns.copy(), EXACT)[0]
        shares[is_left] = np.exp(logs)
        with np.errstate(invalid="ignore"):  # NaN in, NaN out
            shares[rows] /= shares[rows].sum(axis=1, keepdims=True)
    return (shares,)


@kernel
def _on_the_grid(
    errors: int, scale: np.ndarray, utility: np.ndarray, index: np.ndarray
) -> np.ndarray:
    """utility, index: (1, N, J). A cell is −1 if its value is beyond the grid."""
    _, N, J = utility.shape
    shares, chances = np.zeros((N, J)), np.empty((1, J, 2))
    hazard, sums = lanes.zeros((J, WIDTH)), lanes.zeros((J, WIDTH))
    digits = 13.0 if errors == NORMAL else 18.0  # as their likelihoods' kernels have, or nearly
    for n in range(N):
        _fill_chances(errors, index, n, chances)
        low, step, nodes = _grid(errors, scale, utility, n, chances, digits)
        sums[:] = 0.0
        for i in range(0, nodes, WIDTH):
            x, everyone = (load(_STEPS, (0,)) + i) * step + low, lanes.spread(1.0)
            for k in range(J):
                if chances[0, k, 0]:
                    z = (x - utility[0, n, k]) * (1 / scale[k])
                    below, density = _score(errors, z, chances[0, k, 0], chances[0, k, 1])
                    everyone *= below
                    store(hazard, (k,), density / below)
            for k in range(J):
                if chances[0, k, 0]:
                    store(sums, (k,), load(sums, (k,)) + everyone * load(hazard, (k,)))
        nonempty = 0.0
        for k in range(J):
            shares[n, k] = lanes.total(load(sums, (k,))) / scale[k]
            nonempty += shares[n, k]
        for k in range(J):
            is_out = index[0, n, k] == -np.inf
            shares[n, k] = shares[n, k] / nonempty if shares[n, k] > _TRUSTED else is_out - 1.0
    return shares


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
    return _shares(np.array([errors]), scale, v, c)[0]


@kernel
def _by_products(
    errors: int, count: np.ndarray, scale: np.ndarray, utility: np.ndarray, index: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """That table, and the occasions that it leaves out, as their values are too extreme."""
    _, N, J = utility.shape
    table, diagonal, left_out = np.zeros((J + 1, J)), np.zeros(J), np.ones(N, np.bool_)
    below, hazard = lanes.zeros((J + 1, _COLUMNS)), lanes.zeros((J, _COLUMNS))
    chances, column = np.empty((2, J, 2)), 0
    sums = _Sums(lanes.zeros((J + 1, WIDTH)), lanes.zeros((J + 1, WIDTH)), lanes.zeros((J, WIDTH)))
    for n in range(N):
        _fill_chances(errors, index, n, chances)
        low, step, nodes = _grid(errors, scale, utility, n, chances, 13.0)
        if not nodes:
            continue
        if column + nodes > _COLUMNS:
            below[:, column:], column = 0.0, 0
            table += below @ hazard.T
        sums.own[:] = sums.others[:] = 0.0
        for i in range(0, nodes, WIDTH):
            x = (load(_STEPS, (0,)) + i) * step + low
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
    errors: int, scale: np.ndarray, utility: np.ndarray, n: int, chances: np.ndarray, digits: float
) -> tuple[float, float, int]:
    """An occasion's first node, their spacing, and their number. That is 0 if no grid will do.

    It serves each version of the utilities (V, N, J), with a relative error near exp(−digits).
    """
    down = up = math.sqrt(2 * digits) - 0.5
    if errors == GUMBEL:
        down, up = math.log(digits + 3), digits
    # A winner's score is above that of the best that is sure to be in the set.
    sure, sure_sd = -np.inf, 1.0
    for k in range(len(scale) if len(utility) == 1 else 0):
        if chances[0, k, 1] == 0 and utility[0, n, k] > sure:
            sure, sure_sd = utility[0, n, k], scale[k]
    low, high, finest, rivals, is_valid = np.inf, -np.inf, np.inf, 0.0, True
    for version in range(len(utility)):
        for k, sd in enumerate(scale):
            v, chance = utility[version, n, k], chances[version, k, 0]
            is_valid &= is_finite(v) & (sd > 0) & (chance >= 0)
            if chance:
                pull = 1.0 if errors == GUMBEL else sd**2 / (sd**2 + sure_sd**2)
                low = min(low, v + pull * max(sure - v, 0.0) - down * sd)
                high, finest = max(high, v + up * sd), min(finest, sd)
                rivals += chance / len(utility)
    # Many normal rivals sharpen the integrand. Gumbel rivals only shift it.
    spacing = 0.68 * (1 + rivals) ** -0.18 if errors == NORMAL else math.pi**2 / (digits + 3)
    needed = (high - low) / (spacing * finest) + 1
    if not (is_valid and 1 < needed < _COLUMNS):
        return 0.0, 0.0, 0
    nodes = WIDTH * math.ceil(needed / WIDTH)
    return low, (high - low) / (nodes - 1), nodes


@helper
def _fill_chances(errors: int, index: np.ndarray, n: int, chances: np.ndarray) -> None:
    """chances: (V, J, 2) receives π and 1 − π, for each version of the index (V, N, J)."""
    for version in range(len(index)):
        for k in range(index.shape[2]):
            c = index[version, n, k]
            if abs(c) == np.inf:
                lesser = 0.0
            elif version == _NEW and c == index[_OLD, n, k]:
                lesser = min(chances[_OLD, k, 0], chances[_OLD, k, 1])
            elif errors == NORMAL:
                lesser = math.exp(log_cdf(-abs(c))[0])
            else:
                lesser = 1 / (1 + math.exp(abs(c)))
            chances[version, k, 0] = 1 - lesser if c > 0 else lesser
            chances[version, k, 1] = lesser if c > 0 else 1 - lesser


@inline
def _score(errors: int, z: Lanes, inside: float, outside: float) -> tuple[Lanes, Lanes]:
    """F and f, at z error scales above the utility. F stays above 1e-200."""
    if errors == NORMAL:
        lesser, density = normal_lanes.tail(minimum(maximum(z, 0 - z), 30.0))
        below = if_less(z, 0, lesser, 1 - lesser)
    else:
        rate = lanes.exp(0 - maximum(z, -6.0))
        below = lanes.exp(0 - rate)
        density = below * rate
    return below * inside + outside, density * inside


@inline
def _add_nodes(
    errors: int,
    x: Lanes,
    scale: np.ndarray,
    utility: np.ndarray,
    n: int,
    chances: np.ndarray,
    below: np.ndarray,
    hazard: np.ndarray,
    column: int,
    sums: _Sums,
) -> None:
    """Sixteen columns of the two matrices."""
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
        store(hazard, (k, column), own_rate)
        store(below, (k, column), new * reciprocal)
        store(sums.new_hazard, (k,), new_density * reciprocal * precision)
    for k in range(J):
        changed = load(below, (k, column)) * everyone
        others = changed * (rate - load(hazard, (k, column)))
        store(below, (k, column), changed)
        store(sums.own, (k,), load(sums.own, (k,)) + load(sums.new_hazard, (k,)) * everyone)
        store(sums.others, (k,), load(sums.others, (k,)) + others)
    store(below, (J, column), everyone)
    store(sums.others, (J,), load(sums.others, (J,)) + everyone * rate)


@helper
def _normalize(
    count: float, sums: _Sums, below: np.ndarray, column: int, nodes: int, diagonal: np.ndarray
) -> bool:
    """Makes each row's shares sum to ``count``. False if a set is too surely empty for that."""
    J = len(diagonal)
    least = max(1e-8 * lanes.total(load(sums.others, (J,))), 1e-100)
    for k in range(J + 1):
        if not lanes.total(load(sums.own, (k,)) + load(sums.others, (k,))) > least:
            return False
    for k in range(J + 1):
        own = lanes.total(load(sums.own, (k,)))
        scale = count / (own + lanes.total(load(sums.others, (k,))))
        for i in range(column, column + nodes, WIDTH):
            store(below, (k, i), load(below, (k, i)) * scale)
        if k < J:
            diagonal[k] += scale * own
    return True


shares = KernelOp(_shares, "#e j nj nj", "nj")
one_changed = KernelOp(_one_changed, "#e n j wnj wnj", "kj")
