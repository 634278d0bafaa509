"""The population as a regression on demographics, under the priors that are conjugate."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm

from choicezoo.ops.wishart import InverseWishart
from choicezoo.ops.wishart_kernels import WishartInNumbers
from choicezoo.parameters.joint import Joint
from choicezoo.samplers.base import Point
from choicezoo.samplers.conditional import normal_given_scales
from choicezoo.support.graphs import Watched


class Regression(NamedTuple):
    """The population as a regression of households' coefficients (H, K) on ``regressors``."""

    regressors: np.ndarray  # (H, D): a column of ones, and then the centred demographics
    cells: Mapping[str, tuple[Any, slice]]  # of each variable, in the (D, K) weights
    covariance: str  # the variable that holds it, packed
    wishart: InverseWishart | None  # its prior, if it is of that kind
    tie: float = 0.0  # if not 0, the mean's prior is N(tied_to, Σ / tie)
    tied_to: Any = 0.0  # numbers, or a ``Watched`` part of the graph
    unit: Watched | None = None  # in which the priors measure utility, if that is not 1

    def unit_at(self, point: Point) -> float:
        if self.unit is None:
            return 1.0
        self.unit.update(point)
        return float(self.unit.values[0].item())


class ConjugatePrior:
    """The variables of a regression whose priors are a ``Joint``, normal or inverse-Wishart."""

    def __init__(self, graph: pm.Model, regression: Regression, K: int) -> None:
        self.regression = regression
        shape = (regression.regressors.shape[1], K)
        self.cells = {}
        numbers = np.arange(shape[0] * K).reshape(shape)
        self._shape = shape
        tied, untied, priors = [], [], []
        for name, cell in regression.cells.items():
            # A tied mean counts as one more household, with the weight ``tie``.
            if regression.tie and cell[0] == 0:
                tied += [*numbers[cell].ravel()]
            elif prior := normal_given_scales(graph, name):
                untied += [*numbers[cell].ravel()]
                priors.append(prior)
            else:
                continue
            self.cells[name] = cell
        #: The flat cells (D · K) of the weights that it has. The first have ``prior``.
        self.free = np.array(untied + tied, np.int64)
        self.prior = Joint.beside(priors) if priors else None
        self._untied = self.free[: len(untied)]
        self.names = list(self.cells)
        if regression.wishart:
            self.names.append(regression.covariance)
            self.wishart = regression.wishart.in_numbers()

    def tied_to(self, point: Point) -> Any:
        if not isinstance(centre := self.regression.tied_to, Watched):
            return centre
        centre.update(point)
        return centre.values[0]

    def weights(self, point: Point) -> np.ndarray:
        """(D, K), with 0 for those that it does not have."""
        weights = np.zeros(self._shape)
        for name, cell in self.cells.items():
            weights[cell] = point[name]
        return weights

    def draw_prior(
        self, point: Point, weights: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """A normal prior of the ``free`` weights: its precision, and its slope at ``weights``."""
        precision, slope = np.zeros((len(self.free), len(self.free))), np.zeros(len(self.free))
        if self.prior:
            own, values = slice(len(self._untied)), weights.ravel()[self._untied]
            unit = self.regression.unit_at(point)
            precision[own, own] = self.prior.draw_precision(values, unit, rng)
            slope[own] = precision[own, own] @ (self.prior.centre - values)
        return precision, slope

    def wishart_at(self, point: Point) -> WishartInNumbers:
        wishart = self.regression.wishart
        if wishart is None or wishart.is_scaled is None:
            return self.wishart
        units = wishart.units(self.regression.unit_at(point))
        return self.wishart._replace(root=units[:, None] * self.wishart.root)
