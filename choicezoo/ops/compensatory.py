"""A household's likelihood under the compensatory rule, with its normal cutoff integrated out.

Given the cutoff, the likelihood jumps whenever a utility crosses it, and a gradient-based sampler
can hardly move. The integral is a sum over the pieces between the household's sorted utilities,
and is continuous.
"""

import math
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops.base import KernelOp, Tensor
from choicezoo.ops.jit import helper, is_finite, kernel
from choicezoo.ops.normal import LOG_SQRT_2PI, log_mass
from choicezoo.ops.probit.plain import NODES
from choicezoo.ops.rows import take_rows
from choicezoo.ops.within_set import NORMAL, log_chosen
from choicezoo.support import runs

UNAVAILABLE, SCREENED, OUTSIDE = range(3)


class _Work(NamedTuple):
    """Space for one household of T occasions.

    Its *events* are each occasion's full set, and then each cell that leaves it, the lowest first.
    """

    members: np.ndarray  # (T, J): these four by occasion, after the events so far
    size: np.ndarray  # (T,)
    log_p: np.ndarray  # (T,)
    pull: np.ndarray  # (T, J): the derivative of log_p in each rival's lead
    occasion: np.ndarray  # (E,): these three by event
    column: np.ndarray  # (E,)
    change: np.ndarray  # (E, J): in pull
    edge: np.ndarray  # (P + 1,): these three by piece
    log_l: np.ndarray  # (P,)
    weight: np.ndarray  # (P,)
    work: np.ndarray  # these two for ``log_chosen``
    spare: np.ndarray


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
    E = T + T * J + 2
    w = _Work(
        members=np.empty((T, J), np.int64),
        size=np.empty(T, np.int64),
        log_p=np.empty(T),
        pull=np.empty((T, J)),
        occasion=np.empty(E, np.int64),
        column=np.empty(E, np.int64),
        change=np.empty((E, J)),
        edge=np.empty(E),
        log_l=np.empty(E),
        weight=np.empty(E),
        work=np.empty((J, NODES)),
        spare=np.empty((7, J)),
    )
    value, d_utility = np.full(H, -np.inf), np.zeros((H, T, J))
    d_mean, d_sd = np.zeros(H), np.zeros(H)
    for h in range(H):
        if is_finite(utility[h].sum() + mean[h] + math.log(sd[h])):
            pieces = _sort_events(utility[h], status[h], choice[h], w)
            _follow_events(errors[0], utility[h], status[h], choice[h], pieces, w)
            value[h], d_mean[h], d_sd[h] = _sum(mean[h], sd[h], choice[h], pieces, w, d_utility[h])
    return value, d_utility, d_mean, d_sd


@helper
def _sort_events(v: np.ndarray, status: np.ndarray, choice: np.ndarray, w: _Work) -> int:
    """Returns the number of pieces."""
    (T, J), wall = v.shape, np.inf
    for t in range(T):
        w.occasion[t] = t
        if status[t, J - 1] == OUTSIDE and choice[t] != J - 1:
            wall = min(wall, v[t, choice[t]])  # a higher cutoff would bar this choice
    count = 0
    for t in range(T):
        for j in range(J):
            w.weight[count] = v[t, j]
            count += (status[t, j] == SCREENED) & (v[t, j] <= wall)
    i = 0
    for t in range(T):
        for j in range(J):
            if status[t, j] == SCREENED and v[t, j] <= wall:
                rank = 0  # counting has no branches, and beats sorting at these sizes
                for k in range(count):
                    rank += (w.weight[k] < v[t, j]) | ((w.weight[k] == v[t, j]) & (k < i))
                w.edge[rank + 1], w.occasion[T + rank], w.column[T + rank] = v[t, j], t, j
                i += 1
    w.edge[0], w.edge[count + 1] = -np.inf, np.inf
    return count + 1


