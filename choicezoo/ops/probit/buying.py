"""P(a household buys | some brand is best), for so many brands that GHK would take minutes.

Brand k has the utility v_k + ω_k e_k, with independent standard normal e. The household buys if
index + ν > 0, where ν is standard normal and has covariance a_k with e_k. Given the best utility,
the other e are independent truncated normals, and ν is a sum of them. Its first four cumulants are
known, and the expansion of Cornish and Fisher (1938) turns them into a probability.
"""

import math

import numpy as np

from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import inline, is_finite, kernel
from choicezoo.ops.normal import log_cdf

_REACH = 5.5  # of the best utility's grid, in standard deviations
_MOST_NODES = 256


@kernel
def _log_buying(
    index: np.ndarray, utility: np.ndarray, available: np.ndarray, sd: np.ndarray, a: np.ndarray
) -> tuple[np.ndarray]:
    """index: (N,). utility, available, and the result: (N, J). sd, a: (J,)."""
    N, J = utility.shape
    result, own = np.zeros((N, J)), np.zeros((J, 4))
    log_weight, log_buys = np.empty((J, _MOST_NODES)), np.empty((J, _MOST_NODES))
    for n in range(N):
        low = high = -np.inf
        for j in range(J):
            if available[n, j]:
                low = max(low, utility[n, j] - _REACH * sd[j])
                high = max(high, utility[n, j] + _REACH * sd[j])
        if not is_finite(high - low):
            continue
        nodes = min(int(3 * (high - low) / sd.min()) + 1, _MOST_NODES)
        for q in range(nodes):
            best = low + (high - low) * (q + 0.5) / nodes
            log_below, mean, variance, third, fourth = 0.0, index[n], 1.0, 0.0, 0.0
            for j in range(J):
                if available[n, j]:
                    bound = (best - utility[n, j]) / sd[j]
                    log_p = _cumulants(bound, a[j], own[j])
                    log_weight[j, q], log_below = -log_p - bound**2 / 2, log_below + log_p
                    mean, variance = mean + own[j, 0], variance + own[j, 1]
                    third, fourth = third + own[j, 2], fourth + own[j, 3]
            for j in range(J):
                if available[n, j]:  # as the best brand, its error is known
                    log_weight[j, q] += log_below
                    log_buys[j, q] = _log_positive(
                        mean - own[j, 0] + a[j] * (best - utility[n, j]) / sd[j],
                        max(variance - own[j, 1] - a[j] ** 2, 1e-6),
                        third - own[j, 2],
                        fourth - own[j, 3],
                    )
        for j in range(J):
            if available[n, j]:
                for q in range(nodes):
                    log_buys[j, q] += log_weight[j, q]
                result[n, j] = _log_sum(log_buys[j, :nodes]) - _log_sum(log_weight[j, :nodes])
    return (result,)


@inline
def _cumulants(bound: float, a: float, change: np.ndarray) -> float:
    """log P(e < bound). ``change`` receives what that condition adds to the cumulants of a e."""
    log_p, mills = log_cdf(bound)
    first = -mills * (bound + mills)  # these three: its derivatives
    second = -first * (bound + mills) - mills * (1 + first)
    third = -second * (bound + 2 * mills) - 2 * first * (1 + first)
    change[0], change[1] = -a * mills, a**2 * first
    change[2], change[3] = -(a**3) * second, a**4 * third
    return log_p


@inline
def _log_positive(mean: float, variance: float, third: float, fourth: float) -> float:
    score = mean / math.sqrt(variance)
    skew = third / (variance * math.sqrt(variance))
    excess = fourth / variance**2
    w = min(max(score, -3.0), 3.0)
    score += skew * (w * w - 1) / 6 - excess * w * (w * w - 3) / 24
    return log_cdf(score + skew**2 * w * (4 * w * w - 7) / 36)[0]


@inline
def _log_sum(logs: np.ndarray) -> float:
    peak, total = -np.inf, 0.0
    for value in logs:
        peak = max(peak, value)
    for value in logs:
        total += math.exp(value - peak)
    return peak + math.log(total)


log_buying = KernelOp(_log_buying, "n nj #nj j j", "nj")
