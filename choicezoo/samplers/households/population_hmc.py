"""Hamiltonian Monte Carlo for the parameters that all households share."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace

from choicezoo.samplers import hamiltonian
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.curvature import curvature
from choicezoo.samplers.households.carrying import NonCentred
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.support.graphs import Gradient, depends_on

Target = Callable[[np.ndarray], hamiltonian.State]
_adapt = hamiltonian.Adaptation(largest=1.0)
_FLATTEST = 0.004  # the least curvature in any direction, where each coordinate's own is about 1


class PopulationHMC(Step):
    """Moves some continuous variables, under any prior, given all the others.

    Its mass matrix is the covariance of the gradients seen during tuning, which estimates the mean
    curvature.

    Parameters
    ----------
    likelihood
        In place of the graph's own densities of the variables that it covers.
    carried
        How the households move with the population, if they do.
    measures_curvature
        Whether to measure the curvature by finite differences instead. That costs a gradient per
        coordinate at each refit, and finds ridges among hundreds of them that the gradients miss.
    """

    name = "population_hmc"

    def __init__(
        self,
        graph: pm.Model,
        names: Sequence[str],
        leapfrogs: int,
        likelihood: Likelihood | None = None,
        carried: NonCentred | None = None,
        measures_curvature: bool = False,
    ) -> None:
        self._carried = carried
        self._leapfrogs = leapfrogs
        self._measures_curvature = measures_curvature
        self._stat = "noncentred_acceptance" if carried else "population_acceptance"
        self.stats_dtypes_shapes: dict[str, Any] = {self._stat: (np.float64, [])}
        likelihood = likelihood or Likelihood([], [], set())
        moving = [graph.rvs_to_values[graph[name]] for name in names]
        self._moving = [each.name for each in moving]
        households = carried.hierarchy.names if carried else []

        rest = [rv for rv in graph.basic_RVs if rv.name not in (*households, *likelihood.covers)]
        terms = [*likelihood.terms, *graph.logp(rest, sum=False)]
        inputs = [*graph.value_vars, *likelihood.latent]
        if carried:
            held, coefficients, density = carried.graph()
            inputs += held
            values = [graph.rvs_to_values[graph[name]] for name in households]
            parts = [coefficients[:, columns] for columns in carried.hierarchy.columns]
            terms = graph_replace(terms, dict(zip(values, parts, strict=True)))
            terms.append(density)
        total = pt.add(*(term.sum() for term in terms if depends_on(term, moving)), 0.0)
        self._gradient = Gradient([total], moving, inputs)
        super().__init__(graph, [*names, *households])

    def reset(self) -> None:
        if self._carried:
            self._carried.reset()
        self._size = np.array([0.2])
        self._moves = 0
        self._next_refit = 1
        self._gradients: list[np.ndarray] = []
        self._curvatures: list[np.ndarray] = []

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if self._carried and self.tune:
            self._carried.learn(point)
        held = self._carried.hold(point) if self._carried else {}
        self._gradient.fix(point | held)
        shapes = [point[name].shape for name in self._moving]
        edges = np.cumsum([math.prod(shape) for shape in shapes])[:-1]

        def unravel(x: np.ndarray) -> list[np.ndarray]:
            return [a.reshape(s) for a, s in zip(np.split(x[0], edges), shapes, strict=True)]

        def target(x: np.ndarray) -> hamiltonian.State:
            (logp,), gradients = self._gradient(*unravel(x))
            return hamiltonian.State(x, np.array([logp]), _ravel(gradients))

        start = target(_ravel([point[name] for name in self._moving]))
        if self.tune or not self._gradients:
            self._learn(target, start)
        size = self._size * self.rng.uniform(0.6, 1.2)
        state, acceptance = hamiltonian.move(
            target, start, self._root, size, self._leapfrogs, self.rng
        )
        if self.tune:
            self._moves += 1
            self._size = _adapt(self._size, acceptance, self._moves)

        point = point | dict(zip(self._moving, unravel(state.x), strict=True))
        if self._carried:
            point |= self._carried.hierarchy.point(self._carried.follow(point, held))
        return point, [{self._stat: acceptance[0]}]

    def _learn(self, target: Target, start: hamiltonian.State) -> None:
        self._gradients.append(start.gradient[0])
        if len(self._gradients) < self._next_refit:
            return
        recent = np.nan_to_num(self._gradients[len(self._gradients) // 3 :])
        if len(recent) > 5:  # their mean tells how far off the mode is, and not how narrow
            recent -= recent.mean(axis=0)
        scale = np.sqrt((recent**2).mean(axis=0))
        scale[scale == 0] = 1
        belief = len(scale) / 2  # a diagonal matrix counts as this many gradients
        mass = (recent / scale).T @ (recent / scale) + belief * np.eye(len(scale))
        root = np.linalg.inv(np.linalg.cholesky(mass / (len(recent) + belief))).T
        self._root = (root / scale[:, None])[None]
        self._next_refit = math.ceil(1.4 * self._next_refit)
        if self._measures_curvature and len(self._gradients) > 20:
            self._measure(target, start, scale)

    def _measure(self, target: Target, start: hamiltonian.State, scale: np.ndarray) -> None:
        """Take the mass matrix from finite differences, here and at the last few refits."""
        basis = np.diag(1 / scale)[None]
        (matrix,) = curvature(lambda x: target(x).gradient, start.x, basis, 1e-3, start.gradient)
        if np.isfinite(matrix).all():
            self._curvatures.append(matrix * np.outer(scale, scale))
        if not self._curvatures:
            return
        mean = np.mean(self._curvatures[len(self._curvatures) // 3 :], axis=0)
        values, vectors = np.linalg.eigh(mean / np.outer(scale, scale))
        self._root = (vectors / np.sqrt(np.maximum(abs(values), _FLATTEST)) / scale[:, None])[None]


def _ravel(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([array.ravel() for array in arrays])[None]
