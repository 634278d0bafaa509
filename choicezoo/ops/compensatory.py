"""A household's likelihood under the compensatory rule, with its normal cutoff integrated out.

Given the cutoff, the likelihood jumps whenever a utility crosses it, and a gradient-based sampler
can hardly move. The integral is a sum over the pieces between the household's sorted utilities,
and is continuous.
"""

import math

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops.base import KernelOp, Tensor
from choicezoo.ops.jit import kernel
from choicezoo.ops.normal import LOG_SQRT_2PI, log_mass
from choicezoo.ops.plain_probit import NODES, log_chosen
from choicezoo.ops.rows import take_rows


@kernel
def _log_compensatory(
    utility: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
    status: np.ndarray,
    choice: np.ndarray,
    nodes: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The log-likelihood (H,), and its derivatives in utility, mean and sd.

    utility, status: (H, T, J), with status 0 if unavailable, 1 if screened and 2 for the outside
    option. mean, sd: (H,). choice: (H, T). An occasion with nothing available is padding.
    """
    H, T, J = utility.shape
    value, d_mean, d_sd, d_utility = (
        np.full(H, -np.inf),
        np.zeros(H),
        np.zeros(H),
        np.zeros((H, T, J)),
    )
    work, spare = np.empty((J + 1, nodes[0])), np.empty((7, J))
    members, size = np.empty((T, J), np.int64), np.empty(T, np.int64)
    log_p, slope, is_barred = np.empty(T), np.empty((T, J)), np.empty(T, np.bool_)
    # By event: first each occasion's full set, and then each cell that leaves, lowest first.
    cell, change = np.empty(T + T * J, np.int64), np.empty((T + T * J, J))
    edge, log_l, weight = np.empty(T * J + 2), np.empty(T * J + 1), np.empty(T * J + 1)
    for h in range(H):
        v, kind, wall, check = utility[h], status[h], np.inf, mean[h] + math.log(sd[h])
        for t in range(T):
            cell[t], size[t], log_p[t], is_barred[t] = t * J, 0, 0.0, False
            for j in range(J):
                members[t, j], slope[t, j] = kind[t, j] > 0, 0.0
                size[t], check = size[t] + members[t, j], check + v[t, j]
            if kind[t, J - 1] == 2 and choice[h, t] != J - 1:
                wall = min(wall, v[t, choice[h, t]])  # a higher cutoff would bar this choice
        if not math.isfinite(check):
            continue
        P, edge[0] = 1, -np.inf
        for t in range(T):
            for j in range(J):
                if kind[t, j] == 1 and v[t, j] <= wall:
                    p = P
                    while edge[p - 1] > v[t, j]:
                        edge[p], cell[T + p - 1], p = edge[p - 1], cell[T + p - 2], p - 1
                    edge[p], cell[T + p - 1], P = v[t, j], t * J + j, P + 1
        edge[P] = np.inf

        total, barred = 0.0, 0
        for e in range(T + P - 1):
            t, gone = divmod(cell[e], J)
            if e >= T:
                members[t, gone], size[t] = 0, size[t] - 1
            sets, d = members if size[t] else kind, choice[h, t]
            barred -= is_barred[t]
            is_barred[t] = kind[t, d] > 0 and not sets[t, d]
            barred += is_barred[t]
            is_contest = sets[t, d] > 0 and size[t] != 1
            new = log_chosen(v, sets, t, d, work, spare) if is_contest else 0.0
            total, log_p[t] = total + new - log_p[t], new
            for j in range(J):
                pull = spare[0, j] if is_contest else 0.0
                change[e, j], slope[t, j] = pull - slope[t, j], pull
            log_l[max(e - T + 1, 0)] = -np.inf if barred else total

        peak, total = -np.inf, 0.0
        for p in range(P + 1):
            edge[p] = (edge[p] - mean[h]) / sd[h]
        for p in range(P):
            weight[p] = log_l[p] + log_mass(edge[p], edge[p + 1])
            peak = max(peak, weight[p])
        for p in range(P - 1, -1, -1):  # each becomes the weight of its piece and all later ones
            total += math.exp(weight[p] - peak)
            weight[p] = total
        value[h] = peak + math.log(total)

        for e in range(T + P - 1):
            (t, gone), p = divmod(cell[e], J), max(e - T + 1, 0)
            for j in range(J):
                d_utility[h, t, j] -= change[e, j] * weight[p] / total
                d_utility[h, t, choice[h, t]] += change[e, j] * weight[p] / total
            if p:  # the cell is also the edge between two pieces
                height = -0.5 * edge[p] ** 2 - LOG_SQRT_2PI - value[h]
                gain = (math.exp(log_l[p - 1] + height) - math.exp(log_l[p] + height)) / sd[h]
                d_utility[h, t, gone] += gain
                d_mean[h] -= gain
                d_sd[h] -= gain * edge[p]
    return value, d_utility, d_mean, d_sd


_op = KernelOp(_log_compensatory, "htj h h #htj #ht #i", "h htj h h", derivatives=(0, 1, 2))


def log_compensatory(
    utility: Tensor, mean: Tensor, sd: Tensor, status: np.ndarray, choice: Tensor, owner: np.ndarray
) -> Tensor:
    """(H,). utility, status: (N, J). mean, sd: one number each. choice, owner: (N,), by owner."""
    turn = np.arange(len(owner)) - np.searchsorted(owner, owner)
    rows = np.full((owner.max() + 1, turn.max() + 1), -1)
    rows[owner, turn] = np.arange(len(owner))
    status, rows = status[rows] * (rows >= 0)[..., None], np.maximum(rows, 0)
    padded, ones = take_rows(utility, rows.ravel()).reshape(status.shape), np.ones(len(rows))
    return _op(
        padded, mean * ones, sd * ones, status, pt.as_tensor(choice)[rows], np.array([NODES])
    )
