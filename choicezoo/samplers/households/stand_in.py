"""A Gaussian that stands in for each household's likelihood, learnt while a chain tunes."""

import math
from collections.abc import Sequence

import numpy as np

from choicezoo.ops import lanes
from choicezoo.samplers.curvature import downward_curvature
from choicezoo.samplers.hamiltonian import flat, shaped_like
from choicezoo.samplers.households.bend import Straight
from choicezoo.samplers.households.likelihoods import Evaluation, HouseholdLikelihood

_NUDGE = 1e-4  # of a shared value, for a finite difference


class Curvature:
    """C (B, A, A, WIDTH): the mean of minus the Hessian, without its upward directions."""

    def __init__(self, likelihood: HouseholdLikelihood | Straight, shape: tuple) -> None:
        self._likelihood = likelihood
        self._count = 0
        self.matrix = lanes.zeros((*shape[:2], *shape[1:]))

    def learn(self, x: np.ndarray, scale: np.ndarray) -> float:
        """It measures ever more seldom. Gives the weight of this measurement, or 0 if none."""
        self._count += 1
        if (measurements := math.isqrt(self._count)) ** 2 < self._count:
            return 0.0
        weight = 2 / (measurements + 1)  # later ones count for more
        self.matrix += weight * (self._measure(x, scale) - self.matrix)
        return weight

    def _measure(self, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
        def by_lane(near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            value, slope, _ = self._likelihood(np.ascontiguousarray(near.mT))
            return value, slope.mT

        found = downward_curvature(by_lane, x.mT, scale.mT, self._likelihood.reach)
        return np.moveaxis(found, 1, -1)


class StandIn(Curvature):
    """exp(b'x − x'Cx / 2), where the pull b is linear in the likelihood's shared values."""

    def __init__(self, likelihood: HouseholdLikelihood | Straight, shape: tuple) -> None:
        super().__init__(likelihood, shape)
        self._means = [np.zeros(())] * 3  # of x, its slope and the shared values
        self._coupling = np.zeros(())  # (S, B · A · WIDTH)

    def follow(
        self, x: np.ndarray, at_x: Evaluation, scale: np.ndarray, shared: Sequence[np.ndarray]
    ) -> None:
        """Learn from a point."""
        slope, values = _where_finite(at_x, 0), flat(shared)
        if weight := self.learn(x, scale):
            changes = np.zeros((len(values), x.size))
            for change, near in zip(changes, values + _NUDGE * np.eye(len(values)), strict=True):
                nudged = self._likelihood(x, shaped_like(shared, near))
                change[:] = (_where_finite(nudged, slope) - slope).ravel() / _NUDGE
            self._coupling = self._coupling + weight * (changes - self._coupling)
        pairs = zip(self._means, (x, slope, values), strict=True)
        self._means = [old + 2 / (self._count + 1) * (new - old) for old, new in pairs]
        x, slope, _ = self._means
        self._pull = slope + np.einsum("bijw,bjw->biw", self.matrix, x)

    def pull(self, shared: Sequence[np.ndarray]) -> np.ndarray:
        if not shared:
            return self._pull
        change = (flat(shared) - self._means[2]) @ self._coupling
        return self._pull + change.reshape(self._pull.shape)

    def pull_back(self, by_pull: np.ndarray, shared: Sequence[np.ndarray]) -> list[np.ndarray]:
        """A gradient in the shared values, from one in the pull."""
        return shaped_like(shared, self._coupling @ by_pull.ravel())


def _where_finite(found: Evaluation, otherwise: np.ndarray | float) -> np.ndarray:
    is_finite = np.isfinite(found.value + found.slope.sum(axis=1))
    return np.where(is_finite[:, None], found.slope, otherwise)
