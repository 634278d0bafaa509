"""Probit choice from an uncertain set, for all occasions at once.

On each of N occasions the set comes from a mixture of S components. Within a component, each of
the J alternatives enters independently, with probability Φ(index): see ``quadrature``. One
component gives independent consideration, and indexes of ±inf list sets one by one.

The ops take utility (N, J), error scales (J,), index (N, S, J), and the components' normalized
log weights (N, S). A *case* is one component of one occasion.
"""

import math

import numpy as np

from choicezoo.ops import quadrature, tail
from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import helper, inline, kernel
from choicezoo.ops.normal import log_add, log_cdf

_BLOCK = 128  # cases at a time: few enough to stay in the processor's cache


@inline
def _swap(k: int, d: int) -> int:
    """The alternative in place k, once d and the first have changed places."""
    return d if k == 0 else 0 if k == d else k


@helper
def _is_valid(utility: np.ndarray, scale: np.ndarray, index: np.ndarray) -> bool:
    valid = True
    for v in utility.flat:
        valid &= math.isfinite(v)
    for c in index.flat:
        valid &= not math.isnan(c)
    for sd in scale:
        valid &= 1e-100 < sd < 1e100
    return valid


@kernel
def _log_cases(
    utility: np.ndarray, scale: np.ndarray, index: np.ndarray, cases: np.ndarray
) -> tuple[np.ndarray, ...]:
    """``quadrature.chosen`` in logs, for B cases (B, 3) of occasion, component and choice."""
    B, J = len(cases), len(scale)
    offset, ratio, entry = np.empty((J, B)), np.empty((J, B)), np.empty((J, B))
    for b in range(B):
        n, s, d = cases[b, 0], cases[b, 1], cases[b, 2]
        for k in range(J):
            j = _swap(k, d)
            offset[k, b] = (utility[n, d] - utility[n, j]) / scale[j]
            ratio[k, b], entry[k, b] = scale[d] / scale[j], index[n, s, j]
    value, d_offset, d_ratio, d_index, included = quadrature.chosen(offset, ratio, entry)
    out = np.empty((4, J))
    for b in range(B):
        if value[b] > 0:
            value[b] = math.log(value[b])
            continue
        value[b] = tail.log_chosen(offset[:, b], ratio[:, b], entry[:, b], out)
        for k in range(J):
            d_offset[k, b], d_ratio[k, b] = out[0, k], out[1, k]
            d_index[k, b], included[k, b] = out[2, k], out[3, k]
    return value, offset, ratio, d_offset, d_ratio, d_index, included


