"""A Gaussian that stands in for each household's likelihood, learnt while a chain tunes."""

import math
from typing import Any, Protocol

import numpy as np

from choicezoo.ops import lanes
from choicezoo.ops.precision import EXACT, FINE, Precision
from choicezoo.samplers.coordinates import flat, shaped_like
from choicezoo.samplers.curvature import downward_curvature
from choicezoo.samplers.households.likelihoods import Evaluation, Shared

_NUDGE = 1e-4  # of a shared value, for a finite difference


def recency_weight(count: Any) -> Any:
    """That of the latest of so many values, in a mean that weighs the k-th in proportion to k."""
    return 2 / (count + 1)


class Measurements:
    """The schedule of all that is measured in tuning: at its 1st, 4th, 9th, ... draw."""

    def __init__(self) -> None:
        self.draws = 0

    def next_weight(self) -> float:
        """Counts a draw. Gives the weight of a measurement there, or 0 if none is due."""
        self.draws += 1
        count = math.isqrt(self.draws)
        return recency_weight(count) if count**2 == self.draws else 0.0


class _Likelihood(Protocol):
    def __call__(self, x: np.ndarray, precision: Precision, shared: Shared = ()) -> Evaluation: ...


class Curvature:
    """C (B, A, A, WIDTH): the mean of minus the Hessian, without its upward directions."""

    def __init__(self, likelihood: _Likelihood, reach: float, shape: tuple) -> None:
        self._likelihood = likelihood
        self._reach = reach
        self._schedule = Measurements()
        self.matrix = lanes.zeros((*shape[:2], *shape[1:]))

    def learn(self, x: np.ndarray, scale: np.ndarray) -> float:
        """Gives the weight of this draw's measurement, or 0 if it had none."""
        if weight := self._schedule.next_weight():
            self.matrix += weight * (self._measure(x, scale) - self.matrix)
        return weight

    def _measure(self, x: np.ndarray, scale: np.ndarray) -> np.ndarray:
        def by_lane(near: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            value, slope, _ = self._likelihood(np.ascontiguousarray(near.mT), FINE)
            return value, slope.mT

        return np.moveaxis(downward_curvature(by_lane, x.mT, scale.mT, self._reach), 1, -1)


class StandIn(Curvature):
    """exp(b'x − x'Cx / 2), where the pull b is linear in the likelihood's shared values."""

    def __init__(self, likelihood: _Likelihood, reach: float, shape: tuple) -> None:
        super().__init__(likelihood, reach, shape)
        self._means = [np.zeros(())] * 3  # of x, its slope and the shared values
        self._coupling = np.zeros(())  # (S, B · A · WIDTH)

    def follow(self, x: np.ndarray, at_x: Evaluation, scale: np.ndarray, shared: Shared) -> None:
        """Learn from a point."""
        slope, values = _where_finite(at_x, 0), flat(shared)
        if weight := self.learn(x, scale):
            self._coupling = self._coupling + weight * (self._changes(x, shared) - self._coupling)
        weight = recency_weight(self._schedule.draws)
        pairs = zip(self._means, (x, slope, values), strict=True)
        self._means = [old + weight * (new - old) for old, new in pairs]
        x, slope, _ = self._means
        self._pull = slope + np.einsum("bijw,bjw->biw", self.matrix, x)

    def _changes(self, x: np.ndarray, shared: Shared) -> np.ndarray:
        """Those of the slope at x, for a change of 1 in each shared value."""
        values = flat(shared)
        changes = np.zeros((len(values), x.size))
        slope = _where_finite(self._likelihood(x, EXACT, shared), 0) if shared else 0.0
        for change, near in zip(changes, values + _NUDGE * np.eye(len(values)), strict=True):
            nudged = self._likelihood(x, EXACT, shaped_like(shared, near))
            change[:] = (_where_finite(nudged, slope) - slope).ravel() / _NUDGE
        return changes

    def pull(self, shared: Shared) -> np.ndarray:
        if not shared:
            return self._pull
        change = (flat(shared) - self._means[2]) @ self._coupling
        return self._pull + change.reshape(self._pull.shape)

    def pull_back(self, by_pull: np.ndarray, shared: Shared) -> list[np.ndarray]:
        """A gradient in the shared values, from one in the pull."""
        return shaped_like(shared, self._coupling @ by_pull.ravel())


def _where_finite(found: Evaluation, otherwise: np.ndarray | float) -> np.ndarray:
    is_finite = np.isfinite(found.value + found.slope.sum(axis=1))
    return np.where(is_finite[:, None], found.slope, otherwise)
