"""Jumps between two accounts of a household: it rejects a level, or it only dislikes it.

Given its part-worths, a household can seldom change its cutoff. One that rejects a level has an
ordinary part-worth for it, under which never choosing it would be a wonder. So here each piece of
the cutoff is tried with part-worths of its own. A Gaussian, learnt in tuning, stands in for the
household's likelihood on each piece. With the population it gives a normal, and the part-worths
keep their standardized values from one normal to the next. The draw is exact for any stand-ins,
since those maps are one-to-one, and their Jacobians are counted.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.ops.families import by_occasion
from choicezoo.ops.jit import helper, kernel
from choicezoo.ops.pieces import Choices
from choicezoo.ops.precision import FINE
from choicezoo.ops.triangular import factor, solve_lower, solve_upper
from choicezoo.samplers.curvature import downward_curvature
from choicezoo.samplers.households.population import Moments
from choicezoo.samplers.households.stand_in import Measurements, recency_weight

_REACH = 0.02  # of a finite difference, in the population's standard deviations


class PartWorths(NamedTuple):
    """The K of the households' free values in which utility is linear."""

    columns: np.ndarray  # (K,), among all that vary
    terms: np.ndarray  # (N, J, K)
    edges: np.ndarray  # (H + 1,), of each household's occasions


_Results = tuple[np.ndarray, np.ndarray]


class _StandIns(NamedTuple):
    """By household and piece: a log-likelihood whose gradient is slope − curvature (β − anchor)."""

    anchor: np.ndarray  # (H, P, K)
    slope: np.ndarray  # (H, P, K)
    curvature: np.ndarray  # (H, P, K, K)
    visits: np.ndarray  # (H, P): these two count what has been learnt
    measurements: np.ndarray


class PartWorthJumps:
    """One cutoff's jumps. ``likelihood`` lays them out, and ``move`` takes those that are drawn."""

    def __init__(self, part_worths: PartWorths, pieces: int) -> None:
        self._part_worths = part_worths
        self._shape = (len(part_worths.edges) - 1, pieces, len(part_worths.columns))
        # Over a smaller change of utility, rounding would pass for curvature.
        self._least_scale = 0.1 / np.maximum(abs(part_worths.terms).max(axis=(0, 1)), 1e-100)
        self.forget()

    def forget(self) -> None:
        H, P, K = self._shape
        shapes = [(H, P, K), (H, P, K), (H, P, K, K), (H, P), (H, P)]
        self._stand_ins = _StandIns(*map(np.zeros, shapes))
        self._schedule = Measurements()

    def likelihood(
        self,
        c: Choices,
        leaves: np.ndarray,
        level: np.ndarray,
        beta: np.ndarray,
        moments: Moments,
        tune: bool,
    ) -> np.ndarray:
        """(H, P), as in ``ops.pieces``, with the population's density and the Jacobian in it."""
        columns, terms, edges = self._part_worths
        allowed, pairs = _open_pieces(c.choice, leaves, edges, self._shape[1])
        own, slope = beta.take(columns, axis=1), moments.slope(beta).take(columns, axis=1)
        precision = moments.precision.take(columns, axis=1).take(columns, axis=2)
        carried = _carry(pairs, level.astype(np.int64), own, slope, precision, self._stand_ins)
        self._pairs, (self._shifts, logs, centers, chols) = pairs, carried

        def evaluate(shifts: np.ndarray) -> _Results:
            *tried, occasion = _try(c.utility, c.fallback, leaves, self._part_worths, pairs, shifts)
            found = by_occasion.evaluate(c.family, tried[:1], tried[1], c.choice[occasion], FINE)
            return _by_pair(*found, terms, edges, pairs, tune)

        values, slopes = evaluate(self._shifts)
        if tune:
            _follow(pairs, own[pairs[:, 0]] + self._shifts, slopes, centers, chols, self._stand_ins)
            if self._schedule.next_weight() and len(pairs):
                scale = np.maximum(precision.mean(axis=0).diagonal() ** -0.5, self._least_scale)
                self._average_in(downward_curvature(evaluate, self._shifts, scale, _REACH))
        table = np.where(allowed, 0, -np.inf)
        table[*pairs.T] = logs + values
        return np.exp(table - table.max(axis=1, keepdims=True))

    def _average_in(self, curvatures: np.ndarray) -> None:
        """Each pair has its own count, as it is not open at every draw."""
        mean, counts, at = (
            self._stand_ins.curvature,
            self._stand_ins.measurements,
            (*self._pairs.T,),
        )
        counts[at] += 1
        mean[at] += (curvatures - mean[at]) * recency_weight(counts[at])[:, None, None]

    def move(self, level: np.ndarray, beta: np.ndarray, utility: np.ndarray) -> None:
        """In place: take the part-worths and utilities that go with the newly drawn ``level``."""
        is_taken = level[self._pairs[:, 0]] == self._pairs[:, 1]
        _move(self._pairs[is_taken, 0], self._shifts[is_taken], self._part_worths, beta, utility)