@helper
def _follow_events(
    errors: int, v: np.ndarray, status: np.ndarray, choice: np.ndarray, pieces: int, w: _Work
) -> None:
    """The log-likelihood on each piece. Where no alternative is left, all count again."""
    (T, J), total, barred = v.shape, 0.0, 0
    for t in range(T):
        w.size[t], w.log_p[t] = 0, 0.0
        for j in range(J):
            w.members[t, j], w.pull[t, j] = status[t, j], 0.0
            w.size[t] += status[t, j] != UNAVAILABLE
    for e in range(T + pieces - 1):
        t, d = w.occasion[e], choice[w.occasion[e]]
        if e >= T:
            w.members[t, w.column[e]], w.size[t] = 0, w.size[t] - 1
            barred += (w.column[e] == d) - (w.size[t] == 0)
        members = w.members if w.size[t] else status
        is_contest = members[t, d] > 0 and w.size[t] != 1
        new = log_chosen(errors, v, members, t, d, w.work, w.spare) if is_contest else 0.0
        total, w.log_p[t] = total + new - w.log_p[t], new
        for j in range(J):
            pull = w.spare[0, j] if is_contest else 0.0
            w.change[e, j], w.pull[t, j] = pull - w.pull[t, j], pull
        w.log_l[max(e - T + 1, 0)] = -np.inf if barred else total


@helper
def _sum(
    mean: float, sd: float, choice: np.ndarray, pieces: int, w: _Work, d_utility: np.ndarray
) -> tuple[float, float, float]:
    """Weigh the pieces by the cutoff's distribution."""
    (T, J), peak, total = d_utility.shape, -np.inf, 0.0
    for p in range(pieces + 1):
        w.edge[p] = (w.edge[p] - mean) / sd
    for p in range(pieces):
        w.weight[p] = w.log_l[p] + log_mass(w.edge[p], w.edge[p + 1])
        peak = max(peak, w.weight[p])
    for p in range(pieces - 1, -1, -1):  # each becomes the weight of its piece and all later ones
        total += math.exp(w.weight[p] - peak)
        w.weight[p] = total
    value, d_mean, d_sd = peak + math.log(total), 0.0, 0.0

    for e in range(T + pieces - 1):
        t, p = w.occasion[e], max(e - T + 1, 0)
        share, own = w.weight[p] / total, 0.0
        for j in range(J):
            d_utility[t, j] -= share * w.change[e, j]
            own += w.change[e, j]
        d_utility[t, choice[t]] += share * own
        if p:  # the cell is also the edge between two pieces
            height = -0.5 * w.edge[p] ** 2 - LOG_SQRT_2PI - value
            gain = (math.exp(w.log_l[p - 1] + height) - math.exp(w.log_l[p] + height)) / sd
            d_utility[t, w.column[e]] += gain
            d_mean, d_sd = d_mean - gain, d_sd - gain * w.edge[p]
    return value, d_mean, d_sd


_op = KernelOp(_log_compensatory, "htj h h #htj #ht #i", "h htj h h", derivatives=(0, 1, 2))


def log_compensatory(
    utility: Tensor,
    mean: Tensor,
    sd: Tensor,
    status: np.ndarray,
    choice: Tensor,
    owner: np.ndarray,
    errors: int = NORMAL,
) -> Tensor:
    """(H,). utility, status: (N, J). mean, sd: one number each. choice, owner: (N,), by owner."""
    turn = runs.turns(owner)
    rows = np.full((owner.max() + 1, turn.max() + 1), -1)
    rows[owner, turn] = np.arange(len(owner))
    status = status[rows] * (rows >= 0)[..., None]
    rows = np.maximum(rows, 0)
    padded = take_rows(utility, rows.ravel()).reshape(status.shape)
    ones = np.ones(len(rows))
    return _op(
        padded, mean * ones, sd * ones, status, pt.as_tensor(choice)[rows], np.array([errors])
    )
