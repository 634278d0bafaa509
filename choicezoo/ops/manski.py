"""A logit within a set that alternatives enter independently, at a cost linear in their number.

Alternative k is in the set with probability π_k = logistic(c_k), and has the weight r_k = exp(v_k).
As 1 / Σ r = ∫ exp(−t Σ r) dt, the sum over the sets that hold d becomes a product:

    P(d) = π_d r_d ∫ exp(−t r_d) ∏_{k≠d} [1 − π_k + π_k exp(−t r_k)] dt / (1 − ∏_k (1 − π_k)).

An index c_k of +inf or −inf puts k in or out for certain. The integral is a trapezoid sum in log t,
from the top down. Where t is small the integrand is nearly straight, and the rest is a series.
Among a few alternatives, it is quicker to list the sets.
"""

import math

import numpy as np

from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import helper, inline, is_finite, kernel
from choicezoo.ops.logit import exp_below_zero

_STEP = 0.45  # in log t, for a relative error near 1e-8
_NODES = 16  # at a time, which the processor takes together
_FALL = np.exp(-_STEP * np.arange(_NODES))
_TOP = 30.0  # of t times the weight that is certain: beyond it the integrand is nothing
_FEW = 6  # alternatives
_CERTAIN = 600.0  # an index or a lead at which exp() nears overflow
# The sums of t and of t² over all the nodes from t = 1 down.
_SERIES, _SQUARES = 1 / (1 - math.exp(-_STEP)), 1 / (1 - math.exp(-2 * _STEP))


@helper
def _chances(index: np.ndarray, inside: np.ndarray, outside: np.ndarray) -> tuple[float, float]:
    """Fills in π and 1 − π, each (J,). Returns P(not empty), and what it added to the index.

    Where every π is tiny only their ratios matter, so all are raised alike.
    """
    peak = -np.inf
    for c in index:
        peak = max(peak, c)
    lift, empty, nonempty = max(-30 - peak, 0.0), 1.0, 0.0
    for j in range(len(index)):
        c = index[j] + lift
        small = math.exp(-abs(c)) if abs(c) < _CERTAIN else 0.0
        inside[j] = (1.0 if c > 0 else small) / (1 + small)
        outside[j] = (small if c > 0 else 1.0) / (1 + small)
        empty, nonempty = empty * outside[j], nonempty + empty * inside[j]
    return nonempty, lift


@inline
def _log_logistic(c: float) -> float:
    return min(c, 0.0) - math.log1p(math.exp(-abs(c)))


@inline
def _is_valid(utility: np.ndarray, index: np.ndarray, n: int) -> bool:
    valid = True
    for j in range(utility.shape[1]):
        valid &= is_finite(utility[n, j]) & (not math.isnan(index[n, j]))
    return valid


