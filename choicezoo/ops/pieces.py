"""A household's likelihood as one of its cutoffs tightens.

Alternatives leave its sets one by one. That divides the cutoff's range into P *pieces*, the most
lenient first, on each of which the likelihood is constant. ``leaves`` (N, J) has the first piece on
which an alternative is out of the set: 0 if it is never in, and P if it always is. A *case* is one
occasion with one of its sets.
"""

import math
from typing import NamedTuple

import numpy as np

from choicezoo.ops.families import by_occasion
from choicezoo.ops.families.base import BestOfSet
from choicezoo.ops.jit import kernel
from choicezoo.ops.normal import cdf, log_mass
from choicezoo.ops.precision import Precision


class Choices(NamedTuple):
    """The occasions, in the order of their households."""

    family: type[BestOfSet]
    utility: np.ndarray  # (N, J)
    choice: np.ndarray  # (N,)
    fallback: np.ndarray  # (N, J): the set, where nothing is kept
    household: np.ndarray  # (N,)

    def members(self, kept: np.ndarray) -> np.ndarray:
        return np.where((kept @ np.ones(kept.shape[1]))[:, None] > 0, kept, self.fallback)

    def log_chosen(self, members: np.ndarray, precision: Precision) -> np.ndarray:
        return by_occasion.evaluate(self.family, [self.utility], members, self.choice, precision)[0]


class Cases(NamedTuple):
    occasion: np.ndarray  # (M,)
    first: np.ndarray  # (M,): these two are the pieces on which it holds, without the last
    last: np.ndarray
    members: np.ndarray  # (M, J)


class ByPiece(NamedTuple):
    likelihood: np.ndarray  # (H, P), as a share of that on the household's best piece
    log_best: np.ndarray  # (H,)
    cases: Cases
    slopes: np.ndarray  # (M, J): those of each case's log probability, in its utilities


def by_piece(
    c: Choices, leaves: np.ndarray, shape: tuple[int, int], precision: Precision, is_whole: bool
) -> ByPiece:
    """Unless it ``is_whole``, it leaves out the occasions on which the cutoff decides nothing."""
    stop = _first_barred(leaves, c.choice, c.household, *shape)
    lead = c.family.sure_lead(precision.tolerance)
    cases = _list_cases(leaves, c.fallback, c.utility, c.choice, lead, stop[c.household], is_whole)
    utility, choice = c.utility.take(cases.occasion, axis=0), c.choice[cases.occasion]
    logs, slopes = by_occasion.evaluate(c.family, [utility], cases.members, choice, precision)
    likelihood, log_best = _sum_cases(cases, c.household, logs, stop, shape[1])
    return ByPiece(likelihood, log_best, cases, slopes)


@kernel
def _first_barred(
    leaves: np.ndarray, choice: np.ndarray, household: np.ndarray, H: int, P: int
) -> np.ndarray:
    """(H,): the piece from which something chosen is out of a set that can never be empty."""
    stop = np.full(H, P)
    for n, h in enumerate(household):
        for j in range(leaves.shape[1]):
            if leaves[n, j] == P:
                stop[h] = min(stop[h], leaves[n, choice[n]])
    return stop


@kernel
def _list_cases(
    leaves: np.ndarray,
    fallback: np.ndarray,
    utility: np.ndarray,
    choice: np.ndarray,
    lead: float,
    stop: np.ndarray,
    is_whole: bool,
) -> Cases:
    """Beside the chosen alternative, a rival that trails it by the ``lead`` counts for nothing."""
    (N, J), count = leaves.shape, 0
    room = N * min(J + 1, stop.max())
    places, members = np.empty((3, room), np.int64), np.empty((room, J), np.bool_)
    occasion, first, last = places[0], places[1], places[2]
    for n, d in enumerate(choice):
        piece = 0
        while piece < stop[n]:
            following, size = stop[n], 0
            least = utility[n, d] - lead if leaves[n, d] > piece else -np.inf
            for j in range(J):
                members[count, j] = is_in = (leaves[n, j] > piece) & ~(utility[n, j] < least)
                following = min(following, leaves[n, j] if is_in else following)
                size += is_in
            for j in range(0 if size else J):
                members[count, j] = fallback[n, j]
            occasion[count], first[count], last[count] = n, piece, following
            count += is_whole or piece > 0 or following < stop[n]
            piece = following
    return Cases(occasion[:count], first[:count], last[:count], members[:count])


