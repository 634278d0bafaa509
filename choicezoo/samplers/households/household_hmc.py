"""Hamiltonian Monte Carlo for every household's coefficients at once."""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from choicezoo.samplers import hamiltonian
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.curvature import curvature
from choicezoo.samplers.households.hierarchy import Hierarchy
from choicezoo.samplers.households.placing import inverse_roots
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.support.graphs import Gradient

_LEAPFROGS = 3
# Three of the largest steps go a little past a quarter turn of a normal posterior.
_adapt = hamiltonian.Adaptation(largest=0.7)


class HouseholdHMC(Step):
    """Households are independent given the population, so one gradient of the graph moves all.

    Each is accepted on its own, and has its own step size. Its mass matrix is the curvature of its
    likelihood, averaged during tuning, plus the population's current precision.

    If only some of a household's coefficients are informed, it moves those, and draws the others.
    """

    name = "household_hmc"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "log_likelihood": (np.float64, []),
        "household_acceptance": (np.float64, []),  # the mean
        "least_household_step": (np.float64, []),
    }

    def __init__(self, graph: pm.Model, hierarchy: Hierarchy, likelihood: Likelihood) -> None:
        self._hierarchy = hierarchy
        self._owners = likelihood.owners
        moving = [graph.rvs_to_values[graph[name]] for name in hierarchy.names]
        # An integrated likelihood has sharp bends, so its curvature is measured over a distance.
        self._reach = 0.2 if likelihood.parameters else 1e-5
        self._gradient = Gradient(likelihood.terms, moving, [*graph.value_vars, *likelihood.latent])
        self._places: Any = np.s_[:, :]  # of the coefficients that it moves, (H, A)
        if (informed := hierarchy.informed) is not None:
            first = np.argsort(~informed, axis=1, kind="stable")
            self._places = (
                np.arange(len(first))[:, None],
                first[:, : informed.sum(axis=1).max() or 1],
            )
        self._matters = True if informed is None else informed[self._places]
        super().__init__(graph, hierarchy.names)

    def reset(self) -> None:
        H, K = np.empty(self._hierarchy.shape)[self._places].shape
        self.curvature = np.zeros((H, K, K))
        self._size = np.full(H, 0.4)
        self._sweeps = self._measurements = 0
        self._last: hamiltonian.State | None = None  # of the likelihood alone

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if self._gradient.fix(point):
            self._last = None
        mean, chol = self._hierarchy.moments(point)
        if self.tune and self._sweeps == 0 and (self._hierarchy.coefficients(point) == mean).all():
            point = point | self._hierarchy.point(self._scatter(mean, chol))
        whole = self._hierarchy.coefficients(self._hierarchy.redraw(point, self.rng))
        x = whole[self._places].copy()
        scale = np.linalg.norm(chol, axis=1)
        if self._hierarchy.informed is None:
            whiten = np.linalg.inv(chol)
            precision = (whiten.T @ whiten)[None]
        else:
            mean = mean[self._places]
            scale = scale[self._places[1]]
            precision = np.eye(x.shape[1]) / scale[..., None] ** 2
        if self._sweeps == 0 or (self.tune and math.isqrt(self._sweeps) ** 2 == self._sweeps):
            measured = measure_curvature(self._likelihood, x, scale, self._reach)
            self._measurements += 1  # later ones count for more
            self.curvature += 2 / (self._measurements + 1) * (measured - self.curvature)

        def log_prior(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            gap = mean - x
            slope = gap @ precision[0] if scale.ndim == 1 else gap / scale**2
            return (slope * gap) @ np.full(x.shape[1], -0.5), slope

        def with_prior(x: np.ndarray, value: np.ndarray, gradient: np.ndarray) -> hamiltonian.State:
            prior, slope = log_prior(x)
            return hamiltonian.State(x, value + prior, gradient + slope)

        def target(x: np.ndarray) -> hamiltonian.State:
            return with_prior(x, *self._likelihood(x))

        last = self._last
        is_same = last and not ((x != last.x) & self._matters).any()
        start = with_prior(x, last.logp, last.gradient) if last and is_same else target(x)

        root = inverse_roots(self.curvature + precision)
        size = self._size * self.rng.uniform(0.7, 1.2, len(x))
        state, acceptance = hamiltonian.move(target, start, root, size, _LEAPFROGS, self.rng)
        prior, slope = log_prior(state.x)
        self._last = hamiltonian.State(state.x, state.logp - prior, state.gradient - slope)
        self._sweeps += 1
        if self.tune:
            self._size = _adapt(self._size, acceptance, self._sweeps)
        stats = {
            "log_likelihood": self._last.logp.sum(),
            "household_acceptance": acceptance.mean(),
            "least_household_step": self._size.min(),
        }
        whole[self._places] = state.x
        return point | self._hierarchy.point(whole), [stats]

    def slope(self, point: Point) -> np.ndarray:
        """The gradient of each household's log-likelihood, or 0 where it has none."""
        if self._gradient.fix(point):
            self._last = None
        value, gradient = self._likelihood(self._hierarchy.coefficients(point)[self._places])
        return np.where(np.isfinite(value + gradient.sum(axis=1))[:, None], gradient, 0)

    def _likelihood(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each household's log-likelihood (H,), and its gradient (H, A)."""
        whole = x
        if self._hierarchy.informed is not None:
            whole = np.zeros(self._hierarchy.shape)
            whole[self._places] = x
        terms, gradients = self._gradient(*self._hierarchy.point(whole).values())
        sums = [np.bincount(h, term, len(x)) for h, term in zip(self._owners, terms, strict=True)]
        return sum(sums[1:], sums[0]), np.concatenate(gradients, axis=1)[self._places]

    def _scatter(self, mean: np.ndarray, chol: np.ndarray) -> np.ndarray:
        """A start with its own centre and spread, so that chains that agree mean something."""
        noise = self.rng.standard_normal(mean.shape) + self.rng.standard_normal(len(chol)) / 2
        x = mean + self.rng.uniform(0.5, 2.5) * noise @ chol.T
        return np.where(np.isfinite(self._likelihood(x[self._places])[0])[:, None], x, mean)


def measure_curvature(
    likelihood: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    x: np.ndarray,
    scale: np.ndarray,
    reach: float,
) -> np.ndarray:
    """Each household's downward curvature (K, K) at x (H, K), over ``reach * scale``."""
    scale = np.broadcast_to(scale, x.shape)
    value, gradient = likelihood(x)

    def where_possible(near: np.ndarray) -> np.ndarray:
        near_value, slope = likelihood(near)
        return np.where(np.isfinite(value + near_value)[:, None], slope, at_x)

    at_x = np.where(np.isfinite(value)[:, None], gradient, 0)
    basis = scale[:, :, None] * np.eye(x.shape[1])
    values, vectors = np.linalg.eigh(curvature(where_possible, x, basis, reach, at_x))
    downward = (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.mT
    return downward / (scale[:, :, None] * scale[:, None, :])