@kernel
def _log_manski(
    utility: np.ndarray, index: np.ndarray, choice: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """log P(choice), its derivatives in the two (N, J) inputs, and P(in the set | choice)."""
    N, J = utility.shape
    value = np.full(N, -np.inf)
    d_utility, d_index, included = np.zeros((N, J)), np.zeros((N, J)), np.zeros((N, J))
    inside, outside, weight = np.empty(J), np.empty(J), np.empty(J)
    term, share = np.empty(_NODES), np.empty((J, _NODES))
    listed = np.empty((2, 2**_FEW))
    for n, d in enumerate(choice):
        if not (0 <= d < J and index[n, d] > -np.inf and _is_valid(utility, index, n)):
            continue
        nonempty, lift = _chances(index[n], inside, outside)
        own, inside[d], outside[d] = inside[d], 1.0, 0.0
        log_certain = _weigh(utility[n], outside, weight)
        if J <= _FEW:
            total = _list_sets(weight, inside, outside, listed, d_utility[n], included[n])
        else:
            total = _integrate(weight, inside, outside, term, share, d_utility[n], included[n])
        value[n] = _log_logistic(index[n, d] + lift) + utility[n, d] - log_certain
        value[n] += math.log((1.0 if J <= _FEW else _STEP) * total / nonempty)

        pull = 1.0  # what those that are certain take up, as the derivatives sum to 0
        for j in range(J):
            d_utility[n, j] *= -1 / total
            pull += d_utility[n, j]
        for j in range(J):
            included[n, j] = included[n, j] / total if outside[j] else 1.0
            d_index[n, j] = included[n, j] - (own if j == d else inside[j]) / nonempty
            if not outside[j]:
                d_utility[n, j] = (j == d) - pull * weight[j]
    return value, d_utility, d_index, included


@helper
def _weigh(utility: np.ndarray, outside: np.ndarray, weight: np.ndarray) -> float:
    """Fills in r (J,), scaled so that those certain to be in sum to 1. Returns their log sum."""
    best, total = -np.inf, 0.0
    for j in range(len(utility)):
        best = best if outside[j] else max(best, utility[j])
    for j in range(len(utility)):
        weight[j] = math.exp(min(utility[j] - best, _CERTAIN))
        total += 0.0 if outside[j] else weight[j]
    for j in range(len(utility)):
        weight[j] /= total
    return best + math.log(total)


@helper
def _list_sets(
    weight: np.ndarray,
    inside: np.ndarray,
    outside: np.ndarray,
    listed: np.ndarray,
    pull: np.ndarray,
    included: np.ndarray,
) -> float:
    """What ``_integrate`` approximates: Σ_C P(C) / Σ_{k in C} r_k. listed: (2, sets) is space.

    Each uncertain alternative doubles the list, so it is in the sets whose number has its bit.
    """
    chance, total_weight = listed[0], listed[1]
    chance[0], total_weight[0], count = 1.0, 1.0, 1
    for k in range(len(weight)):
        if inside[k] and outside[k]:
            for c in range(count):
                chance[count + c] = chance[c] * inside[k]
                total_weight[count + c] = total_weight[c] + weight[k]
                chance[c] *= outside[k]
            count *= 2
    total, bit = 0.0, 1
    for c in range(count):
        chance[c] /= total_weight[c]
        total += chance[c]
    for k in range(len(weight)):
        if inside[k] and outside[k]:
            for c in range(count):
                if c & bit:
                    included[k] += chance[c]
                    pull[k] += chance[c] * (weight[k] / total_weight[c])
            bit *= 2
    return total


@helper
def _integrate(
    weight: np.ndarray,
    inside: np.ndarray,
    outside: np.ndarray,
    term: np.ndarray,
    share: np.ndarray,
    pull: np.ndarray,
    included: np.ndarray,
) -> float:
    """The integrand's sum over the nodes. term: (nodes,) and share: (J, nodes) are space.

    For each uncertain k, ``included`` gets the part of that sum in which k is in the set, and
    ``pull`` the same weighted by t r_k.
    """
    J, top, total, reach, slope = len(weight), _TOP, 0.0, 1.0, 1.0
    for k in range(J):
        if inside[k] and outside[k]:
            reach, slope = reach + weight[k], slope + inside[k] * weight[k]
    while top * reach > 1e-3:
        if top < 1e-12 * total:  # no factor exceeds 1, so nothing is left
            return total
        for i in range(_NODES):
            term[i] = top * _FALL[i] * exp_below_zero(-top * _FALL[i])
        for k in range(J):
            if inside[k] and outside[k]:
                for i in range(_NODES):
                    member = inside[k] * exp_below_zero(-min(top * _FALL[i] * weight[k], 50.0))
                    share[k, i] = member / (outside[k] + member)
                    term[i] *= outside[k] + member
        for k in range(J):
            if inside[k] and outside[k]:
                part, weighted = 0.0, 0.0
                for i in range(_NODES):
                    part += term[i] * share[k, i]
                    weighted += term[i] * share[k, i] * _FALL[i]
                included[k] += part
                pull[k] += weighted * (top * weight[k])
        for i in range(_NODES):
            total += term[i]
        top *= math.exp(-_STEP * _NODES)

    for k in range(J):
        if inside[k] and outside[k]:
            bend = top * (slope + outside[k] * weight[k]) * _SQUARES
            included[k] += inside[k] * top * (_SERIES - bend)
            pull[k] += inside[k] * top * (top * weight[k]) * _SQUARES
    return total + top * (_SERIES - top * slope * _SQUARES)


@kernel
def _manski(utility: np.ndarray, index: np.ndarray) -> tuple[np.ndarray]:
    """Every alternative's probability, from one set of nodes. utility, index: (N, J)."""
    N, J = utility.shape
    shares = np.zeros((N, J))
    inside, outside, weight = np.empty(J), np.empty(J), np.empty(J)
    term, hazard = np.empty(_NODES), np.empty((J, _NODES))
    for n in range(N):
        if not _is_valid(utility, index, n):
            shares[n] = np.nan
            continue
        _chances(index[n], inside, outside)
        best, worst = -np.inf, np.inf
        for j in range(J):
            if inside[j]:
                best, worst = max(best, utility[n, j]), min(worst, utility[n, j])
        if best - worst > 100:  # one set of nodes would be long
            for j in range(J):
                one = _log_manski(utility[n : n + 1], index[n : n + 1], np.full(1, j))
                shares[n, j] = math.exp(one[0][0])
            continue
        for j in range(J):
            weight[j] = math.exp(min(utility[n, j] - best, 0.0))
        _add_shares(_TOP * math.exp(best - worst), weight, inside, outside, term, hazard, shares[n])
    return (shares,)


@helper
def _add_shares(
    top: float,
    weight: np.ndarray,
    inside: np.ndarray,
    outside: np.ndarray,
    term: np.ndarray,
    hazard: np.ndarray,
    shares: np.ndarray,
) -> None:
    """Integrates from t = ``top`` down, for weights of at most 1."""
    J, total = len(weight), 0.0
    while top * J > 1e-5:
        for i in range(_NODES):
            term[i] = top * _FALL[i]
        for k in range(J):
            for i in range(_NODES):
                member = inside[k] * exp_below_zero(-min(top * _FALL[i] * weight[k], 50.0))
                hazard[k, i] = member / (outside[k] + member + 1e-300)
                term[i] *= outside[k] + member
        for k in range(J):
            part = 0.0
            for i in range(_NODES):
                part += term[i] * hazard[k, i]
            shares[k] += part
        top *= math.exp(-_STEP * _NODES)
    for k in range(J):
        shares[k] = weight[k] * (shares[k] + inside[k] * top * _SERIES)
        total += shares[k]
    for k in range(J):
        shares[k] /= total


@kernel
def _log_set(index: np.ndarray, sets: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log P(set | not empty), its derivative, and P(in the set | not empty). Inputs are (N, J)."""
    N, J = index.shape
    value, slope, included = np.empty(N), np.empty((N, J)), np.empty((N, J))
    inside, outside = np.empty(J), np.empty(J)
    for n in range(N):
        nonempty, lift = _chances(index[n], inside, outside)
        total, size = -math.log(nonempty), 0
        for j in range(J):
            c = index[n, j] + lift
            total += _log_logistic(c if sets[n, j] else -c)
            size += sets[n, j]
            included[n, j] = inside[j] / nonempty
            slope[n, j] = sets[n, j] - included[n, j]
        value[n] = total - (size - 1) * lift if size else -np.inf
    return value, slope, included


log_manski = KernelOp(_log_manski, "nj nj #n", "n nj nj nj", derivatives=(0, 1))
manski = KernelOp(_manski, "nj nj", "nj")
log_logistic_set = KernelOp(_log_set, "nj #nj", "n nj nj", derivatives=(0,))
