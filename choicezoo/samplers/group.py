"""Group moves (Liu and Sabatti, 2000): many variables shift or grow together.

Choices tell the scale of utility only by how often the worse alternative wins. Where they tell it
poorly, every coefficient of every household and of their population must grow or shrink together.
That path is bent in the coordinates of the other steps, which therefore creep along it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from choicezoo.ops.precision import FINE
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.households.likelihoods import HouseholdLikelihood
from choicezoo.samplers.households.population import Population, SharedPrior
from choicezoo.samplers.slice import Slice

_SPREAD = 0.05  # a first guess at that of the factor's logarithm, which tuning corrects


class Scaled(NamedTuple):
    """What a factor does to each entry of one of a point's arrays."""

    is_multiplied: Any
    is_logarithm: Any  # of something that is multiplied


class Group(NamedTuple):
    """A move x has D shifts, and last the log of a factor. Both map the names of a point's arrays.

    The households and their population must move alike. Their normal density then changes by just
    the inverse of their own Jacobian, and so a move needs neither.
    """

    shifts: Mapping[str, np.ndarray]  # (D, K): what each adds to an array's rows
    scaled: Mapping[str, Scaled]

    def moved(self, point: Point, x: np.ndarray) -> Point:
        """The factor comes first, and then the shift."""
        moved = point.copy()
        for name, each in self.scaled.items() if x[-1] else ():
            grown = point[name] * np.exp(x[-1] * each.is_multiplied)
            moved[name] = np.asarray(grown + x[-1] * each.is_logarithm)
        for name, shifts in self.shifts.items():
            moved[name] = np.asarray(moved[name] + x[:-1] @ shifts)
        return moved

    def dimensions(self, point: Point, names: list[str]) -> int:
        """The power of the factor in the Jacobian of some arrays."""
        scaled = ((point[name], self.scaled[name]) for name in names if name in self.scaled)
        return sum(int(np.broadcast_to(each.is_multiplied, x.shape).sum()) for x, each in scaled)

    def pull_back(self, point: Point, gradients: Mapping[str, np.ndarray]) -> np.ndarray:
        """A gradient in a move from this point."""
        slope = np.zeros(1 + max(map(len, self.shifts.values()), default=0))
        for name, gradient in gradients.items():
            if name in self.shifts:
                slope[:-1] += np.dot(self.shifts[name], gradient)
            if each := self.scaled.get(name):
                slope[-1] += np.vdot(gradient, each.is_multiplied * point[name] + each.is_logarithm)
        return slope


class GroupMove(Step):
    """``prior`` is that of the variables which the group moves, other than the households'."""

    def __init__(
        self,
        graph: pm.Model,
        group: Group,
        population: Population,
        likelihood: HouseholdLikelihood,
        prior: SharedPrior,
    ) -> None:
        self._group = group
        self._population = population
        self._likelihood = likelihood
        self._prior = prior
        self._dimensions = group.dimensions(graph.initial_point(0), prior.var_names)
        super().__init__(graph, [*prior.names, *population.names])
        self.route = likelihood.route


class Rescaling(GroupMove):
    """Draws the factor alone, by slice sampling, under any likelihood."""

    name = "rescaling"

    def reset(self) -> None:
        self._slice = Slice(np.array([_SPREAD]))

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        population = self._population

        def logp(x: np.ndarray) -> float:
            there = self._group.moved(point, x)
            self._likelihood.fix(there)
            value = self._likelihood.value_at(population.in_lanes(there), FINE)
            return value + self._prior.pull_back(there)[0] + self._dimensions * x[0]

        with np.errstate(all="ignore"):
            x = self._slice.draw(logp, np.zeros(1), self.rng, self.tune)
        return self._group.moved(point, x), [{}]
