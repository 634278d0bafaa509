"""Hamiltonian Monte Carlo for every household's coefficients at once."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm

from choicezoo.samplers import hamiltonian
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.households import kernels
from choicezoo.samplers.households.hierarchy import Hierarchy
from choicezoo.samplers.households.layout import Normal
from choicezoo.samplers.households.likelihoods import Evaluation, HouseholdLikelihood
from choicezoo.samplers.households.stand_in import Curvature

_TURN = 2.1  # in radians, of the longest path: a little past a quarter turn of a normal posterior


class HouseholdHMC(Step):
    """Households are independent given the population, so one gradient moves them all.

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

    def __init__(
        self,
        graph: pm.Model,
        hierarchy: Hierarchy,
        likelihood: HouseholdLikelihood,
        leapfrogs: int = 3,
    ) -> None:
        self._leapfrogs = leapfrogs
        self._adapt = hamiltonian.Adaptation(largest=_TURN / leapfrogs)
        self._hierarchy = hierarchy
        self._likelihood = likelihood
        super().__init__(graph, hierarchy.names)

    def reset(self) -> None:
        layout = self._hierarchy.layout
        self._curvature = Curvature(self._likelihood, layout.shape)
        self._size = np.full(layout.is_real.shape, 0.4)
        self._sweeps = 0
        self._likelihood.forget()

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        hierarchy, layout = self._hierarchy, self._hierarchy.layout
        self._likelihood.fix(point)
        mean, chol = hierarchy.moments(point)
        with np.errstate(all="ignore"):  # a path that diverges ends in NaN, and is refused
            if self.tune and self._sweeps == 0 and (hierarchy.coefficients(point) == mean).all():
                point = hierarchy.placed(point, self._scatter(mean, chol))
            whole = hierarchy.coefficients(hierarchy.redraw(point, self.rng))
            x = layout.gather(whole)
            if self.tune or self._sweeps == 0:
                self._curvature.learn(x, layout.scales(chol))
            start = self._likelihood.at(x, layout.matters)
            x, end, acceptance = self._move(x, start, layout.normal(mean, chol))
        self._likelihood.remember(x, end.value, end.slope)
        self._sweeps += 1
        if self.tune:
            self._size = self._adapt(self._size, acceptance, self._sweeps)
        H = len(whole)
        stats = {
            "log_likelihood": end.value.ravel()[:H].sum(),
            "household_acceptance": acceptance.ravel()[:H].sum() / H,
            "least_household_step": self._size.ravel()[:H].min(),
        }
        return hierarchy.placed(point, layout.scatter(x, whole)), [stats]

    def _move(
        self, first: np.ndarray, start: Evaluation, prior: Normal
    ) -> tuple[np.ndarray, Evaluation, np.ndarray]:
        whiten = kernels.whiteners(self._curvature.matrix, prior.precision)
        jitter, uniform = self.rng.random((2, *self._size.shape))
        kick, drift = hamiltonian.rotation(self._size * (0.7 + 0.5 * jitter))
        x, momentum = first.copy(), self.rng.standard_normal(first.shape)
        before = kernels.leap(x, momentum, start.slope, *prior, whiten, kick, drift)[0]
        for _ in range(self._leapfrogs - 1):
            slope = self._likelihood.rough(x).slope
            kernels.leap(x, momentum, slope, *prior, whiten, 2 * kick, drift)
        value, slope, _ = self._likelihood(x)
        after = kernels.leap(x, momentum, slope, *prior, whiten, kick, 0 * drift)[1]

        acceptance = np.fmax(np.exp(np.minimum(value + after - start.value - before, 0)), 0)
        is_refused = 1.0 * (uniform >= acceptance)
        kernels.keep_where(is_refused, first, x)
        kernels.keep_where(is_refused, start.slope, slope)
        return x, Evaluation(np.where(is_refused, start.value, value), slope), acceptance

    def _scatter(self, mean: np.ndarray, chol: np.ndarray) -> np.ndarray:
        """A start with its own centre and spread, so that chains that agree mean something."""
        noise = self.rng.standard_normal(mean.shape) + self.rng.standard_normal(len(chol)) / 2
        x = mean + self.rng.uniform(0.5, 2.5) * noise @ chol.T
        layout = self._hierarchy.layout
        value = self._likelihood.at(layout.gather(x), layout.matters).value
        return np.where(np.isfinite(value)[layout.block, layout.lane, None], x, mean)