@kernel
def _open_pieces(
    choice: np.ndarray, leaves: np.ndarray, edges: np.ndarray, pieces: int
) -> tuple[np.ndarray, np.ndarray]:
    """Which pieces (H, P) keep every choice in its set, and the pairs (Q, 2) worth trying.

    A pair is a household and such a piece, if it has another, and its sets depend on the cutoff.
    """
    H, count = len(edges) - 1, 0
    allowed, pairs = np.empty((H, pieces), np.bool_), np.empty((H * pieces, 2), np.int64)
    for h in range(H):
        for p in range(pieces):
            allowed[h, p] = _allows(choice, leaves, edges[h], edges[h + 1], p)
        if allowed[h].sum() > 1 and _decides(leaves, edges[h], edges[h + 1], pieces):
            for p in range(pieces):
                pairs[count, 0], pairs[count, 1] = h, p
                count += allowed[h, p]
    return allowed, pairs[:count]


@helper
def _allows(choice: np.ndarray, leaves: np.ndarray, first: int, last: int, piece: int) -> bool:
    """The set is everything if nothing passes."""
    for n in range(first, last):
        if leaves[n, choice[n]] <= piece:
            for j in range(leaves.shape[1]):
                if leaves[n, j] > piece:
                    return False
    return True


@helper
def _decides(leaves: np.ndarray, first: int, last: int, pieces: int) -> bool:
    for n in range(first, last):
        for j in range(leaves.shape[1]):
            if 0 < leaves[n, j] < pieces:
                return True
    return False


@kernel
def _carry(
    pairs: np.ndarray,
    level: np.ndarray,
    beta: np.ndarray,
    prior_slope: np.ndarray,
    precision: np.ndarray,
    s: _StandIns,
) -> tuple[np.ndarray, ...]:
    """For each pair: the shift (K,) of the part-worths, and its log prior and log Jacobian.

    Also its normal's mean (K,), and the Cholesky factor (K, K) of that normal's precision.
    """
    Q, K = len(pairs), beta.shape[1]
    shifts, logs, centers = np.zeros((Q, K)), np.zeros(Q), np.empty((Q, K))
    chols, matrix, standardized = np.empty((Q, K, K)), np.empty((K, K)), np.zeros(beta.shape)
    whitened = np.empty((Q, K))  # the way from β to the mean
    for q in range(Q):
        h, p = pairs[q, 0], pairs[q, 1]
        for i in range(K):
            pull = prior_slope[h, i] + s.slope[h, p, i]
            for k in range(K):
                matrix[i, k] = precision[h % len(precision), i, k] + s.curvature[h, p, i, k]
                pull -= s.curvature[h, p, i, k] * (beta[h, k] - s.anchor[h, p, k])
            whitened[q, i] = pull
        factor(matrix, chols[q])
        solve_lower(chols[q], whitened[q])
        if p == level[h]:
            for i in range(K):
                standardized[h, i] = -whitened[q, i]
    for q in range(Q):
        h = pairs[q, 0]
        for i in range(K):
            centers[q, i], shifts[q, i] = whitened[q, i], whitened[q, i] + standardized[h, i]
        solve_upper(chols[q], centers[q])
        solve_upper(chols[q], shifts[q])
        for i in range(K):
            centers[q, i] += beta[h, i]
            slope = prior_slope[h, i]
            for k in range(K):
                slope -= precision[h % len(precision), i, k] * shifts[q, k] / 2
            logs[q] += slope * shifts[q, i] - np.log(chols[q, i, i])
    return shifts, logs, centers, chols


