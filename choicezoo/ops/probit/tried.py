"""Probit choice among a few members, or of a search whose utility is exactly 0.

The arrays are ragged, so an occasion's work depends on its own set alone. Occasion n has the cells
``starts[n]`` to ``starts[n + 1]``, of M in all. ``place`` (N,) says what happened: which of those
cells won, or ``SEARCH``. Any other value has probability 0. Where ``can_search`` (N,) is 0, the
best member wins whatever its sign.

This file has independent errors. Member d then wins with probability

    ∫ φ(u) ∏_{k≠d} Φ((v_d + ω_d u − v_k) / ω_k) du,   over u > −v_d / ω_d.

The lower limit spoils the trapezoid rule of ``families.probit``, so this is a Gauss–Legendre sum
over the range where the integrand is within exp(−_DEPTH) of its peak.
"""

import math

import numpy as np

from choicezoo.ops import lanes, normal_lanes
from choicezoo.ops.families.probit_tail import MOST_NODES
from choicezoo.ops.jit import inline, is_finite, kernel
from choicezoo.ops.lanes import WIDTH, load, store
from choicezoo.ops.normal import LOG_SQRT_2PI, log_cdf
from choicezoo.ops.sparse import SparseOp

SEARCH = -1
IMPOSSIBLE = -2
_DEPTH = 15.0  # leaves out 3e-7 of the integral
_NODES_PER_SD = 1.3  # of the integrand, for an error near 1e-6
_LONGEST = 64  # rule, beyond which the range is cut into panels


def _rules() -> np.ndarray:
    """(rule, 2, node): nodes on (0, 1), and log weights. Rule i has (i + 1) × WIDTH."""
    table = np.zeros((_LONGEST // WIDTH, 2, _LONGEST))
    for rule, count in zip(table, range(WIDTH, _LONGEST + 1, WIDTH), strict=True):
        nodes, weights = np.polynomial.legendre.leggauss(count)
        rule[:, :count] = (nodes + 1) / 2, np.log(weights / 2)
    return table


_RULES = _rules()


@inline
def _log_integrand(u: float, lines: np.ndarray, rivals: int) -> tuple[float, float, float]:
    """With its slope and its downward curvature. ``lines`` has each rival's offset and ratio."""
    value, slope, bend = -u * u / 2 - LOG_SQRT_2PI, -u, 1.0
    for k in range(rivals):
        lead = lines[0, k] + lines[1, k] * u
        log_p, mills = log_cdf(lead)
        value, slope = value + log_p, slope + lines[1, k] * mills
        bend += lines[1, k] ** 2 * min(max(mills * (mills + lead), 0.0), 1.0)
    return value, slope, bend


@inline
def _log_integral(
    low: float, lines: np.ndarray, rivals: int, work: np.ndarray
) -> tuple[float, float]:
    """The log of the integral, and its derivative in ``low``.

    Rows 2 and 3 of ``lines`` receive its derivatives in rows 0 and 1. work: (rivals, WIDTH).
    """
    peak = max(low, 0.0)
    height, slope, bend = _log_integrand(peak, lines, rivals)
    for _ in range(50):  # Newton's method, which cannot overshoot, as the slope is convex
        if not slope > 0.2 * math.sqrt(bend):
            break
        peak += slope / bend
        height, slope, bend = _log_integrand(peak, lines, rivals)
    # The curvature is at least 1 to the right of the peak, and at least `bend` to its left.
    left = max(low, peak - math.sqrt(2 * _DEPTH / bend))
    width = peak + slope + math.sqrt(slope * slope + 2 * _DEPTH) - left
    squares = largest = 0.0
    for k in range(rivals):
        squares, largest = squares + lines[1, k] ** 2, max(largest, lines[1, k] ** 2)
        lines[2, k] = lines[3, k] = 0.0
    if not (is_finite(height) and 0 < width < 100):
        return -np.inf, 0.0
    bend = min(squares, math.sqrt(6 * largest * squares))  # few rivals bend it at once
    wanted = min(_NODES_PER_SD * width * math.sqrt(1 + bend), MOST_NODES)
    panels = math.ceil(wanted / _LONGEST)
    rule, total = math.ceil(wanted / panels / WIDTH) - 1, 0.0
    for panel in range(panels):
        for q in range(0, (rule + 1) * WIDTH, WIDTH):
            u = left + (panel + load(_RULES, (rule, 0, q))) * (width / panels)
            power = load(_RULES, (rule, 1, q)) - u * u * 0.5 - (LOG_SQRT_2PI + height)
            term = lanes.spread(1.0)
            for k in range(rivals):
                _, factor, own_power, mills = normal_lanes.cdf(lines[0, k] + lines[1, k] * u)
                term, power = term * factor, power + own_power
                store(work, (k,), mills)
            term *= lanes.exp(lanes.minimum(power, 700))
            total += lanes.total(term)
            for k in range(rivals):
                pull = term * load(work, (k,))
                lines[2, k] += lanes.total(pull)
                lines[3, k] += lanes.total(pull * u)
    for k in range(rivals):
        lines[2, k] /= total
        lines[3, k] /= total
    value = height + math.log(total * width / panels)
    return value, -math.exp(_log_integrand(low, lines, rivals)[0] - value) if left == low else 0.0


@kernel
def _log_independent(
    utility: np.ndarray,
    scale: np.ndarray,
    starts: np.ndarray,
    place: np.ndarray,
    can_search: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """log P(place), and its derivatives in utility and scale, which are both (M,)."""
    N, M = len(place), len(utility)
    value, owner = np.full(N, -np.inf), np.empty(M, np.int64)
    d_utility, d_scale, lines = np.zeros(M), np.zeros(M), np.empty((4, np.diff(starts).max()))
    work = lanes.zeros((lines.shape[1], WIDTH))
    for n in range(N):
        first, size = starts[n], starts[n + 1] - starts[n]
        for m in range(first, first + size):
            owner[m] = n
        if place[n] == SEARCH and can_search[n]:
            value[n] = 0.0
            for m in range(first, first + size):
                log_p, mills = log_cdf(-utility[m] / scale[m])
                value[n] += log_p
                d_utility[m] = -mills / scale[m]
                d_scale[m] = mills * utility[m] / scale[m] ** 2
        elif 0 <= place[n] < size:
            d = first + place[n]
            low = -utility[d] / scale[d] if can_search[n] else -np.inf
            for k in range(size - 1):
                m = first + k + (k >= place[n])
                lines[0, k], lines[1, k] = (utility[d] - utility[m]) / scale[m], scale[d] / scale[m]
            if size == 1:
                value[n], mills = log_cdf(-low)
                d_low = -mills
            else:
                value[n], d_low = _log_integral(low, lines, size - 1, work)
            d_utility[d], d_scale[d] = -d_low / scale[d], d_low * utility[d] / scale[d] ** 2
            for k in range(size - 1):
                m = first + k + (k >= place[n])
                by_offset, by_ratio = lines[2, k] / scale[m], lines[3, k] / scale[m]
                d_utility[d] += by_offset
                d_scale[d] += by_ratio
                d_utility[m] = -by_offset
                d_scale[m] = -by_offset * lines[0, k] - by_ratio * lines[1, k]
    return value, d_utility, owner, np.arange(M), d_scale, owner.copy(), np.arange(M)


log_independent = SparseOp(_log_independent, "m m #s #n #n", "n m #m #m m #m #m", (0, 1))
