"""The choice within each of an occasion's nested sets, for little more than the cost of one.

Set k holds the chosen alternative and its first k rivals.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.ops import lanes
from choicezoo.ops.jit import helper, inline, kernel
from choicezoo.ops.lanes import WIDTH, load, store
from choicezoo.ops.probit import plain
from choicezoo.ops.within_set import NORMAL, log_chosen


class NestedSets(NamedTuple):
    """For T occasions of J alternatives. The caller fills ``rivals``, ``rival`` and ``weight``."""

    rivals: np.ndarray  # (T,): their number
    rival: np.ndarray  # (T, J): their columns, in order
    weight: np.ndarray  # (T, J): these four by set
    log_p: np.ndarray  # (T, J)
    pull: np.ndarray  # (T, J, J): the derivative of log_p in the lead over each rival, times unit
    unit: np.ndarray  # (T, J): the probability, where it has been found before its log, and else 1
    members: np.ndarray  # (T, J): these three for ``log_chosen``
    work: np.ndarray
    spare: np.ndarray


@kernel
def make(T: int, J: int) -> NestedSets:
    columns, numbers = np.zeros((2, T, J), np.int64), np.zeros((3, T + WIDTH // J + 1, J))
    scratch = columns[1], lanes.zeros((J, WIDTH)), np.empty((7, J))
    by_set = numbers[0], numbers[1], np.zeros((T, J, J)), numbers[2]
    return NestedSets(np.zeros(T, np.int64), columns[0], *by_set, *scratch)


@helper
def evaluate(
    errors: int,
    v: np.ndarray,
    available: np.ndarray,
    choice: np.ndarray,
    sets: NestedSets,
    wants_slopes: bool,
) -> None:
    """Fill ``log_p``, ``pull`` and ``unit``.

    A probit's sets share their nodes, unless the choice is far behind. So a set's value is accurate
    only if it holds the rival that leads the choice by most, where any does.
    """
    log_p, unit = sets.log_p.reshape(-1), sets.unit.reshape(-1)
    log_p[:], unit[:] = 0.0, 1.0
    for t in range(len(v)):
        behind, passes = plain.survey(v, available, t, choice[t])
        if errors == NORMAL and behind <= plain.MOST_BEHIND:
            _together(v, t, choice[t], plain.first_node(behind), passes, sets, wants_slopes)
        else:
            _one_by_one(errors, v, t, choice[t], sets)
    for i in range(0, v.size, WIDTH):
        store(log_p, (i,), load(log_p, (i,)) + lanes.log(load(unit, (i,))))


@inline
def _together(
    v: np.ndarray, t: int, d: int, start: int, passes: int, sets: NestedSets, wants_slopes: bool
) -> None:
    """Each rival multiplies the integrand of the last set, and its derivatives, by a factor."""
    unit, pull, work = sets.unit, sets.pull, sets.work
    for turn in range(passes):
        first, integrand = plain.nodes(start, turn)
        integrand *= plain.SPACING / passes
        for k in range(sets.rivals[t]):
            factor, density = plain.beaten(first, v[t, d] - v[t, np.uint64(sets.rival[t, k])])
            for i in range(k + 1 if wants_slopes else 0):
                slope = load(work, (i,)) * factor if i < k else integrand * density
                store(work, (i,), slope)
                pull[t, k + 1, i] = lanes.total(slope) + (pull[t, k + 1, i] if turn else 0.0)
            integrand *= factor
            unit[t, k + 1] = lanes.total(integrand) + (unit[t, k + 1] if turn else 0.0)


@helper
def _one_by_one(errors: int, v: np.ndarray, t: int, d: int, sets: NestedSets) -> None:
    sets.members[t] = 0
    sets.members[t, d] = 1
    for k in range(sets.rivals[t]):
        sets.members[t, sets.rival[t, k]] = 1
        sets.log_p[t, k + 1] = log_chosen(errors, v, sets.members, t, d, sets.work, sets.spare)
        for i in range(k + 1):
            sets.pull[t, k + 1, i] = sets.spare[0, sets.rival[t, i]]


@helper
def add_slopes(choice: np.ndarray, sets: NestedSets, d_utility: np.ndarray) -> None:
    """Those of Σ weight · log_p, to d_utility (T, J)."""
    for t in range(len(choice)):
        own = 0.0
        for i in range(sets.rivals[t]):
            pull = 0.0
            for k in range(i + 1, sets.rivals[t] + 1):
                pull += sets.weight[t, k] / sets.unit[t, k] * sets.pull[t, k, i]
            d_utility[t, np.uint64(sets.rival[t, i])] -= pull
            own += pull
        d_utility[t, choice[t]] += own
