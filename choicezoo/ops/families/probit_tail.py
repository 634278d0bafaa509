"""The integral of ``probit`` in logarithms: many times slower, and right however small it is."""

import math

import numpy as np

from choicezoo.ops.jit import helper, is_finite
from choicezoo.ops.normal import LOG_SQRT_2PI, log_add, log_cdf

MOST_NODES = 4000  # which only error scales a thousand times apart would call for
_DEPTH = 20  # below the integrand's peak, in logs, from which a node counts for nothing


@helper
def log_chosen(products: np.ndarray, J: int, d: int, slopes: np.ndarray) -> float:
    """log P(d is chosen), from one occasion's products. ``slopes`` receives its slopes in them."""
    has_index, has_scales = len(products) > J, len(products) > 2 * J
    own_scale = _alternative(products, J, d)[2]
    at_zero, squares, nonempty, empty = 0.0, 0.0, -np.inf, 0.0
    for k in range(J):
        _, index, scale = _alternative(products, J, k)
        nonempty = log_add(nonempty, empty + log_cdf(index)[0])
        empty += log_cdf(-index)[0]
        if k != d and index > -np.inf:
            at_zero += _rival(products, J, d, k, 0.0)[0]
            squares += (own_scale / scale) ** 2
    slopes[:] = 0.0
    reach = math.sqrt(36 - 2 * at_zero)  # beyond it, φ(u) is far below the integrand at 0
    if not is_finite(reach):
        return -np.inf
    step = max(1.15 / math.sqrt(1 + squares), (reach + 6) / MOST_NODES)

    peak, total = -np.inf, 0.0
    for node in range(int((reach + 6) / step) + 1):
        u = node * step - 6
        term = -0.5 * u * u
        if u > 0 and term < peak - _DEPTH:
            break
        for k in range(J):
            term += _rival(products, J, d, k, u)[0]
        if term < peak - _DEPTH:
            continue
        # The sums so far are relative to the largest term so far.
        shrink, weight = math.exp(min(peak - term, 0.0)), math.exp(min(term - peak, 0.0))
        peak, total = max(peak, term), shrink * total + weight
        for c in range(len(slopes)):
            slopes[c] *= shrink
        for k in range(J):
            _, included, by_utility, z = _rival(products, J, d, k, u)
            slopes[k] -= weight * by_utility
            slopes[d] += weight * by_utility
            if has_index:
                slopes[J + k] += weight * included
            if has_scales:
                slopes[2 * J + k] -= weight * by_utility * z
                slopes[2 * J + d] += weight * by_utility * u

    for c in range(len(slopes)):
        slopes[c] /= total
    for k in range(J if has_index else 0):
        index, included = products[J + k], slopes[J + k]
        log_out, mills_out = log_cdf(-index)
        of_empty = math.exp(-0.5 * index**2 - LOG_SQRT_2PI + empty - log_out - nonempty)
        slope = included * log_cdf(index)[1] - (1 - included) * mills_out - of_empty
        slopes[J + k] = slope if is_finite(index) else 0.0
    own = log_cdf(_alternative(products, J, d)[1])[0]
    return own + peak + math.log(total * step) - LOG_SQRT_2PI - nonempty


@helper
def _alternative(products: np.ndarray, J: int, k: int) -> tuple[float, float, float]:
    """Its utility, its index and its error scale."""
    if len(products) > J:
        return products[k], products[J + k], products[2 * J + k] if len(products) > 2 * J else 1.0
    return products[k], np.inf if products[k] > -np.inf else -np.inf, 1.0


@helper
def _rival(
    products: np.ndarray, J: int, d: int, k: int, u: float
) -> tuple[float, float, float, float]:
    """At a node: the log of its factor, P(it is in the set), that log's slope in v_d, and z."""
    utility, index, scale = _alternative(products, J, k)
    if k == d or index == -np.inf:
        return 0.0, 1.0 * (k == d), 0.0, 0.0
    own, _, own_scale = _alternative(products, J, d)
    z = (own - utility + own_scale * u) / scale
    beaten, mills = log_cdf(z)
    inside = log_cdf(index)[0] + beaten
    factor = log_add(log_cdf(-index)[0], inside)
    included = math.exp(inside - factor)
    return factor, included, included * mills / scale, z
