"""Rough slopes of the probit with equal error scales, several times as fast as the exact ones.

They only steer a Hamiltonian path. Its end is judged by the exact likelihood, so their error costs
a little acceptance, and leaves the posterior as it is. The integral is that of ``quadrature``, in
single precision and on a few nodes, with an occasion in each lane.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from choicezoo.ops import lanes
from choicezoo.ops.jit import inline, kernel
from choicezoo.ops.lanes import WIDTH, if_less, load, maximum, minimum, single, store
from choicezoo.ops.normal_lanes import rough_cdf, rough_density

_LEAST = 1e-6  # probability whose slopes can be trusted
_EDGE = 0.01  # share of the integral that its outermost nodes may hold
_REACH = 3.3  # of the nodes, on either side of the integrand's mean
_LOWEST, _HIGHEST = -11.0, 3.6  # of Φ's argument at the first node: beyond, φ would underflow
_SURE = 7.0  # an index of consideration
# The rows of ``Work.cells``.
_INSIDE, _OUTSIDE, _DENSITY, _LEAD, _IN, _OUT, _BY_LEAD, _BY_CHANCE = range(8)


class Work(NamedTuple):
    """Scratch arrays in single precision, for J alternatives and Q nodes."""

    cells: np.ndarray  # (8, J, WIDTH): three rows by alternative, and five by rival
    at_nodes: np.ndarray  # (J - 1, Q, 2, WIDTH): each rival's Φ and φ
    integrand: np.ndarray  # (Q, WIDTH)
    slopes: np.ndarray  # (2J, WIDTH): the results, in any indexes and then in the utilities


@kernel
def make_work(J: int) -> Work:
    Q = 6 + int(math.sqrt(J))  # more rivals make the integrand sharper
    return Work(
        lanes.zeros((8, J, WIDTH), np.float32),
        lanes.zeros((J - 1, Q, 2, WIDTH), np.float32),
        lanes.zeros((Q, WIDTH), np.float32),
        lanes.zeros((2 * J, WIDTH), np.float32),
    )


@inline
def consider(work: Work, j: int, index: Any) -> None:
    """Alternative j is in the set with probability Φ(index)."""
    index = single(minimum(maximum(index, -_SURE), _SURE))
    density = rough_density(index)
    store(work.cells, (_INSIDE, j), rough_cdf(index, density))
    store(work.cells, (_OUTSIDE, j), rough_cdf(0 - index, density))
    store(work.cells, (_DENSITY, j), density)


@inline
def admit(work: Work, j: int, is_member: Any) -> None:
    """Alternative j is in the set for sure where ``is_member`` is 1, and out where it is 0."""
    store(work.cells, (_INSIDE, j), is_member)
    store(work.cells, (_OUTSIDE, j), (1 + 1e-12) - is_member)


@inline
def find_slopes(work: Work, utility: np.ndarray, choice: Any, has_indexes: bool) -> Any:
    """Fill ``work.slopes``, for utility (J, WIDTH). Gives 1 where they are not to be trusted."""
    cells, J, choice = work.cells, len(utility), single(choice)
    own, inside = lanes.spread(0.0), single(0.0)
    for j in range(J):
        own = if_less(choice, j - 0.5, own, load(utility, (j,)))
        inside = if_less(choice, j - 0.5, inside, load(cells, (_INSIDE, j)))
    for k in range(J - 1):  # the rivals, in order
        rival = if_less(k + 0.5, choice, load(utility, (k,)), load(utility, (k + 1,)))
        store(cells, (_LEAD, k), own - rival)
        for row, source in ((_IN, _INSIDE), (_OUT, _OUTSIDE)):
            pair = load(cells, (source, k)), load(cells, (source, k + 1))
            store(cells, (row, k), if_less(k + 0.5, choice, *pair))
    total = _integrate(work)
    _spell_out(work, choice, inside, has_indexes)
    edges = load(work.integrand, (0,)) + load(work.integrand, (len(work.integrand) - 1,))
    is_cut_off = if_less(edges, _EDGE * total, lanes.spread(0.0), 1)
    return if_less(_LEAST, total * inside, is_cut_off, 1)


@inline
def _centre(cells: np.ndarray) -> Any:
    """About the integrand's mean, from what it would be under each rival alone."""
    squares = largest = single(0.0)
    for k in range(cells.shape[1] - 1):
        x = minimum(maximum(load(cells, (_LEAD, k)) * 0.5**0.5, -6), 6)
        density, inside = rough_density(x), load(cells, (_IN, k))
        mean = inside * density / (load(cells, (_OUT, k)) + inside * rough_cdf(x, density))
        squares, largest = squares + mean * mean, maximum(largest, mean)
    return minimum(lanes.sqrt(squares * 0.5), largest * 2**0.5 + 1.5)  # a crowd adds little


