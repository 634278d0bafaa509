"""Probit choice from an uncertain set, for all occasions at once.

On each of N occasions the set comes from a mixture of S components. Within a component, each of
the J alternatives enters independently, with probability Φ(index): see ``quadrature``. One
component gives independent consideration, and indexes of ±inf list sets one by one.

The ops take utility (N, J), error scales (J,), index (N, S, J), and the components' normalized
log weights (N, S). A *case* is one component of one occasion.
"""

import math

import numpy as np

from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import helper, inline, is_finite, kernel
from choicezoo.ops.normal import log_add, log_cdf
from choicezoo.ops.probit import quadrature, tail

_BLOCK = 128  # cases at a time: few enough to stay in the processor's cache


@helper
def _is_valid(utility: np.ndarray, scale: np.ndarray, index: np.ndarray) -> bool:
    valid = True
    for v in utility.flat:
        valid &= is_finite(v)
    for c in index.flat:
        valid &= not math.isnan(c)
    for sd in scale:
        valid &= 1e-100 < sd < 1e100
    return valid


@kernel
def _log_cases(
    utility: np.ndarray, scale: np.ndarray, index: np.ndarray, cases: np.ndarray, size: int
) -> tuple[np.ndarray, ...]:
    """``quadrature.chosen`` in logs, for B cases (B, 3) of occasion, component and choice.

    Each has ``size`` alternatives that can be in the set. Also returns those, the chosen first.
    """
    B = len(cases)
    offset, ratio, entry = np.empty((size, B)), np.empty((size, B)), np.empty((size, B))
    members = np.empty((size, B), np.int64)
    for b in range(B):
        n, s, d, rivals = cases[b, 0], cases[b, 1], cases[b, 2], 0
        for j in range(len(scale)):
            if index[n, s, j] > -np.inf:
                rivals += j != d
                k = rivals * (j != d)
                members[k, b], entry[k, b] = j, index[n, s, j]
                offset[k, b] = (utility[n, d] - utility[n, j]) / scale[j]
                ratio[k, b] = scale[d] / scale[j]
    value, d_offset, d_ratio, d_index, included = quadrature.chosen(offset, ratio, entry)
    out = np.empty((4, size))
    for b in range(B):
        if value[b] > 0:
            value[b] = math.log(value[b])
            continue
        value[b] = tail.log_chosen(offset[:, b], ratio[:, b], entry[:, b], out)
        for k in range(size):
            d_offset[k, b], d_ratio[k, b] = out[0, k], out[1, k]
            d_index[k, b], included[k, b] = out[2, k], out[3, k]
    return value, offset, ratio, d_offset, d_ratio, d_index, included, members


@inline
def _set_size(index: np.ndarray, n: int, s: int) -> int:
    size = 0
    for j in range(index.shape[2]):
        size += index[n, s, j] > -np.inf
    return size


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
    value, joint, total = np.full(N, -np.inf), np.full((N, S), -np.inf), np.zeros(N)
    d_utility, d_scale, included = np.zeros((N, J)), np.zeros((N, J)), np.zeros((N, J))
    d_index = np.zeros((N, S, J))
    # Cases wait until a block of their size is full, so no work goes to what is out of the set.
    waiting, counts = np.empty((J + 1, _BLOCK, 3), np.int64), np.zeros(J + 1, np.int64)
    for case in range(N * S + J if _is_valid(utility, scale, index) else 0):
        n, s = divmod(case, S)
        size = case - N * S + 1  # after the last case, each size in turn
        if n < N:
            d = choice[n]
            if not (0 <= d < J and log_weight[n, s] > -np.inf and index[n, s, d] > -np.inf):
                continue
            size = _set_size(index, n, s)
            b = counts[size]
            waiting[size, b, 0], waiting[size, b, 1], waiting[size, b, 2] = n, s, d
            counts[size] += 1
        if counts[size] < (_BLOCK if n < N else 1):
            continue

        cases = waiting[size, : counts[size]]
        counts[size] = 0
        log_p, offset, ratio, d_offset, d_ratio, d_entry, inside, members = _log_cases(
            utility, scale, index, cases, size
        )
        for b in range(len(cases)):
            n, s, d = cases[b, 0], cases[b, 1], cases[b, 2]
            joint[n, s] = log_p[b] + log_weight[n, s]
            if joint[n, s] == -np.inf:
                continue
            # An occasion's sums so far are relative to its largest case so far, kept in `value`.
            share = 1.0 if joint[n, s] > value[n] else math.exp(joint[n, s] - value[n])
            if joint[n, s] > value[n] > -np.inf:
                _rescale(n, math.exp(value[n] - joint[n, s]), total, d_utility, d_scale, included)
            value[n], total[n] = max(value[n], joint[n, s]), total[n] + share
            for k in range(size):
                j = members[k, b]
                by_offset = share * d_offset[k, b] / scale[j]
                by_ratio = share * d_ratio[k, b] / scale[j]
                d_utility[n, d] += by_offset
                d_utility[n, j] -= by_offset
                d_scale[n, d] += by_ratio
                d_scale[n, j] -= by_offset * offset[k, b] + by_ratio * ratio[k, b]
                d_index[n, s, j] = d_entry[k, b]
                included[n, j] += share * inside[k, b]

    d_weight = np.zeros((N, S))
    for n in range(N):
        if total[n] > 1:
            value[n] += math.log(total[n])
            _rescale(n, 1 / total[n], total, d_utility, d_scale, included)
        for s in range(S):
            if joint[n, s] > -np.inf:
                d_weight[n, s] = 1.0 if S == 1 else math.exp(joint[n, s] - value[n])
                for j in range(J):
                    d_index[n, s, j] *= d_weight[n, s]
    return value, d_utility, d_scale, d_index, d_weight, included


@inline
def _rescale(
    n: int, factor: float, total: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray
) -> None:
    total[n] *= factor
    for j in range(a.shape[1]):
        a[n, j], b[n, j], c[n, j] = factor * a[n, j], factor * b[n, j], factor * c[n, j]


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
                    found = _log_cases(utility, scale, index, one_case, _set_size(index, n, s))
                    joint[j, b] = math.exp(found[0][0])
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