@kernel
def _log_probit(
    utility: np.ndarray,
    scale: np.ndarray,
    index: np.ndarray,
    log_weight: np.ndarray,
    choice: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """log P(choice), its derivative in each input, and P(in the set | choice)."""
    N, S, J = index.shape
    value = np.full(N, -np.inf)
    d_utility, d_scale, included = np.zeros((N, J)), np.zeros((N, J)), np.zeros((N, J))
    d_index, d_weight = np.zeros((N, S, J)), np.zeros((N, S))
    cases = np.empty((_BLOCK + S, 3), np.int64)
    n = 0 if _is_valid(utility, scale, index) else N
    while n < N:
        B = 0
        while n < N and B < _BLOCK:
            for s in range(S if 0 <= choice[n] < J else 0):
                if log_weight[n, s] > -np.inf and index[n, s, choice[n]] > -np.inf:
                    cases[B, 0], cases[B, 1], cases[B, 2] = n, s, choice[n]
                    B += 1
            n += 1
        joint, offset, ratio, d_offset, d_ratio, d_entry, inside = _log_cases(
            utility, scale, index, cases[:B]
        )
        _mix(joint, cases, log_weight, value)
        for b in range(B):
            m, s, d, share = cases[b, 0], cases[b, 1], cases[b, 2], joint[b]
            d_weight[m, s] = share
            for k in range(J):
                j = _swap(k, d)
                by_offset = share * d_offset[k, b] / scale[j]
                by_ratio = share * d_ratio[k, b] / scale[j]
                d_utility[m, d] += by_offset
                d_utility[m, j] -= by_offset
                d_scale[m, d] += by_ratio
                d_scale[m, j] -= by_offset * offset[k, b] + by_ratio * ratio[k, b]
                d_index[m, s, j] = share * d_entry[k, b]
                included[m, j] += share * inside[k, b]
    return value, d_utility, d_scale, d_index, d_weight, included


@helper
def _mix(joint: np.ndarray, cases: np.ndarray, log_weight: np.ndarray, value: np.ndarray) -> None:
    """Sum each occasion's cases into ``value``, and turn their logs into shares of that sum."""
    start = 0
    while start < len(joint):
        n, stop, peak = cases[start, 0], start, -np.inf
        while stop < len(joint) and cases[stop, 0] == n:
            joint[stop] += log_weight[n, cases[stop, 1]]
            peak = max(peak, joint[stop])
            stop += 1
        total = 0.0
        for b in range(start, stop):
            joint[b] = 1.0 if joint[b] == peak else math.exp(joint[b] - peak)
            total += joint[b]
        for b in range(start, stop):
            joint[b] /= total
        value[n] = peak if total == 1 else peak + math.log(total)
        start = stop


@kernel
def _probit(
    utility: np.ndarray, scale: np.ndarray, index: np.ndarray, log_weight: np.ndarray
) -> tuple[np.ndarray]:
    """Every alternative's probability of being chosen."""
    N, S, J = index.shape
    if not _is_valid(utility, scale, index):
        return (np.full((N, J), np.nan),)
    probability, one_case = np.zeros((N, J)), np.empty((1, 3), np.int64)
    for start in range(0, N * S, _BLOCK):
        B = min(_BLOCK, N * S - start)
        level, entry = np.empty((J, B)), np.empty((J, B))
        for b in range(B):
            n, s = divmod(start + b, S)
            for j in range(J):
                level[j, b], entry[j, b] = utility[n, j], index[n, s, j]
        joint = quadrature.every(level, scale, entry)
        for b in range(B):
            n, s = divmod(start + b, S)
            if log_weight[n, s] == -np.inf:
                continue
            nonempty = total = 0.0
            for j in range(J):
                nonempty += joint[j, b]
            for j in range(J):
                if entry[j, b] == -np.inf:
                    joint[j, b] = 0.0
                elif joint[j, b] > quadrature.TINY:
                    joint[j, b] /= nonempty
                else:
                    one_case[0, 0], one_case[0, 1], one_case[0, 2] = n, s, j
                    joint[j, b] = math.exp(_log_cases(utility, scale, index, one_case)[0][0])
                total += joint[j, b]
            weight = math.exp(log_weight[n, s]) / total
            for j in range(J):
                probability[n, j] += weight * joint[j, b]
    return (probability,)


@kernel
def _inclusion(index: np.ndarray, log_weight: np.ndarray) -> tuple[np.ndarray]:
    """Every alternative's probability of being in the set, given that the set is not empty."""
    N, S, J = index.shape
    included = np.zeros((N, J))
    for n in range(N):
        for s in range(S):
            nonempty, empty = -np.inf, 0.0
            for j in range(J):
                nonempty = log_add(nonempty, empty + log_cdf(index[n, s, j])[0])
                empty += log_cdf(-index[n, s, j])[0]
            for j in range(J):
                if index[n, s, j] > -np.inf:
                    log_p = log_weight[n, s] + log_cdf(index[n, s, j])[0] - nonempty
                    included[n, j] += math.exp(log_p)
    return (np.minimum(included, 1.0),)


inclusion = KernelOp(_inclusion, "nsj ns", "nj")
log_probit = KernelOp(_log_probit, "nj j nsj ns #n", "n nj nj nsj ns nj", derivatives=(0, 1, 2, 3))
probit = KernelOp(_probit, "nj j nsj ns", "nj")
