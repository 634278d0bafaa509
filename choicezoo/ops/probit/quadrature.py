"""The integral of a probit in which alternatives enter the set independently.

Alternative k has utility v_k + ω_k η_k, and is in the set with probability π_k = Φ(c_k). Given
that the set is not empty, d is chosen with probability

    π_d ∫ φ(u) ∏_{k≠d} [1 − π_k + π_k Φ((v_d + ω_d u − v_k) / ω_k)] du / (1 − ∏_k (1 − π_k)).

An index c_k of +inf or −inf puts k in or out for certain, which gives the plain probit.

The integral is a trapezoid sum. For so smooth an integrand its error falls exponentially with the
number of nodes, and the spacing can follow the error scales, which a fixed Gauss–Hermite rule
cannot. The functions here work on a block of B cases, with cases on the last axis, so that their
inner loops use vector instructions. Probabilities below ``TINY`` are left to ``tail``.
"""

import math

import numpy as np

from choicezoo.ops.jit import inline, kernel
from choicezoo.ops.normal import cdf

TINY = 1e-18
MOST_NODES = 4000
_NEGLIGIBLE = 1e-7  # share of the integral that may lie beyond the last node


@inline
def spacing(sum_of_squares: float, largest_square: float) -> float:
    """Node spacing for a relative error near 1e-6, from the rivals' squared ratios ω_d / ω_k."""
    bend = sum_of_squares
    if bend > 6 * largest_square:  # of many rivals, only a few bend the integrand at any one node
        bend = math.sqrt(6 * largest_square * sum_of_squares)
    return max(1.15 / math.sqrt(1 + bend), 12 / MOST_NODES)


@kernel
def chosen(
    offset: np.ndarray, ratio: np.ndarray, index: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """P(the first alternative is chosen), and derivatives of its log.

    offset, ratio, index: (J, B), holding (v_0 − v_k) / ω_k, ω_0 / ω_k and c_k. Returns the
    probability (B,), then its log's derivative in each input, and P(k is in the set | choice).
    """
    J, B = index.shape
    inside, outside, density = np.empty((J, B)), np.empty((J, B)), np.empty((J, B))
    empty, nonempty, squares, largest = np.ones(B), np.zeros(B), np.zeros(B), np.zeros(B)
    for k in range(J):
        for b in range(B):
            inside[k, b], density[k, b] = cdf(index[k, b])
            outside[k, b] = cdf(-index[k, b])[0]
        for b in range(B):
            nonempty[b] += empty[b] * inside[k, b]
            empty[b] *= outside[k, b]
            square = ratio[k, b] ** 2 if k > 0 and index[k, b] > -np.inf else 0.0
            squares[b] += square
            largest[b] = max(largest[b], square)
    h, u, term, total = np.inf, -5.0, np.empty(B), np.zeros(B)
    for b in range(B):
        h = min(h, spacing(squares[b], largest[b]))

    reciprocal, slope = np.empty((J, B)), np.empty((J, B))
    d_offset, d_ratio, left_out = np.zeros((J, B)), np.zeros((J, B)), np.zeros((J, B))
    unfinished = B
    while unfinished:
        unfinished = 0
        beyond, height = cdf(-u)
        for b in range(B):
            term[b] = h * height
            # No factor exceeds 1, so what is still to come is at most Φ(−u).
            unfinished += beyond > _NEGLIGIBLE * (total[b] + TINY)
        for k in range(1, J):
            for b in range(B):
                beaten, height = cdf(offset[k, b] + ratio[k, b] * u)
                factor = outside[k, b] + inside[k, b] * beaten
                reciprocal[k, b] = 1 / factor
                slope[k, b] = inside[k, b] * height
                term[b] *= factor
        for k in range(1, J):
            for b in range(B):
                others = term[b] * reciprocal[k, b]
                left_out[k, b] += others
                d_offset[k, b] += others * slope[k, b]
                d_ratio[k, b] += others * slope[k, b] * u
        for b in range(B):
            total[b] += term[b]
        u += h

    d_index, included = np.empty((J, B)), np.empty((J, B))
    for k in range(J):
        for b in range(B):
            d_offset[k, b] /= total[b]
            d_ratio[k, b] /= total[b]
        for b in range(B):
            gain = left_out[k, b] / total[b]  # in probability, were k left out
            included[k, b] = max(1 - outside[k, b] * gain, 0.0)
            d_index[k, b] = density[k, b] * (
                (1 - gain) / inside[k, b] - empty[b] / (outside[k, b] * nonempty[b])
            )
    for b in range(B):
        joint = total[b] * inside[0, b]
        total[b] = joint / nonempty[b] if joint > TINY else 0.0
    return total, d_offset, d_ratio, d_index, included


@kernel
def every(utility: np.ndarray, scale: np.ndarray, index: np.ndarray) -> np.ndarray:
    """P(k is chosen and the set is not empty) for every k, from one grid of utilities.

    utility, index: (J, B). scale: (J,). A case whose grid would be too long gets zeros.
    """
    J, B = index.shape
    inside, outside = np.empty((J, B)), np.empty((J, B))
    level, high = np.full(B, np.inf), np.full(B, -np.inf)
    for k in range(J):
        for b in range(B):
            inside[k, b], outside[k, b] = cdf(index[k, b])[0], cdf(-index[k, b])[0]
        for b in range(B):
            if index[k, b] > -np.inf:
                level[b] = min(level[b], utility[k, b] - 6 * scale[k])
                high[b] = max(high[b], utility[k, b] + 6 * scale[k])
    finest = scale.min()
    h = 0.9 * finest * spacing(((finest / scale) ** 2).sum() - 1, 1.0)
    weight, nodes = np.zeros(B), 0
    for b in range(B):
        if 0 < high[b] - level[b] < h * MOST_NODES:
            weight[b], nodes = h, max(nodes, int((high[b] - level[b]) / h) + 2)

    probability, hazard, all_below = np.zeros((J, B)), np.empty((J, B)), np.empty(B)
    for _ in range(nodes):
        for b in range(B):
            all_below[b] = weight[b]
        for k in range(J):
            precision = 1 / scale[k]
            for b in range(B):
                beaten, height = cdf((level[b] - utility[k, b]) * precision)
                factor = outside[k, b] + inside[k, b] * beaten
                hazard[k, b] = inside[k, b] * height * precision / factor
                all_below[b] *= factor
        for k in range(J):
            for b in range(B):
                probability[k, b] += all_below[b] * hazard[k, b]
        for b in range(B):
            level[b] += h
    return probability
