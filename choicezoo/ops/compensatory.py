"""A household's likelihood under the compensatory rule, with its normal cutoff integrated out.

Given the cutoff, the likelihood jumps whenever a utility crosses it, and a gradient-based sampler
can hardly move. The integral is a sum over the pieces between the household's sorted utilities,
and is continuous.
"""

import math
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops import lanes, nested_sets, normal_lanes
from choicezoo.ops.base import KernelOp, Tensor
from choicezoo.ops.jit import helper, inline, is_finite, kernel
from choicezoo.ops.lanes import WIDTH, load, maximum, minimum, store
from choicezoo.ops.nested_sets import NestedSets
from choicezoo.ops.normal import LOG_SQRT_2PI
from choicezoo.ops.rows import take_rows
from choicezoo.ops.within_set import NORMAL
from choicezoo.support import runs

UNAVAILABLE, SCREENED, OUTSIDE = range(3)


class _Pieces(NamedTuple):
    """Those of one household. Piece p begins where a *cell*, an occasion's alternative, leaves."""

    edge: np.ndarray  # (P + 1,): that cell's utility
    occasion: np.ndarray  # (P,): these two are its place
    column: np.ndarray
    before: np.ndarray  # (P,): these two are the occasion's nested set, by its number of rivals
    after: np.ndarray
    log_l: np.ndarray  # (P,): the household's log-likelihood
    weight: np.ndarray  # (P,): the odds of the piece, given the choices
    gain: np.ndarray  # (P,): the integral's log's slope in the edge, times the cutoff's sd
    size: np.ndarray  # (T,): of each occasion's set, so far


@kernel
def _make_pieces(T: int, J: int) -> _Pieces:
    room = T * J + 2 * WIDTH + 2
    at, x = np.zeros((5, room), np.int64), lanes.zeros((4, room))
    return _Pieces(x[0], at[0], at[1], at[2], at[3], x[1], x[2], x[3], at[4])


