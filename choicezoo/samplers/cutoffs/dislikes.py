"""Jumps between two readings of a household: it rejects a level, or it only dislikes it.

Given its part-worths, a household can seldom change its cutoff. One that rejects a level has an
ordinary part-worth for it, under which never choosing it would be a wonder. So here each cutoff is
tried with part-worths of its own: those of the household, moved along the direction that lowers
the utility of what the cutoff rejects. How far is learnt in tuning. The draw is exact for any
distance, since the moves are one-to-one, and their Jacobians are counted.
"""

import math
from typing import NamedTuple

import numpy as np

from choicezoo.data.design import Design
from choicezoo.ops.jit import helper, kernel
from choicezoo.samplers.cutoffs.kernels import Choices, log_chosen_in

_BELIEF = 5.0  # draws, for which the first guess at a household's two readings counts


class Line(NamedTuple):
    """For each point of a grid: a direction of the part-worths, and what it does to utility."""

    direction: np.ndarray  # (P, K)
    effect: np.ndarray  # (P, N, J)


def line_of(terms: np.ndarray, fails: np.ndarray, design: Design) -> Line:
    """The least-squares match of x'd to −1 where ``fails`` (P, N, J), within each occasion.

    terms: (N, J, K), with 0 for any coefficient that may not move.
    """
    available = design.available

    def centred(values: np.ndarray) -> np.ndarray:
        values = values * available[..., None]
        return (values - values.sum(1, keepdims=True) / available.sum(1)[:, None, None])[available]

    x = centred(terms)
    targets = centred(-1.0 * np.moveaxis(fails, 0, 2))
    size = np.sqrt(np.maximum((x**2).sum(axis=0), 1e-300))
    x /= size
    direction = (np.linalg.lstsq(x.T @ x, x.T @ targets, 1e-10)[0] / size[:, None]).T.copy()
    return Line(direction, np.ascontiguousarray(np.moveaxis(terms @ direction.T, 2, 0)))


class Dislikes:
    """One cutoff's jumps.

    A *place* is how far along a line the part-worths are, in the population's standard deviations.
    """

    def __init__(self, line: Line, design: Design) -> None:
        self._line = line
        self._edges = design.edges
        self.forget()

    def forget(self) -> None:
        # For passing all and for the stricter point: the count, sum and sum of squares of places.
        self._sums = np.zeros((len(self._edges) - 1, len(self._line.direction), 2, 3))
        self._sums[:] = _BELIEF * np.array([[1, 0.7, 0.7**2 + 0.7], [1, 0, 1]])

    def likelihood(
        self,
        c: Choices,
        leaves: np.ndarray,
        level: np.ndarray,
        residual: np.ndarray,
        precision: np.ndarray,
        tune: bool,
    ) -> np.ndarray:
        """As ``likelihood_by_piece``, with the population's density and the Jacobian in it.

        ``residual`` (H, K) is the part-worths less their mean.
        """
        direction = self._line.direction
        pull = direction @ precision
        self._level = level.astype(np.int64)
        arrays = (self._level, residual @ pull.T, pull @ direction.T, self._sums, tune)
        likelihood, self._shifts = _by_piece(c, leaves, self._edges, self._line.effect, *arrays)
        return likelihood

    def move(self, level: np.ndarray, beta: np.ndarray, utility: np.ndarray) -> None:
        """In place: take the part-worths and utilities that go with the newly drawn ``level``."""
        levels = (self._level, level.astype(np.int64))
        _move(*levels, self._shifts, *self._line, self._edges, beta, utility)


