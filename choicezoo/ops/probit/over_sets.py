"""The probit of ``plain``, averaged over a list of sets."""

import math
from typing import NamedTuple

import numpy as np

from choicezoo.ops import lanes
from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import helper, inline, is_finite, kernel
from choicezoo.ops.probit import plain

_NEAR = 3.0  # if the chosen alternative trails by less, the nodes need not shift


class _Work(NamedTuple):
    """Space for one occasion. In each set, its choice has the probability factor × exp(power)."""

    live: np.ndarray  # (S,): first come the sets that have a weight, and hold the choice
    in_any: np.ndarray  # (1, J): the members of those
    factor: np.ndarray  # (S,)
    power: np.ndarray  # (S,)
    pull: np.ndarray  # (S, J): the derivative of the factor in each rival's lead
    utility: np.ndarray  # (S, J): the same in every row
    at_nodes: np.ndarray  # (2, J, NODES)
    spare: np.ndarray  # (7, J)


@kernel
def _log_over_sets(
    utility: np.ndarray, sets: np.ndarray, log_weight: np.ndarray, choice: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log P(choice), and its derivatives. utility: (N, J). sets: (N, S, J). log_weight: (N, S)."""
    N, S, J = sets.shape
    value, d_utility, d_weight = np.full(N, -np.inf), np.zeros((N, J)), np.zeros((N, S))
    lists = np.empty(S, np.int64), np.empty((1, J), np.int64)
    by_set = np.empty(S), np.empty(S), np.empty((S, J)), np.empty((S, J))
    w = _Work(*lists, *by_set, lanes.zeros((2, J, plain.NODES)), np.empty((7, J)))
    for n, d in enumerate(choice):
        if 0 <= d < J and is_finite(utility[n].sum()):
            value[n] = _occasion(
                utility[n], sets[n], log_weight[n], d, w, d_utility[n], d_weight[n]
            )
    return value, d_utility, d_weight


@helper
def _occasion(
    utility: np.ndarray,
    sets: np.ndarray,
    log_weight: np.ndarray,
    d: int,
    w: _Work,
    d_utility: np.ndarray,
    d_weight: np.ndarray,
) -> float:
    (S, J), count = sets.shape, 0
    for s in range(S):
        w.live[count] = s
        count += (sets[s, d] != 0) & (log_weight[s] > -np.inf)
    if count == 0:
        return -np.inf
    live = w.live[:count]
    for j in range(J):
        w.utility[0, j], w.in_any[0, j] = utility[j], 0
        for s in live:
            w.in_any[0, j] |= sets[s, j]
    behind, passes = plain.survey(w.utility, w.in_any, 0, d)
    if behind < _NEAR:
        _all_at_once(utility, sets, live, d, passes, w)
    else:
        _one_by_one(utility, sets, live, d, w)

    peak, total = -np.inf, 0.0
    for s in live:
        peak = max(peak, log_weight[s] + w.power[s])
    for s in live:
        d_weight[s] = math.exp(log_weight[s] + w.power[s] - peak)
        total += d_weight[s] * w.factor[s]
    for j in range(J):
        pull = 0.0
        for s in live:
            pull += d_weight[s] * w.pull[s, j]
        d_utility[j] -= pull / total
        d_utility[d] += pull / total
    for s in live:
        d_weight[s] *= w.factor[s] / total
    return peak + math.log(total)


@inline
def _all_at_once(
    utility: np.ndarray, sets: np.ndarray, live: np.ndarray, d: int, passes: int, w: _Work
) -> None:
    """The sets share their nodes, so each rival's Φ is looked up only once."""
    J, log_spacing = len(utility), math.log(plain.SPACING / passes)
    for s in live:
        w.factor[s], w.power[s] = 0.0, log_spacing
        for j in range(J):
            w.pull[s, j] = 0.0
    for turn in range(passes):
        first, density = plain.nodes(plain.FIRST, turn)
        for j in range(J):
            if w.in_any[0, j] and j != d:
                chance, slope = plain.beaten(first, utility[d] - utility[j])
                lanes.store(w.at_nodes, (0, j), chance)
                lanes.store(w.at_nodes, (1, j), slope / chance)
        for s in live:
            integrand = density
            for j in range(J):
                if sets[s, j] and j != d:
                    integrand *= lanes.load(w.at_nodes, (0, j))
            w.factor[s] += lanes.total(integrand)
            for j in range(J):
                if sets[s, j] and j != d:
                    w.pull[s, j] += lanes.total(integrand * lanes.load(w.at_nodes, (1, j)))


@inline
def _one_by_one(utility: np.ndarray, sets: np.ndarray, live: np.ndarray, d: int, w: _Work) -> None:
    for s in live:
        for j in range(len(utility)):
            w.utility[s, j] = utility[j]
        w.factor[s] = 1.0
        w.power[s] = plain.log_chosen(w.utility, sets, s, d, w.at_nodes[0], w.spare)
        for j in range(len(utility)):
            w.pull[s, j] = w.spare[0, j]


log_over_sets = KernelOp(_log_over_sets, "nj #nsj ns #n", "n nj ns", derivatives=(0, 2))