@inline
def _integrate(work: Work) -> Any:
    """The integral. Its log's slopes in each rival's lead and chance go to ``work.cells``."""
    cells, at_nodes, integrand, _ = work
    rivals, Q = at_nodes.shape[:2]
    spacing = 2 * _REACH / (Q - 1)
    first, decay = _centre(cells) - _REACH, math.exp(-spacing * spacing)
    # At evenly spaced points, each φ is the last one times a ratio that decays.
    density, ratio = rough_density(first) * spacing, lanes.rough_exp(_log_ratio(first, spacing))
    for q in range(Q):
        store(integrand, (q,), density)
        density, ratio = density * ratio, ratio * decay
    for k in range(rivals):
        x = minimum(maximum(first + load(cells, (_LEAD, k)), _LOWEST), _HIGHEST)
        density, ratio = rough_density(x), lanes.rough_exp(_log_ratio(x, spacing))
        for q in range(Q):
            beaten = rough_cdf(x, density)
            store(at_nodes, (k, q, 0), beaten)
            store(at_nodes, (k, q, 1), density)
            store(integrand, (q,), load(integrand, (q,)) * _factor(cells, k, beaten))
            x, density, ratio = x + spacing, density * ratio, ratio * decay

    total = load(integrand, (0,))
    for q in range(1, Q):
        total += load(integrand, (q,))
    for k in range(rivals):
        by_lead = by_chance = single(0.0)
        for q in range(Q):
            beaten = load(at_nodes, (k, q, 0))
            others = load(integrand, (q,)) / _factor(cells, k, beaten)
            by_lead += others * load(at_nodes, (k, q, 1))
            by_chance += others * (beaten - 1)
        store(cells, (_BY_LEAD, k), by_lead * load(cells, (_IN, k)) / total)
        store(cells, (_BY_CHANCE, k), by_chance / total)
    return total


@inline
def _log_ratio(x: Any, spacing: float) -> Any:
    return x * -spacing - spacing * spacing / 2


@inline
def _factor(cells: np.ndarray, k: int, beaten: Any) -> Any:
    """P(rival k is out of the set, or beaten)."""
    return load(cells, (_OUT, k)) + load(cells, (_IN, k)) * beaten


@inline
def _spell_out(work: Work, choice: Any, inside: Any, has_indexes: bool) -> None:
    """From the slopes by rival to those by alternative."""
    cells, J = work.cells, work.cells.shape[1]
    pull = nonempty = single(0.0)
    for k in range(J - 1):
        pull += load(cells, (_BY_LEAD, k))
    for j in range(J):
        by_lead = _by_alternative(cells, _BY_LEAD, j, choice, 0 - pull)
        store(work.slopes, (has_indexes * J + j,), 0 - by_lead)
    if not has_indexes:
        return
    empty = nonempty + 1
    for j in range(J):
        nonempty += empty * load(cells, (_INSIDE, j))
        empty = maximum(empty * load(cells, (_OUTSIDE, j)), 1e-20)
    for j in range(J):
        by_chance = _by_alternative(cells, _BY_CHANCE, j, choice, 1 / inside)
        by_chance -= empty / (load(cells, (_OUTSIDE, j)) * nonempty)
        store(work.slopes, (j,), load(cells, (_DENSITY, j)) * by_chance)


@inline
def _by_alternative(cells: np.ndarray, row: int, j: int, choice: Any, if_chosen: Any) -> Any:
    earlier, later = load(cells, (row, j)), load(cells, (row, max(j - 1, 0)))
    return if_less(j + 0.5, choice, earlier, if_less(j - 0.5, choice, if_chosen, later))
