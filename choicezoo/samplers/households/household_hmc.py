"""Hamiltonian Monte Carlo for every household's coefficients at once."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm

from choicezoo.ops.precision import Precision
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.hamiltonian import Adaptation, Hamiltonian, State, accepts
from choicezoo.samplers.households import kernels
from choicezoo.samplers.households.layout import Normal
from choicezoo.samplers.households.likelihoods import Evaluation, HouseholdLikelihood
from choicezoo.samplers.households.population import Moments, Population
from choicezoo.samplers.households.stand_in import Curvature
from choicezoo.samplers.lengths import Fixed

_TURN = 2.1  # in radians, of the longest path: a little past a quarter turn of a normal posterior


class _EachOwn(NamedTuple):
    """The batched metric: a household's mass is its likelihood's curvature plus its prior's."""

    whiten: np.ndarray

    def kicked(self, momentum: np.ndarray, gradient: np.ndarray, by: np.ndarray) -> np.ndarray:
        return kernels.kicked(momentum, gradient, self.whiten, by)

    def drifted(self, x: np.ndarray, momentum: np.ndarray, by: np.ndarray) -> np.ndarray:
        return kernels.drifted(x, momentum, self.whiten, by)

    def energy(self, momentum: np.ndarray) -> np.ndarray:
        return np.einsum("baw,baw->bw", momentum, momentum) / 2


class HouseholdHMC(Step):
    """Households are independent given the population, so one gradient moves them all.

    Each is accepted on its own, and has its own step size. If only some of its coefficients are
    informed, it moves those, and draws the others.
    """

    name = "household_hmc"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "log_likelihood": (np.float64, []),
        "household_acceptance": (np.float64, []),  # the mean
        "least_household_step": (np.float64, []),
    }

    def __init__(
        self,
        graph: pm.Model,
        population: Population,
        likelihood: HouseholdLikelihood,
        leapfrogs: int = 3,
    ) -> None:
        self._leapfrogs = leapfrogs
        self._population = population
        self._likelihood = likelihood
        self.route = likelihood.route
        super().__init__(graph, population.names)

    def reset(self) -> None:
        layout, count = self._population.layout, self._leapfrogs
        self._curvature = Curvature(self._likelihood, self._likelihood.reach, layout.shape)
        sizes, adapt = np.full(layout.is_real.shape, 0.4), Adaptation(largest=_TURN / count)
        self._hamiltonian = Hamiltonian(sizes, adapt, Fixed(count, shortest=0.7))
        self._is_first = True
        self._likelihood.forget()

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        population, layout = self._population, self._population.layout
        self._likelihood.fix(point)
        with np.errstate(all="ignore"):
            moments = population.moments(point, self.rng)
            may_start = self.tune and self._is_first
            if may_start and (population.coefficients(point) == moments.components[0].mean).all():
                point = population.with_coefficients(point, self._scatter(moments))
            whole = population.coefficients(population.redraw(point, self.rng))
            x = layout.gather(whole)
            if self.tune or self._is_first:
                self._curvature.learn(x, population.spreads(moments))
            x, end, acceptance = self._move(x, moments.in_lanes(layout))
        self._likelihood.remember(x, end.value, end.slope)
        self._is_first = False
        H = len(whole)
        stats = {
            "log_likelihood": end.value.ravel()[:H].sum(),
            "household_acceptance": acceptance.ravel()[:H].sum() / H,
            "least_household_step": self._hamiltonian.size.ravel()[:H].min(),
        }
        return population.with_coefficients(point, layout.scatter(x, whole)), [stats]

    def _move(self, first: np.ndarray, prior: Normal) -> tuple[np.ndarray, Evaluation, np.ndarray]:
        def state(x: np.ndarray, found: Evaluation) -> State:
            logp, gradient = kernels.with_prior(found.value, found.slope, x, *prior)
            return State(x, logp, gradient, found)

        def target(x: np.ndarray, precision: Precision) -> State:
            return state(x, self._likelihood(x, precision))

        before = self._likelihood.at(first, self._population.layout.matters)
        metric = _EachOwn(kernels.whiteners(self._curvature.matrix, prior.precision))
        start = state(first, before)
        proposal = self._hamiltonian.propose(target, start, metric, self.rng, self.tune)
        moves, after = accepts(proposal.gain, self.rng), proposal.end.extra
        x = np.where(moves[:, None], proposal.end.x, first)
        slope = np.where(moves[:, None], after.slope, before.slope)
        return x, Evaluation(np.where(moves, after.value, before.value), slope), proposal.acceptance

    def _scatter(self, moments: Moments) -> np.ndarray:
        """A start with its own centre and spread, so that chains that agree mean something."""
        H, K = moments.mean.shape
        noise = self.rng.standard_normal((H, K)) + self.rng.standard_normal(K) / 2
        x = moments.coloured(self.rng.uniform(0.5, 2.5) * noise)
        layout = self._population.layout
        value = self._likelihood.at(layout.gather(x), layout.matters).value
        return np.where(np.isfinite(value)[layout.block, layout.lane, None], x, moments.mean)