@kernel
def _log_compensatory(
    utility: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
    status: np.ndarray,
    choice: np.ndarray,
    errors: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The log-likelihood (H,), and its derivatives in utility, mean and sd.

    utility, status: (H, T, J). mean, sd: (H,). choice: (H, T). errors: (1,), their kind.
    Occasions on which nothing is available are padding.
    """
    H, T, J = utility.shape
    sets, pieces = nested_sets.make(T, J), _make_pieces(T, J)
    value, d_utility = np.full(H, -np.inf), np.zeros((H, T, J))
    d_mean, d_sd = np.zeros(H), np.zeros(H)
    for h in range(H):
        if is_finite(utility[h].sum() + mean[h] + math.log(sd[h])):
            count = _divide(errors[0], utility[h], status[h], choice[h], sets, pieces, True)
            value[h] = _weigh(mean[h], sd[h], count, pieces)
        if is_finite(value[h]):
            d_mean[h], d_sd[h] = _differentiate(sd[h], choice[h], count, sets, pieces, d_utility[h])
    return value, d_utility, d_mean, d_sd


@kernel
def _by_piece(
    utility: np.ndarray, status: np.ndarray, choice: np.ndarray, errors: int
) -> tuple[np.ndarray, np.ndarray]:
    H, T, J = utility.shape
    sets, pieces = nested_sets.make(T, J), _make_pieces(T, J)
    likelihood, edges = np.zeros((H, T * J + 1)), np.full((H, T * J + 2), np.inf)
    for h in range(H):
        count = _divide(errors, utility[h], status[h], choice[h], sets, pieces, False)
        best = pieces.log_l[:count].max()
        for k in range(0, count, WIDTH):
            store(pieces.weight, (k,), lanes.exp(load(pieces.log_l, (k,)) - best))
        for k in range(count):
            likelihood[h, k], edges[h, k] = pieces.weight[k], pieces.edge[k]
    return likelihood, edges


@helper
def _divide(
    errors: int,
    v: np.ndarray,
    status: np.ndarray,
    choice: np.ndarray,
    sets: NestedSets,
    p: _Pieces,
    wants_slopes: bool,
) -> int:
    """Find the pieces, and the log-likelihood on each. Gives their number."""
    wall = np.inf
    for t in range(len(v)):
        if status[t, -1] == OUTSIDE and status[t, choice[t]] == SCREENED:
            wall = min(wall, v[t, choice[t]])  # a higher cutoff would bar this choice
    count = _sort_cells(v, status, wall, p)
    _order_rivals(v, status, choice, wall, count, sets, p)
    nested_sets.evaluate(errors, v, status, choice, sets, wants_slopes)
    _follow_cells(status, choice, count, sets, p)
    return count


@inline
def _leaves(v: np.ndarray, status: np.ndarray, t: int, j: int, wall: float) -> bool:
    return (status[t, j] == SCREENED) & (v[t, j] <= wall)


@helper
def _sort_cells(v: np.ndarray, status: np.ndarray, wall: float, p: _Pieces) -> int:
    """Gives the number of pieces. Counting has no branches, and beats sorting at these sizes."""
    seen, ranks, ties, rows, columns = p.weight, p.log_l, p.gain, p.before, p.after  # free as yet
    count = 0
    for t in range(len(v)):
        for j in range(v.shape[1]):
            i = np.uint64(count)
            seen[i], ties[i], rows[i], columns[i] = v[t, j], 0, t, j
            count += _leaves(v, status, t, j, wall)
    for k in range(0, count, WIDTH):
        own, lower = load(seen, (k,)), lanes.spread(0.0)
        for n in range(count):
            lower += lanes.if_less(seen[n], own, 1, 0)
        store(ranks, (k,), lower)
    for n in range(count):
        rank = np.uint32(ranks[n])
        ties[rank] += 1
        piece = rank + np.uint32(ties[rank])
        p.edge[piece], p.occasion[piece], p.column[piece] = seen[n], rows[n], columns[n]
    p.edge[0] = -np.inf
    store(p.edge, (count + 1,), lanes.spread(np.inf))
    return count + 1


@helper
def _order_rivals(
    v: np.ndarray,
    status: np.ndarray,
    choice: np.ndarray,
    wall: float,
    count: int,
    sets: NestedSets,
    p: _Pieces,
) -> None:
    """First those that stay in the set, and then the others, from the last to leave."""
    for t in range(len(v)):
        size = 0
        for j in range(v.shape[1]):
            sets.rival[t, np.uint64(size)] = j
            stays = (status[t, j] != UNAVAILABLE) & ~_leaves(v, status, t, j, wall)
            size += stays & (j != choice[t])
        sets.rivals[t] = size
    for k in range(count - 1, 0, -1):
        n = np.uint64(p.occasion[k])
        sets.rival[n, np.uint64(sets.rivals[n])] = p.column[k]
        sets.rivals[n] += p.column[k] != choice[n]


@helper
def _follow_cells(
    status: np.ndarray, choice: np.ndarray, count: int, sets: NestedSets, p: _Pieces
) -> None:
    """The log-likelihood on each piece. Where no alternative is left, all count again."""
    total, barred = 0.0, 0
    for t in range(len(choice)):
        p.size[t] = sets.rivals[t] + 1
        total += sets.log_p[t, sets.rivals[t]]
        barred += (status[t, choice[t]] == UNAVAILABLE) & (sets.rivals[t] > 0)
    p.log_l[0] = -np.inf if barred else total
    for k in range(1, count):
        t = p.occasion[k]
        p.size[t] -= 1
        barred += (p.column[k] == choice[t]) - (p.size[t] == 0)
        p.before[k], p.after[k] = p.size[t], p.size[t] - 1 if p.size[t] else sets.rivals[t]
        total += sets.log_p[t, p.after[k]] - sets.log_p[t, p.before[k]]
        p.log_l[k] = -np.inf if barred else total
    store(p.log_l, (count,), lanes.spread(-np.inf))


@helper
def _weigh(mean: float, sd: float, count: int, p: _Pieces) -> float:
    """The log of the integral. It fills ``weight`` and ``gain``, and standardizes the edges."""
    for k in range(0, count + WIDTH, WIDTH):
        store(p.edge, (k,), minimum(maximum((load(p.edge, (k,)) - mean) / sd, -1e100), 1e100))
    for k in range(0, count, WIDTH):
        mass = normal_lanes.log_mass(load(p.edge, (k,)), load(p.edge, (k + 1,)))
        store(p.weight, (k,), load(p.log_l, (k,)) + mass)
    peak, total = -np.inf, 0.0
    for k in range(count):
        peak = max(peak, p.weight[k])
    if peak == -np.inf:
        return peak
    for k in range(0, count, WIDTH):
        store(p.weight, (k,), lanes.exp(load(p.weight, (k,)) - peak))
        total += lanes.total(load(p.weight, (k,)))
    value = peak + math.log(total)
    for k in range(0, count, WIDTH):
        store(p.weight, (k,), load(p.weight, (k,)) * (1 / total))
    for k in range(1, count, WIDTH):
        edge = load(p.edge, (k,))
        height = edge * edge * -0.5 - (LOG_SQRT_2PI + value)
        below, above = load(p.log_l, (k - 1,)) + height, load(p.log_l, (k,)) + height
        store(p.gain, (k,), lanes.exp(minimum(below, 700)) - lanes.exp(minimum(above, 700)))
    return value


@helper
def _differentiate(
    sd: float, choice: np.ndarray, count: int, sets: NestedSets, p: _Pieces, d_utility: np.ndarray
) -> tuple[float, float]:
    """Fill ``d_utility``, and give the derivatives in the cutoff's mean and sd."""
    sets.weight[:] = 0
    for t in range(len(choice)):
        sets.weight[t, sets.rivals[t]] = 1
    later = d_mean = d_sd = 0.0
    for k in range(count - 1, 0, -1):
        t, gain = p.occasion[k], p.gain[k] / sd
        later += p.weight[k]
        sets.weight[t, p.before[k]] -= later
        sets.weight[t, p.after[k]] += later
        d_utility[t, p.column[k]] = gain
        d_mean, d_sd = d_mean - gain, d_sd - gain * p.edge[k]
    nested_sets.add_slopes(choice, sets, d_utility)
    return d_mean, d_sd


_op = KernelOp(_log_compensatory, "htj h h #htj #ht #i", "h htj h h", derivatives=(0, 1, 2))


class Compensatory:
    """status: (N, J). owner: (N,), sorted. errors: their kind, in ``within_set``."""

    def __init__(self, status: np.ndarray, owner: np.ndarray, errors: int = NORMAL) -> None:
        turn = runs.turns(owner)
        rows = np.full((owner.max() + 1, turn.max() + 1), -1)
        rows[owner, turn] = np.arange(len(owner))
        self._status = (status[rows] * (rows >= 0)[..., None]).astype(np.int64)
        self._rows = np.maximum(rows, 0)
        self._errors = errors

    def integrated(self, utility: Tensor, mean: Tensor, sd: Tensor, choice: Tensor) -> Tensor:
        """The log-likelihoods (H,). utility: (N, J). mean, sd: one number each. choice: (N,)."""
        rows, ones = self._rows, np.ones(len(self._rows))
        padded = take_rows(utility, rows.ravel()).reshape(self._status.shape)
        data = self._status, pt.as_tensor(choice)[rows], np.array([self._errors])
        return _op(padded, mean * ones, sd * ones, *data)

    def by_piece(self, utility: np.ndarray, choice: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each household's likelihood (H, P) as a share of its best, and the edges (H, P + 1)."""
        padded = utility.take(self._rows, axis=0)
        return _by_piece(padded, self._status, choice.take(self._rows), self._errors)
