"""Conjugate draws of the population of household coefficients."""

import math
from typing import Any, ClassVar

import numpy as np
import pymc as pm

from choicezoo.ops.jit import kernel
from choicezoo.ops.triangular import invert_lower, solve_lower, solve_upper
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.households.population import Moments, Population
from choicezoo.samplers.households.regression import ConjugatePrior

#: The correlation of an overrelaxed draw with the last. Nearer −1, squares would hardly change.
KEEP = -0.6


class PopulationGibbs(Step):
    """Given the households, the population is a multivariate regression.

    Draws the means and slopes whose prior is normal, or is so given its unknown scales, and then
    the covariance if its prior is an inverse-Wishart. It leaves the rest to another step.

    The draws are overrelaxed (Adler, 1981): each lands on the far side of its conditional mean,
    which takes the slow directions of a hierarchy further than an independent draw would. It does
    not condition on coefficients that no choice informs, which would only hold it back.
    """

    name = "population_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "log_volume": (np.float64, []),  # log |Σ| / 2, the slowest thing in most hierarchies
    }

    def __init__(self, graph: pm.Model, population: Population, prior: ConjugatePrior) -> None:
        self._population = population
        self._prior = prior
        regressors, tie = prior.regression.regressors, prior.regression.tie
        counted = (
            np.ones(population.shape, bool) if population.informed is None else population.informed
        )
        self._count = counted.sum(axis=0) + 1.0 * (tie > 0)
        self._gram = np.einsum("ha,hb,hk->abk", regressors, regressors, 1.0 * counted).copy()
        self._gram[0, 0] += tie
        super().__init__(graph, prior.names)

    def reset(self) -> None:
        """It has nothing to tune."""

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        population, prior = self._population, self._prior
        regressors, _, covariance, wishart, tie, *_ = prior.regression
        mean, chol = population.moments(point)
        beta, weights = population.coefficients(point), prior.weights(point)
        if prior.cells:
            normal = prior.draw_prior(point, weights, self.rng)
            pull = regressors.T @ self._counted(beta - mean)
            pull[0] += tie * (prior.tied_to - weights[0])
            noise = self.rng.standard_normal(len(prior.free))
            change = _change(chol, self._gram, pull, *normal, prior.free, noise)
            weights += change
            mean = mean + np.dot(regressors, change)
            point = point | {name: weights[cell].copy() for name, cell in prior.cells.items()}
        if wishart:
            residual = self._counted(beta - mean)
            scatter = residual.T @ residual
            if tie:
                scatter += tie * np.outer(gap := weights[0] - prior.tied_to, gap)
            packed = prior.wishart_at(point).draw(chol, scatter, self._count, KEEP, self.rng)
            point = point | {covariance: packed}
            chol = prior.wishart.unpack(packed)
        population.remember(point, Moments(mean, chol))
        return population.redraw(point, self.rng), [{"log_volume": np.log(chol.diagonal()).sum()}]

    def _counted(self, residual: np.ndarray) -> np.ndarray:
        informed = self._population.informed
        return residual if informed is None else residual * informed


@kernel
def _change(
    chol: np.ndarray,
    gram: np.ndarray,
    pull: np.ndarray,
    prior_precision: np.ndarray,
    prior_pull: np.ndarray,
    free: np.ndarray,
    noise: np.ndarray,
) -> np.ndarray:
    """An overrelaxed draw of the weights (D, K), less their present value.

    gram: (D, D, K). pull: the regressors times the residuals. free: the flat cells that move,
    in whose order the prior is.
    """
    whiten, K = invert_lower(chol), len(chol)
    inverse = whiten.T @ whiten
    slope = pull @ inverse
    precision, shift = np.empty((len(free), len(free))), np.empty(len(free))
    for i, cell in enumerate(free):
        a, k = divmod(cell, K)
        for j, other in enumerate(free):
            precision[i, j] = gram[a, other // K, k] * inverse[k, other % K]
            precision[i, j] += prior_precision[i, j]
        shift[i] = slope[a, k] + prior_pull[i]
    root = np.linalg.cholesky(precision)
    solve_lower(root, shift)
    for i in range(len(free)):
        shift[i] = (1 - KEEP) * shift[i] + math.sqrt(1 - KEEP**2) * noise[i]
    solve_upper(root, shift)
    change = np.zeros(pull.shape)
    for i, cell in enumerate(free):
        change[cell // K, cell % K] = shift[i]
    return change
