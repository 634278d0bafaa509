"""How households follow when their population moves."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops.base import Tensor
from choicezoo.samplers.base import Point
from choicezoo.samplers.households.hierarchy import Hierarchy
from choicezoo.samplers.households.household_hmc import HouseholdHMC
from choicezoo.samplers.households.placing import inverse_roots, place

_NUDGE = 1e-4  # of a shared value, for a finite difference


class NonCentred:
    """Each household keeps its standardized place in the population.

    That is free just where a draw given the households is stuck: where their own choices say
    little (Yu and Meng, 2011).
    """

    def __init__(self, hierarchy: Hierarchy) -> None:
        self.hierarchy = hierarchy

    def graph(self) -> tuple[list[Tensor], Tensor, Tensor]:
        """The inputs that ``hold`` gives, the coefficients, and the log density of the places."""
        places = pt.matrix("places", shape=self.hierarchy.shape)
        return [places], self.hierarchy.mean + places @ self.hierarchy.chol.T, pt.zeros(())

    def reset(self) -> None:
        """It has nothing to tune."""

    def learn(self, point: Point) -> None:
        """From a point of a tuning chain."""

    def hold(self, point: Point) -> Point:
        """What stays fixed in the move."""
        mean, chol = self.hierarchy.moments(point)
        return {"places": (self.hierarchy.coefficients(point) - mean) @ np.linalg.inv(chol).T}

    def follow(self, point: Point, held: Point) -> np.ndarray:
        """The coefficients, now that the population is at ``point``."""
        mean, chol = self.hierarchy.moments(point)
        return mean + held["places"] @ chol.T


class PartlyCentred(NonCentred):
    """Each household follows as far as its own choices let it.

    A Gaussian stands in for its likelihood: exp(b'β − β'Cβ / 2), where b is linear in the
    ``shared`` values that enter the likelihood. With the population's N(μ, P⁻¹), that gives a
    normal of precision C + P and mean (C + P)⁻¹ (b + Pμ), in which the household keeps its
    standardized place.

    The move has the true likelihood, so it is exact for any stand-in. Under a perfect one, the
    population moves as if the households were integrated out.
    """

    def __init__(
        self, hierarchy: Hierarchy, households: HouseholdHMC, shared: Sequence[Tensor]
    ) -> None:
        super().__init__(hierarchy)
        self._households = households
        self._shared = list(shared)
        self._names = [each.name for each in shared]

    def graph(self) -> tuple[list[Tensor], Tensor, Tensor]:
        (H, K), mean, chol = self.hierarchy.shape, self.hierarchy.mean, self.hierarchy.chol
        places, b = pt.matrix("places", shape=(H, K)), pt.matrix("own_pull", shape=(H, K))
        curvature, coupling = pt.tensor3("own_curvature", shape=(H, K, K)), pt.matrix("coupling")
        whiten = pt.linalg.solve_triangular(chol, np.eye(K), lower=True, check_finite=False)
        precision = whiten.T @ whiten
        pull = b + mean @ precision
        if self._shared:
            pull += (coupling @ pt.concatenate([x.ravel() for x in self._shared])).reshape((H, K))
        beta, log_volume, *_ = place.all_outputs(pull, precision, curvature, places)
        squares = (((beta - mean) @ whiten.T) ** 2).sum()
        density = log_volume.sum() - squares / 2 - H * pt.log(pt.diagonal(chol)).sum()
        return [places, b, curvature, coupling], beta, density

    def reset(self) -> None:
        H, K = self.hierarchy.shape
        self._curvature, self._pull = np.zeros((H, K, K)), np.zeros((H, K))
        self._coupling: Any = None  # (H · K, S): of b in the shared values
        self._means: list[Any] = [0.0, 0.0, 0.0]  # of the coefficients, slopes and shared values
        self._count = 0

    def learn(self, point: Point) -> None:
        self._count += 1
        slope = self._households.slope(point)
        now = self.hierarchy.coefficients(point), slope, self._values(point)
        weight = 2 / (self._count + 1)  # later points count for more
        self._means = [old + weight * (x - old) for old, x in zip(self._means, now, strict=True)]
        if (measurements := math.isqrt(self._count)) ** 2 == self._count:
            old = 0 if self._coupling is None else self._coupling
            self._coupling = old + 2 / (measurements + 1) * (self._measure(point, slope) - old)
        beta, slope, values = self._means
        self._curvature = self._households.curvature.copy()
        self._pull = slope + np.einsum("hij,hj->hi", self._curvature, beta)
        self._pull -= (self._coupling @ values).reshape(beta.shape)

    def _measure(self, point: Point, slope: np.ndarray) -> np.ndarray:
        changes = [np.zeros((slope.size, 0))]
        for name in self._names:
            for shift in _NUDGE * np.eye(point[name].size):
                near = point | {name: np.asarray(point[name] + shift.reshape(point[name].shape))}
                changes.append((self._households.slope(near) - slope).reshape(-1, 1))
        return np.hstack(changes) / _NUDGE

    def hold(self, point: Point) -> Point:
        if self._coupling is None:
            self._coupling = np.zeros((self._pull.size, len(self._values(point))))
        pull, precision = self._normal(point)
        mass = self._curvature + precision
        gap = np.einsum("hij,hj->hi", mass, self.hierarchy.coefficients(point)) - pull
        places = np.einsum("hij,hi->hj", inverse_roots(mass), gap)
        stand_in = {"own_pull": self._pull, "own_curvature": self._curvature}
        return stand_in | {"coupling": self._coupling, "places": places}

    def follow(self, point: Point, held: Point) -> np.ndarray:
        return place.kernel(*self._normal(point), self._curvature, held["places"])[0]

    def _normal(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """b + Pμ, and P."""
        mean, chol = self.hierarchy.moments(point)
        whiten = np.linalg.inv(chol)
        precision = whiten.T @ whiten
        coupled = (self._coupling @ self._values(point)).reshape(mean.shape)
        return self._pull + coupled + mean @ precision, precision

    def _values(self, point: Point) -> np.ndarray:
        return np.concatenate([[], *(point[name].ravel() for name in self._names)])