@kernel
def _by_piece(
    c: Choices,
    leaves: np.ndarray,
    edges: np.ndarray,
    effect: np.ndarray,
    level: np.ndarray,
    slopes: np.ndarray,
    gram: np.ndarray,
    sums: np.ndarray,
    tune: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The likelihoods (H, P), and how far along its line each piece lies from piece 0.

    With the population's precision Q, ``slopes`` (H, P) is d'Q(β − μ), and ``gram`` is d'Qd.
    """
    H, P = slopes.shape
    logs, shifts = np.full((H, P), -np.inf), np.zeros((H, P))
    sets, places = np.empty(leaves.shape, np.bool_), np.zeros(P)
    tried = Choices(c.errors, c.utility.copy(), c.choice, c.fallback, c.household, c.spare)
    for h in range(H):
        own, open_pieces, matters = level[h], 0, False
        for p in range(P):
            logs[h, p] = 0.0 if _allows(c, leaves, edges[h], edges[h + 1], p) else -np.inf
            open_pieces += logs[h, p] == 0
        for n in range(edges[h], edges[h + 1]):
            for j in range(leaves.shape[1]):
                matters |= 0 < leaves[n, j] < P
        if open_pieces > 1 and matters:
            if own > 0 and gram[own, own] > 0:  # first back to the reading that passes all
                unit = math.sqrt(gram[own, own])
                place = slopes[h, own] / unit
                shifts[h, own] = (place - _mapped(place, sums[h, own], 1)[0]) / unit
            back = shifts[h, own]
            for p in range(1, P):
                if gram[p, p] > 0 and logs[h, p] == 0:
                    unit = math.sqrt(gram[p, p])
                    old = (slopes[h, p] - back * gram[p, own]) / unit
                    new, stretch = _mapped(old, sums[h, p], 0)
                    shifts[h, p], places[p] = (new - old) / unit, new if own else old
                    logs[h, p] = (old**2 - new**2) / 2 + math.log(stretch)
            for p in range(P):
                if tune and p > 0 and own in (0, p) and logs[h, p] > -np.inf:
                    for power in range(3):
                        sums[h, p, int(own > 0), power] += places[p] ** power
                for n in range(edges[h], edges[h + 1]) if logs[h, p] > -np.inf else range(0):
                    for j in range(leaves.shape[1]):
                        change = shifts[h, p] * effect[p, n, j] - back * effect[own, n, j]
                        tried.utility[n, j], sets[n, j] = c.utility[n, j] + change, leaves[n, j] > p
                    logs[h, p] += log_chosen_in(tried, n, sets)
        best = logs[h].max()
        for p in range(P):
            logs[h, p] = math.exp(logs[h, p] - best)
    return logs, shifts


@helper
def _allows(c: Choices, leaves: np.ndarray, first: int, last: int, piece: int) -> bool:
    """Whether a piece keeps every choice in its set, which is everything if nothing passes."""
    for n in range(first, last):
        if leaves[n, c.choice[n]] <= piece:
            for j in range(leaves.shape[1]):
                if leaves[n, j] > piece:
                    return False
    return True


@helper
def _mapped(place: float, sums: np.ndarray, source: int) -> tuple[float, float]:
    """A place under one reading, as the one that is as typical under the other. Also the slope."""
    mean, other = sums[source, 1] / sums[source, 0], sums[1 - source, 1] / sums[1 - source, 0]
    variance = sums[source, 2] / sums[source, 0] - mean**2
    stretch = math.sqrt((sums[1 - source, 2] / sums[1 - source, 0] - other**2) / variance)
    return other + stretch * (place - mean), stretch


@kernel
def _move(
    old: np.ndarray,
    new: np.ndarray,
    shifts: np.ndarray,
    direction: np.ndarray,
    effect: np.ndarray,
    edges: np.ndarray,
    beta: np.ndarray,
    utility: np.ndarray,
) -> None:
    for h in range(len(old)):
        if new[h] != old[h]:
            for p, amount in ((old[h], -shifts[h, old[h]]), (new[h], shifts[h, new[h]])):
                for k in range(beta.shape[1]):
                    beta[h, k] += amount * direction[p, k]
                for n in range(edges[h], edges[h + 1]):
                    for j in range(utility.shape[1]):
                        utility[n, j] += amount * effect[p, n, j]
