"""Conjugate draws of the population of household coefficients."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pymc as pm

from choicezoo.ops.wishart import InverseWishart
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.conditional import draw_normal, fixed_parameters
from choicezoo.samplers.households.hierarchy import Hierarchy

#: The correlation of an overrelaxed draw with the last.
KEEP = -0.6


class Regression(NamedTuple):
    """The population as a regression of households' coefficients (H, K) on ``regressors``."""

    regressors: np.ndarray  # (H, D): a column of ones, and then the centred demographics
    places: Mapping[str, tuple[Any, slice]]  # of each variable, in the (D, K) weights
    covariance: str  # the variable that holds it, packed
    wishart: InverseWishart | None  # its prior, if it is of that kind
    tie: float = 0.0  # if not 0, the mean's prior is N(tied_to, Σ / tie)
    tied_to: Any = 0.0


class PopulationGibbs(Step):
    """Given the households, the population is a multivariate regression.

    Draws the means and slopes whose prior is a fixed normal, and then the covariance if its prior
    is an inverse-Wishart. It leaves the rest to another step.

    The draws are overrelaxed (Adler, 1981): each lands on the far side of its conditional mean,
    which takes the slow directions of a hierarchy further than an independent draw would. It does
    not condition on coefficients that no choice informs, which would only hold it back.
    """

    name = "population_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "log_volume": (np.float64, []),  # log |Σ| / 2, the slowest thing in most hierarchies
    }

    def __init__(self, graph: pm.Model, hierarchy: Hierarchy, regression: Regression) -> None:
        regressors, places, self._covariance, self._wishart, tie, self._tied_to = regression
        self._hierarchy = hierarchy
        self._regressors = regressors
        self._tie = tie
        shape = (regressors.shape[1], hierarchy.shape[1])
        self._places = {}
        self._is_free = np.zeros(shape, bool)
        self._mean, self._precision = np.zeros((2, *shape))
        for name, place in places.items():
            # A tied mean counts as one more household, with the weight ``tie``.
            is_tied = tie and place[0] == 0
            prior = (0.0, np.inf) if is_tied else fixed_parameters(graph, name, pm.Normal)
            if prior is not None:
                self._places[name] = place
                self._is_free[place] = True
                self._mean[place] = prior[0]
                self._precision[place] = prior[1] ** -2
        self._counted = np.ones(hierarchy.shape) * (
            1 if hierarchy.informed is None else hierarchy.informed
        )
        self._gram = np.einsum("ha,hb,hk->abk", regressors, regressors, self._counted)
        self._gram[0, 0] += tie
        super().__init__(graph, [*self._places, *([self._covariance] if self._wishart else [])])

    def reset(self) -> None:
        """It has nothing to tune."""

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        mean, chol = self._hierarchy.moments(point)
        w = self._regressors
        weights = np.zeros(self._mean.shape)
        for name, place in self._places.items():
            weights[place] = point[name]
        residual = self._hierarchy.coefficients(point) - mean + w @ weights

        if self._places:
            whiten = np.linalg.inv(chol)
            free = self._is_free.ravel()
            size = weights.size
            precision = (self._gram[..., None] * (whiten.T @ whiten)).swapaxes(1, 2)
            precision = precision.reshape(size, size) + np.diag(self._precision.ravel())
            shift = w.T @ (self._counted * residual) @ whiten.T @ whiten
            shift += self._precision * self._mean
            if self._tie:
                shift[0] += self._tie * (self._tied_to * np.ones(len(chol))) @ whiten.T @ whiten
            center, noise = draw_normal(precision[free][:, free], shift[self._is_free], self.rng)
            gap = weights[self._is_free] - center
            weights[self._is_free] = center + KEEP * gap + np.sqrt(1 - KEEP**2) * noise
            point = point | {name: weights[place].copy() for name, place in self._places.items()}

        if self._wishart is not None:
            prior = self._wishart.given(chol, self.rng)
            residual = self._counted * (residual - w @ weights)
            from_tie = weights[0] - self._tied_to
            scatter = residual.T @ residual + self._tie * np.outer(from_tie, from_tie)
            count = self._counted.sum(axis=0) + (self._tie > 0)
            posterior = prior._replace(nu=prior.nu + count, scale=prior.scale + scatter)
            chol = posterior.move(chol, KEEP, self.rng)
            point = point | {self._covariance: prior.pack(chol)}
        return self._hierarchy.redraw(point, self.rng), [
            {"log_volume": np.log(np.diag(chol)).sum()}
        ]
