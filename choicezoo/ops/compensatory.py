"""A household's likelihood with a normal cutoff integrated out.

Under the compensatory rule the likelihood jumps whenever a utility crosses the cutoff, and a
gradient-based sampler can hardly move. The integral is a sum over ``pieces``, and is continuous.
"""

import math
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from choicezoo.ops import pieces
from choicezoo.ops.base import PythonOp, Tensor
from choicezoo.ops.families.base import BestOfSet
from choicezoo.ops.jit import kernel
from choicezoo.ops.normal import LOG_SQRT_2PI
from choicezoo.ops.precision import IN_FORCE
from choicezoo.support import runs


class CutoffIntegratedOut(PythonOp):
    """Gives (H,), from the utilities (N, J), the values that are compared with the cutoff (N, J),
    its mean and standard deviation, and the choice (N,).

    Parameters
    ----------
    always, possible
        (N, J): what is kept if nothing passes, and if everything does. An empty set stands for the
        second.
    """

    def __init__(
        self,
        family: type[BestOfSet],
        always: np.ndarray,
        possible: np.ndarray,
        household: np.ndarray,
    ) -> None:
        self._family = family
        self._possible = possible
        self._is_screened = possible & ~always
        self._is_never_empty = always.any(axis=1)
        self._household = household
        self._first_occasion = runs.edges(household, household[-1] + 1)

    def make_node(self, *inputs: Tensor) -> Apply:
        self.register()
        *numbers, choice = map(pt.as_tensor, inputs)
        numbers = [each.astype("float64") for each in numbers]
        value, by_mean, by_sd = (
            pt.vector(shape=(len(self._first_occasion) - 1,)) for _ in range(3)
        )
        outputs = [value, numbers[0].type(), numbers[1].type(), by_mean, by_sd]
        return Apply(self, [*numbers, choice.astype("int64")], outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: Sequence[list]) -> None:
        utility, values, mean, sd, choice = inputs
        rows, first = np.arange(len(choice)), self._first_occasion
        # No cutoff can be above a chosen value, unless an empty set may let that back in.
        is_bound = self._is_never_empty & self._is_screened[rows, choice]
        highest = np.minimum.reduceat(np.where(is_bound, values[rows, choice], np.inf), first[:-1])
        is_ranked = self._is_screened & (values <= highest[self._household, None])
        # One that trails by far leaves the set before the chosen does, and is never missed.
        precision = IN_FORCE.get()
        least = utility[rows, choice] - self._family.sure_lead(precision.tolerance)
        is_idle = is_ranked & (utility < least[:, None]) & (values <= values[rows, choice, None])
        is_ranked &= ~is_idle
        edges, cell, leaves = pieces.between(values, is_ranked, first)

        choices = pieces.Choices(self._family, utility, choice, self._possible, self._household)
        shape = edges[:, 1:].shape
        found = pieces.by_piece(
            choices, leaves * (self._possible & ~is_idle), shape, precision, True
        )
        weights, log_total = pieces.normal_weights(found.likelihood, edges, float(mean), float(sd))
        by_utility = _by_utility(found.cases, found.slopes, weights, self._household)
        edge_slopes = _by_edges(
            found.likelihood, edges, cell.copy(), log_total, float(mean), float(sd), values.size
        )
        by_values, *by_normal = edge_slopes
        value = np.fmax(found.log_best + log_total, -np.inf)
        results = [value, by_utility, by_values.reshape(values.shape), *by_normal]
        for place, result in zip(storage, results, strict=True):
            place[0] = result

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        by_occasion = cotangents[0][self._household][:, None]
        of_cells = [by_occasion * each for each in outputs[1:3]]
        of_normal = [pt.dot(cotangents[0], each) for each in outputs[3:]]
        return [*of_cells, *of_normal, inputs[-1].zeros_like(dtype="float64")]


@kernel
def _by_utility(
    cases: pieces.Cases, slopes: np.ndarray, weights: np.ndarray, household: np.ndarray
) -> np.ndarray:
    """Each case counts by the chance of its pieces, given the choices."""
    H, P = weights.shape
    below = np.zeros((H, P + 1))
    for h in range(H):
        for p in range(P):
            below[h, p + 1] = below[h, p] + weights[h, p]
    result = np.zeros((len(household), slopes.shape[1]))
    for m, n in enumerate(cases.occasion):
        h = household[n]
        chance = (below[h, cases.last[m]] - below[h, cases.first[m]]) / below[h, P]
        for j in range(slopes.shape[1] if chance > 0 else 0):
            result[n, j] += chance * slopes[m, j]
    return result


@kernel
def _by_edges(
    likelihood: np.ndarray,
    edges: np.ndarray,
    cell: np.ndarray,
    log_total: np.ndarray,
    mean: float,
    sd: float,
    size: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """An edge that rises gives the normal's density there to the piece below it.

    Returns the slopes in the flat values, and those (H,) in the normal's mean and sd.
    """
    H, P = likelihood.shape
    by_value, by_mean, by_sd = np.zeros(size), np.zeros(H), np.zeros(H)
    for h in range(H):
        for p in range(1, P):
            step = likelihood[h, p - 1] - likelihood[h, p]
            if step and edges[h, p] < np.inf:
                z = (edges[h, p] - mean) / sd
                gain = step * math.exp(min(-z * z / 2 - LOG_SQRT_2PI - log_total[h], 700)) / sd
                by_value[cell[h, p]] = gain
                by_mean[h], by_sd[h] = by_mean[h] - gain, by_sd[h] - gain * z
    return by_value, by_mean, by_sd
