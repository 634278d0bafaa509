"""The population's side of a hierarchy: its moments and its prior, from any graph or directly."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import rewrite_pregrad

from choicezoo.ops.base import Tensor
from choicezoo.ops.triangular import invert_lower
from choicezoo.ops.wishart import InverseWishart
from choicezoo.ops.wishart_kernels import WishartInNumbers
from choicezoo.parameters.joint import Joint
from choicezoo.samplers.base import Point
from choicezoo.samplers.conditional import normal_given_scales
from choicezoo.samplers.households.hierarchy import Hierarchy
from choicezoo.support.graphs import Compiled, Watched, depends_on


class Population(Protocol):
    """Some free variables, as far as the households see them."""

    names: list[str]

    def values(self, point: Point) -> Sequence[np.ndarray]:
        """The households' mean (H, K), the Cholesky factor, and the likelihood's shared values."""

    def pull_back(
        self, point: Point, values: Sequence[np.ndarray], slopes: Sequence[np.ndarray]
    ) -> tuple[float, list[np.ndarray]]:
        """The log prior, and its gradients plus those of a function with slopes in ``values``."""


class GraphPopulation:
    """Its prior has every density in the graph that the likelihood does not cover."""

    def __init__(
        self,
        graph: pm.Model,
        names: Sequence[str],
        hierarchy: Hierarchy,
        shared: Sequence[Tensor],
        covers: set[str],
    ) -> None:
        self.names = list(names)
        moving = [graph.rvs_to_values[graph[name]] for name in names]
        rest = [rv for rv in graph.basic_RVs if rv.name not in (*hierarchy.names, *covers)]
        terms = [each.sum() for each in graph.logp(rest, sum=False) if depends_on(each, moving)]
        logp = rewrite_pregrad(pt.add(*terms, np.zeros(()), 0.0))
        values = [hierarchy.mean, hierarchy.chol, *shared]
        slopes = [each.type() for each in values]
        total = logp + sum((x * slope).sum() for x, slope in zip(values, slopes, strict=True))
        gradients = pytensor.grad(total, moving, disconnected_inputs="ignore")
        inputs = [x for x in graph.value_vars if x in moving or depends_on(total, [x])]
        self._inputs = [each.name for each in inputs]
        self._values = Compiled(inputs, values)
        self._pull_back = Compiled([*inputs, *slopes], [logp, *gradients])

    def values(self, point: Point) -> Sequence[np.ndarray]:
        arrays = self._values(*(point[name] for name in self._inputs))
        return [np.array(each, order="C") for each in arrays]

    def pull_back(
        self, point: Point, values: Sequence[np.ndarray], slopes: Sequence[np.ndarray]
    ) -> tuple[float, list[np.ndarray]]:
        logp, *gradients = self._pull_back(*(point[name] for name in self._inputs), *slopes)
        return float(logp), gradients


class Regression(NamedTuple):
    """The population as a regression of households' coefficients (H, K) on ``regressors``."""

    regressors: np.ndarray  # (H, D): a column of ones, and then the centred demographics
    places: Mapping[str, tuple[Any, slice]]  # of each variable, in the (D, K) weights
    covariance: str  # the variable that holds it, packed
    wishart: InverseWishart | None  # its prior, if it is of that kind
    tie: float = 0.0  # if not 0, the mean's prior is N(tied_to, Σ / tie)
    tied_to: Any = 0.0
    unit: Watched | None = None  # in which the priors measure utility, if that is not 1

    def unit_at(self, point: Point) -> float:
        if self.unit is None:
            return 1.0
        self.unit.update(point)
        return float(self.unit.values[0].item())


class ConjugatePopulation:
    """The variables of a regression whose priors are a ``Joint``, normal or inverse-Wishart.

    If they are the whole population, it is a ``Population`` several times as fast as the graph.
    """

    def __init__(self, graph: pm.Model, regression: Regression, K: int) -> None:
        self.regression = regression
        shape = (regression.regressors.shape[1], K)
        self.places = {}
        numbers = np.arange(shape[0] * K).reshape(shape)
        self._shape = shape
        tied, untied, priors = [], [], []
        for name, place in regression.places.items():
            # A tied mean counts as one more household, with the weight ``tie``.
            if regression.tie and place[0] == 0:
                tied += [*numbers[place].ravel()]
            elif prior := normal_given_scales(graph, name):
                untied += [*numbers[place].ravel()]
                priors.append(prior)
            else:
                continue
            self.places[name] = place
        #: The flat places (D · K) of the weights that it has. The first have ``prior``.
        self.free = np.array(untied + tied, np.int64)
        self.prior = Joint.beside(priors) if priors else None
        self._untied = self.free[: len(untied)]
        self.tied_to = regression.tied_to * np.ones(K)
        self.names = list(self.places)
        if regression.wishart:
            self.names.append(regression.covariance)
            self.wishart = regression.wishart.in_numbers()

    def is_whole(self, graph: pm.Model, hierarchy: Hierarchy) -> bool:
        """Whether it gives the moments that the graph gives, at a random point."""
        if not self.regression.wishart or set(self.names) != set(hierarchy.population):
            return False
        rng = np.random.default_rng(0)
        point = {k: x + rng.random(x.shape) for k, x in graph.initial_point(0).items()}
        return all(map(np.allclose, self.values(point), hierarchy.moments(point)))

    def weights(self, point: Point) -> np.ndarray:
        """(D, K), with 0 for those that it does not have."""
        weights = np.zeros(self._shape)
        for name, place in self.places.items():
            weights[place] = point[name]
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

    def values(self, point: Point) -> Sequence[np.ndarray]:
        chol = self.wishart.unpack(point[self.regression.covariance])
        return np.dot(self.regression.regressors, self.weights(point)), chol

    def pull_back(
        self, point: Point, values: Sequence[np.ndarray], slopes: Sequence[np.ndarray]
    ) -> tuple[float, list[np.ndarray]]:
        chol = values[1]
        by_mean, by_chol = slopes
        weights = self.weights(point)
        logp, by_weights = 0.0, self.regression.regressors.T @ by_mean
        if self.prior:
            unit = self.regression.unit_at(point)
            logp, slope = self.prior.slope(weights.ravel()[self._untied], unit)
            by_weights.flat[self._untied] += slope
        if tie := self.regression.tie:
            whiten = invert_lower(chol)
            gap = whiten @ (weights[0] - self.tied_to)
            pull = tie * gap @ whiten
            logp -= tie * gap @ gap / 2 + np.log(chol.diagonal()).sum()
            by_weights[0] -= pull
            by_chol = by_chol + np.outer(pull, gap) - np.diag(1 / chol.diagonal())
        log_density, by_packed = self.wishart_at(point).pull_back(chol, by_chol)
        return logp + log_density, [*(by_weights[x] for x in self.places.values()), by_packed]
