"""Each household's log-likelihood in its lane: from any graph, or faster from a rule's kernel."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.ops import blocks
from choicezoo.ops.base import Tensor
from choicezoo.parameters.stage import Stage
from choicezoo.samplers.base import Point
from choicezoo.samplers.households.hierarchy import Hierarchy
from choicezoo.samplers.households.products import Arranged, Products
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.support.graphs import Gradient, Watched, depends_on


class Evaluation(NamedTuple):
    value: np.ndarray  # (B, WIDTH)
    slope: np.ndarray  # (B, A, WIDTH)
    shared_slopes: Sequence[np.ndarray] = ()  # of the sum over households


class HouseholdLikelihood(ABC):
    """A function of the households' free values x, in the hierarchy's layout.

    Attributes
    ----------
    shared
        The parts of the graph through which the variables that move with the population enter it.
    reach
        The distance over which to measure its curvature, in the population's standard deviations.
    """

    shared: list[Tensor]
    reach = 1e-5
    _known: tuple[np.ndarray, Evaluation] | None = None

    def __getstate__(self) -> dict:
        return self.__dict__ | {"shared": None}  # needed only to compile

    @abstractmethod
    def fix(self, point: Point) -> None:
        """Set all that it depends on, other than x."""

    @abstractmethod
    def __call__(self, x: np.ndarray, shared: Sequence[np.ndarray] = ()) -> Evaluation:
        """Given values for ``shared``, it takes those, and has its slopes in them."""

    def rough(self, x: np.ndarray, shared: Sequence[np.ndarray] = ()) -> Evaluation:
        """Slopes that are good enough to steer a path. The value may mean nothing."""
        return self(x, shared)

    def at(self, x: np.ndarray, matters: np.ndarray) -> Evaluation:
        """A move often starts where the last one ended, which is known."""
        if not self._known or ((x != self._known[0]) & matters).any():
            self._known = x, self(x)
        return self._known[1]

    def remember(self, x: np.ndarray, value: np.ndarray, slope: np.ndarray) -> None:
        self._known = x, Evaluation(value, slope)

    def forget(self) -> None:
        self._known = None


class GraphLikelihood(HouseholdLikelihood):
    def __init__(
        self, graph: pm.Model, hierarchy: Hierarchy, likelihood: Likelihood, moving: Sequence[Any]
    ) -> None:
        self._hierarchy = hierarchy
        self._owners = likelihood.owners
        if likelihood.parameters:  # what is integrated out leaves sharp bends
            self.reach = 0.2
        terms, own = hierarchy.restated(graph, likelihood.terms)
        self.shared = [x for x in moving if any(depends_on(y, [x]) for y in terms)]
        inputs = [*graph.value_vars, *likelihood.latent]
        self._gradients = [Gradient(terms, own, inputs)]
        if self.shared:
            self._gradients.append(Gradient(terms, [*own, *self.shared], inputs))

    def fix(self, point: Point) -> None:
        if sum(each.fix(point) for each in self._gradients):
            self.forget()

    def __call__(self, x: np.ndarray, shared: Sequence[np.ndarray] = ()) -> Evaluation:
        layout = self._hierarchy.layout
        own = self._hierarchy.parts(layout.scatter(x))
        terms, slopes = self._gradients[bool(shared)](*own, *shared)
        H = self._hierarchy.shape[0]
        value: Any = sum(np.bincount(h, x, H) for h, x in zip(self._owners, terms, strict=True))
        slope = layout.gather(np.concatenate(slopes[: len(own)], axis=1))
        return Evaluation(value[layout.households], slope, slopes[len(own) :])


class BlockLikelihood(HouseholdLikelihood):
    """β has the coefficients of the ``stages``, side by side.

    ``pooled`` (K,) holds the shared ones. It, ``members`` and ``choice`` are tensors.
    """

    def __init__(
        self,
        graph: pm.Model,
        hierarchy: Hierarchy,
        stages: Sequence[Stage],
        products: Products,
        pooled: Tensor,
        members: Tensor,
        choice: Tensor,
        moving: Sequence[Any],
    ) -> None:
        self._stage = Stage.joined(stages)
        self._is_linear = self._stage.is_linear
        self.shared = [pooled] if depends_on(pooled, moving) else []
        self._pooled = Watched(graph.value_vars, [pooled])
        self._outcomes = Watched(graph.value_vars, [pt.cast(members, "bool"), choice])
        self._arranged = Arranged(products, hierarchy.layout)
        self._kind = products.kind

    def fix(self, point: Point) -> None:
        if self._pooled.update(point):
            self.forget()
        if self._outcomes.update(point):
            self.forget()
            self._rows = self._arranged.rows(*self._outcomes.values)

    def __call__(self, x: np.ndarray, shared: Sequence[np.ndarray] = ()) -> Evaluation:
        return self._evaluate(x, shared, False)

    def rough(self, x: np.ndarray, shared: Sequence[np.ndarray] = ()) -> Evaluation:
        return self._evaluate(x, shared, True)

    def _evaluate(self, x: np.ndarray, shared: Sequence[np.ndarray], is_rough: bool) -> Evaluation:
        if self._is_linear:
            return Evaluation(*blocks.log_likelihood(x, self._rows, self._kind, is_rough))
        (pooled,) = shared or self._pooled.values
        beta = np.ascontiguousarray(self._stage.of_households(x.mT, pooled).mT)
        value, slope = blocks.log_likelihood(beta, self._rows, self._kind, is_rough)
        by_free = np.ascontiguousarray(self._stage.free_slope(beta.mT, slope.mT).mT)
        return Evaluation(value, by_free, [slope.sum((0, 2))] if shared else [])