@kernel
def _sum_cases(
    cases: Cases, household: np.ndarray, logs: np.ndarray, stop: np.ndarray, P: int
) -> tuple[np.ndarray, np.ndarray]:
    # From one piece to the next: the change in log-likelihood, and in the choices made impossible.
    H = len(stop)
    change, barred = np.zeros((H, P + 1)), np.zeros((H, P + 1), np.int32)
    for m, value in enumerate(logs):
        h, is_barred = household[cases.occasion[m]], value == -np.inf
        for piece, sign in ((cases.first[m], 1), (cases.last[m], -1)):
            barred[h, piece] += sign * is_barred
            change[h, piece] += 0.0 if is_barred else sign * value

    likelihood, best = np.zeros((H, P)), np.full(H, -np.inf)
    for h in range(H):
        total, count = 0.0, 0
        for p in range(stop[h]):
            total, count = total + change[h, p], count + barred[h, p]
            change[h, p] = -np.inf if count else total
            best[h] = max(best[h], change[h, p])
        for p in range(stop[h] if best[h] > -np.inf else 0):
            likelihood[h, p] = math.exp(change[h, p] - best[h])
    return likelihood, best


class Pieces(NamedTuple):
    """Those of a continuous cutoff, which lie between the distinct values that a household saw."""

    edges: np.ndarray  # (H, P + 1): those values, between −inf and as many +inf as fill the row
    cell: np.ndarray  # (H, P + 1): the flat cell (N · J) of each
    leaves: np.ndarray  # (N, J)


def between(values: np.ndarray, is_ranked: np.ndarray, first_occasion: np.ndarray) -> Pieces:
    """The values (N, J) that are not ranked never leave. first_occasion: (H + 1,)."""
    first_cell = first_occasion * values.shape[1]
    edges, cell, leaves, P = _ranked(values.ravel(), is_ranked.ravel(), first_cell)
    leaves = np.minimum(leaves, P).reshape(values.shape)
    return Pieces(edges[:, : P + 1].copy(), cell[:, : P + 1], leaves)


@kernel
def _ranked(
    values: np.ndarray, is_ranked: np.ndarray, first_cell: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.int32]:
    H, room = len(first_cell) - 1, 2
    for h in range(H):
        room = max(room, first_cell[h + 1] - first_cell[h] + 2)
    edges, cell = np.full((H, room), np.inf), np.zeros((H, room), np.int64)
    leaves, most = np.full(len(values), room, np.int32), 0
    own, own_cell = np.empty(room), np.empty(room, np.int64)
    for h in range(H):
        count = 0
        for i in range(first_cell[h], first_cell[h + 1]):
            own[count], own_cell[count] = values[i], i
            count += is_ranked[i]
        rank, edges[h, 0] = 0, -np.inf
        for k in np.argsort(own[:count]):
            rank += rank == 0 or own[k] > edges[h, rank]
            edges[h, rank], cell[h, rank], leaves[own_cell[k]] = own[k], own_cell[k], rank
        most = max(most, rank)
    return edges, cell, leaves, np.int32(most + 1)


@kernel
def normal_weights(
    likelihood: np.ndarray, edges: np.ndarray, mean: float, sd: float
) -> tuple[np.ndarray, np.ndarray]:
    """The odds (H, P) of each piece for a normal cutoff, and the log-likelihoods (H,) under it.

    edges: (H, P + 1), rising.
    """
    H, most = likelihood.shape
    weights, tails, log_total = np.zeros((H, most)), np.empty(most + 1), np.empty(H)
    for h in range(H):
        P = most
        while P > 1 and likelihood[h, P - 1] == 0:
            P -= 1
        # Φ below the mean and Φ − 1 above it, which keeps the precision of both tails.
        for p in range(P + 1):
            tail = cdf(-abs(edges[h, p] - mean) / sd)[0]
            tails[p] = -tail if edges[h, p] > mean else tail
        total = peak = 0.0
        for p in range(P):
            mass = tails[p + 1] - tails[p] + ((edges[h, p] <= mean) & (mean < edges[h, p + 1]))
            weights[h, p] = likelihood[h, p] * max(mass, 0.0)
            total += weights[h, p]
        if not total > 1e-20:  # so far out that we need logs
            total, peak = 0.0, -1e300
            for p in range(P):
                mass = log_mass((edges[h, p] - mean) / sd, (edges[h, p + 1] - mean) / sd)
                weights[h, p] = math.log(likelihood[h, p]) + mass
                peak = max(peak, weights[h, p])
            for p in range(P):
                weights[h, p] = math.exp(weights[h, p] - peak)
                total += weights[h, p]
        log_total[h] = peak + math.log(total)
    return weights, log_total
