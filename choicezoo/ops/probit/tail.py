"""The integral of ``quadrature`` in logs: many times slower, and right however small it is."""

import math

import numpy as np

from choicezoo.ops.jit import helper, is_finite
from choicezoo.ops.normal import LOG_SQRT_2PI, log_add, log_cdf
from choicezoo.ops.probit.quadrature import MOST_NODES


@helper
def log_chosen(offset: np.ndarray, ratio: np.ndarray, index: np.ndarray, out: np.ndarray) -> float:
    """log P(the first alternative is chosen). offset, ratio, index: (J,).

    The rows of ``out`` (4, J) receive what ``quadrature.chosen`` returns beside its probability.
    """
    J = len(index)
    at_zero, squares, nonempty, empty = 0.0, 0.0, -np.inf, 0.0
    for k in range(J):
        out[0, k] = out[1, k] = out[2, k] = out[3, k] = 0.0
        nonempty = log_add(nonempty, empty + log_cdf(index[k])[0])
        empty += log_cdf(-index[k])[0]
        if k > 0 and index[k] > -np.inf:
            at_zero += _log_factor(index[k], offset[k])[0]
            squares += ratio[k] ** 2
    reach = math.sqrt(36 - 2 * at_zero)  # beyond it, φ(u) is far below the integrand at 0
    h = max(1.15 / math.sqrt(1 + squares), (reach + 6) / MOST_NODES)
    if not is_finite(reach):
        return -np.inf

    peak, total = -np.inf, 0.0
    for node in range(int((reach + 6) / h) + 1):
        u = node * h - 6
        term = -0.5 * u * u
        if u > 0 and term < peak - 20:
            break
        for k in range(1, J):
            term += _log_factor(index[k], offset[k] + ratio[k] * u)[0]
        if term < peak - 20:
            continue
        # The sums so far are relative to the largest term so far.
        shrink, weight = math.exp(min(peak - term, 0.0)), math.exp(min(term - peak, 0.0))
        peak, total = max(peak, term), shrink * total + weight
        for k in range(1, J):
            _, log_included, mills = _log_factor(index[k], offset[k] + ratio[k] * u)
            included = weight * math.exp(log_included)
            out[0, k] = shrink * out[0, k] + included * mills
            out[1, k] = shrink * out[1, k] + included * mills * u
            out[3, k] = shrink * out[3, k] + included

    out[3, 0] = total
    for k in range(J):
        for row in range(4):
            out[row, k] /= total
        if is_finite(index[k]):
            log_out, mills_out = log_cdf(-index[k])
            out[2, k] = (
                out[3, k] * log_cdf(index[k])[1]
                - (1 - out[3, k]) * mills_out
                - math.exp(-0.5 * index[k] ** 2 - LOG_SQRT_2PI + empty - log_out - nonempty)
            )
    return log_cdf(index[0])[0] + peak + math.log(total * h) - LOG_SQRT_2PI - nonempty


@helper
def _log_factor(index: float, z: float) -> tuple[float, float, float]:
    """log[1 − π + π Φ(z)], the log of its second part's share, and φ(z) / Φ(z)."""
    beaten, mills = log_cdf(z)
    included = log_cdf(index)[0] + beaten
    factor = log_add(log_cdf(-index)[0], included)
    return factor, included - factor, mills
