"""Conjugate draws of the population of household coefficients."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm

from choicezoo.ops.jit import kernel
from choicezoo.ops.triangular import invert_lower, solve_lower, solve_upper
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.conditional import fixed_parameters
from choicezoo.samplers.households.population import Component, Population
from choicezoo.samplers.households.regression import ConjugatePrior, Regression

#: The correlation of an overrelaxed draw with the last. Nearer −1, squares would hardly change.
KEEP = -0.6


class _Tally(NamedTuple):
    counted: np.ndarray  # (H, K): 1 for each coefficient that a draw conditions on
    total: np.ndarray  # (K,)
    gram: np.ndarray  # (D, D, K), of the regressors

    @classmethod
    def of(cls, counted: np.ndarray, regression: Regression) -> "_Tally":
        x, tie = regression.regressors, regression.tie
        gram = np.einsum("ha,hb,hk->abk", x, x, 1.0 * counted).copy()
        gram[0, 0] += tie
        return cls(1.0 * counted, counted.sum(axis=0) + 1.0 * (tie > 0), gram)


class PopulationGibbs(Step):
    """Given the households, the population is a multivariate regression.

    Draws the means and slopes whose prior is normal, or is so given its unknown scales, and then
    the covariance if its prior is an inverse-Wishart. It leaves the rest to another step. In a
    mixture each component has one of the ``priors``, and the households that are in it. It then
    draws their ``shares`` too.

    The draws are overrelaxed (Adler, 1981): each lands on the far side of its conditional mean,
    which takes the slow directions of a hierarchy further than an independent draw would. It does
    not condition on coefficients that no choice informs, which would only hold it back.
    """

    name = "population_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "log_volume": (np.float64, []),  # log |Σ| / 2, the slowest thing in most hierarchies
    }

    def __init__(
        self,
        graph: pm.Model,
        population: Population,
        priors: Sequence[ConjugatePrior],
        shares: str,
    ) -> None:
        self._population = population
        self._priors = priors
        informed = np.ones(population.shape) if population.informed is None else population.informed
        self._tally = _Tally.of(informed, priors[0].regression)
        names = [name for each in priors for name in each.names]
        if dirichlet := population.is_mixed and fixed_parameters(graph, shares, pm.Dirichlet):
            names.append(shares)
            self._concentration, self._shares = (
                dirichlet[0],
                graph.rvs_to_values[graph[shares]].name,
            )
        super().__init__(graph, names)

    def reset(self) -> None:
        """It has nothing to tune."""

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        population, tally = self._population, self._tally
        components, label = population.moments(point, self.rng)
        for c, (prior, component) in enumerate(zip(self._priors, components, strict=True)):
            if label is not None:
                tally = _Tally.of(self._tally.counted * (label == c)[:, None], prior.regression)
            point, (mean, chol) = self._drawn(point, prior, component, tally)
        if label is None:
            population.remember(point, [mean, chol])
        else:
            counts = np.bincount(label, minlength=len(components))
            logs = np.log(self.rng.standard_gamma(self._concentration + counts))
            point = point | {self._shares: (logs - logs.mean())[:-1]}  # as PyMC holds a simplex
        return population.redraw(point, self.rng), [{"log_volume": np.log(chol.diagonal()).sum()}]

    def _drawn(
        self, point: Point, prior: ConjugatePrior, component: Component, tally: _Tally
    ) -> tuple[Point, Component]:
        regressors, _, covariance, wishart, tie, *_ = prior.regression
        (mean, chol), tied_to = component, prior.tied_to(point)
        beta, weights = self._population.coefficients(point), prior.weights(point)
        if prior.cells:
            normal = prior.draw_prior(point, weights, self.rng)
            pull = regressors.T @ (tally.counted * (beta - mean))
            pull[0] += tie * (tied_to - weights[0])
            noise = self.rng.standard_normal(len(prior.free))
            change = _change(chol, tally.gram, pull, *normal, prior.free, noise)
            weights += change
            mean = mean + np.dot(regressors, change)
            point = point | {name: weights[cell].copy() for name, cell in prior.cells.items()}
        if wishart:
            residual = tally.counted * (beta - mean)
            scatter = residual.T @ residual
            if tie:
                scatter += tie * np.outer(gap := weights[0] - tied_to, gap)
            packed = prior.wishart_at(point).draw(chol, scatter, tally.total, KEEP, self.rng)
            point = point | {covariance: packed}
            chol = prior.wishart.unpack(packed)
        return point, Component(mean, chol)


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