@kernel
def _try(
    utility: np.ndarray,
    fallback: np.ndarray,
    leaves: np.ndarray,
    w: PartWorths,
    pairs: np.ndarray,
    shifts: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each pair's occasions, end to end: their shifted utilities, their sets and their numbers."""
    J, count = leaves.shape[1], 0
    for h in pairs[:, 0]:
        count += w.edges[h + 1] - w.edges[h]
    tried, members = np.empty((count, J)), np.empty((count, J), np.bool_)
    occasion, m = np.empty(count, np.int64), 0
    for q in range(len(pairs)):
        h, p = pairs[q, 0], pairs[q, 1]
        for n in range(w.edges[h], w.edges[h + 1]):
            size = 0
            for j in range(J):
                value = utility[n, j]
                for k in range(shifts.shape[1]):
                    value += w.terms[n, j, k] * shifts[q, k]
                tried[m, j], members[m, j] = value, leaves[n, j] > p
                size += members[m, j]
            for j in range(0 if size else J):
                members[m, j] = fallback[n, j]
            occasion[m], m = n, m + 1
    return tried, members, occasion


@kernel
def _by_pair(
    logs: np.ndarray,
    by_utility: np.ndarray,
    terms: np.ndarray,
    edges: np.ndarray,
    pairs: np.ndarray,
    wants_slopes: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """From those occasions' results to each pair's log-likelihood (Q,), and its gradient (Q, K)."""
    _, J, K = terms.shape
    values, slopes, m = np.zeros(len(pairs)), np.zeros((len(pairs), K)), 0
    for q, h in enumerate(pairs[:, 0]):
        for n in range(edges[h], edges[h + 1]):
            values[q] += logs[m]
            if wants_slopes:
                for j in range(J):
                    for k in range(K):
                        slopes[q, k] += by_utility[m, j] * terms[n, j, k]
            m += 1
    return values, slopes


@kernel
def _follow(
    pairs: np.ndarray,
    x: np.ndarray,
    slopes: np.ndarray,
    centers: np.ndarray,
    chols: np.ndarray,
    s: _StandIns,
) -> None:
    """In place: bring each stand-in's gradient at x (Q, K) nearer to the true ``slopes``.

    Its normal moves by at most one standard deviation, lest a poor curvature make it overshoot.
    """
    K = x.shape[1]
    error, whitened = np.empty(K), np.empty(K)
    for q in range(len(pairs)):
        h, p = pairs[q, 0], pairs[q, 1]
        for i in range(K):
            error[i] = slopes[q, i] - s.slope[h, p, i]
            for k in range(K):
                error[i] += s.curvature[h, p, i, k] * (x[q, k] - s.anchor[h, p, k])
                s.slope[h, p, i] -= s.curvature[h, p, i, k] * (centers[q, k] - s.anchor[h, p, k])
            whitened[i] = error[i]
        solve_lower(chols[q], whitened)
        s.visits[h, p] += 1
        weight = min(3 / (s.visits[h, p] + 2), 1 / np.sqrt((whitened**2).sum()))
        for i in range(K):
            s.slope[h, p, i] += weight * error[i] if weight > 0 else 0.0
            s.anchor[h, p, i] = centers[q, i]


@kernel
def _move(
    households: np.ndarray, shifts: np.ndarray, w: PartWorths, beta: np.ndarray, utility: np.ndarray
) -> None:
    for q, h in enumerate(households):
        if shifts[q].any():
            for k, column in enumerate(w.columns):
                beta[h, column] += shifts[q, k]
            for n in range(w.edges[h], w.edges[h + 1]):
                for j in range(utility.shape[1]):
                    for k in range(len(w.columns)):
                        utility[n, j] += w.terms[n, j, k] * shifts[q, k]
