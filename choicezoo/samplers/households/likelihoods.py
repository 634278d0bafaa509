"""Each household's log-likelihood in its lane: from any graph, or faster from a family's kernel."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.ops.base import Tensor
from choicezoo.ops.precision import FINE, Precision, working_in
from choicezoo.parameters.link import Link
from choicezoo.samplers.base import FAST, Point
from choicezoo.samplers.blocks import Blocks
from choicezoo.samplers.households.population import Population
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.support.graphs import Gradient, Watched, depends_on

Shared = Sequence[np.ndarray]


class Evaluation(NamedTuple):
    value: np.ndarray  # (B, WIDTH)
    slope: np.ndarray  # (B, A, WIDTH)
    shared_slopes: Shared = ()  # of the sum over households


class HouseholdLikelihood(ABC):
    """A function of the households' free values x, in the population's layout.

    Attributes
    ----------
    shared
        The parts of the graph through which the variables that move with the population enter it.
    reach
        The distance over which to measure its curvature, in the population's standard deviations.
    route
        How it is computed, in words for the user.
    """

    shared: list[Tensor]
    reach = 0.02  # well above single precision's noise
    route: str
    _is_real: np.ndarray
    _known: tuple[np.ndarray, Evaluation] | None = None

    def __getstate__(self) -> dict:
        return self.__dict__ | {"shared": None}  # needed only to compile

    @abstractmethod
    def fix(self, point: Point) -> None:
        """Set all that it depends on, other than x."""

    @abstractmethod
    def __call__(
        self, x: np.ndarray, precision: Precision, shared: Shared = (), counts: Any = 1.0
    ) -> Evaluation:
        """Given values for ``shared``, it takes those, and has its slopes in them.

        Each lane ``counts`` (B, WIDTH) so much in those. A call that gives that is for them alone.
        """

    def value_at(self, x: np.ndarray, precision: Precision) -> float:
        """That of all households."""
        return self(x, precision).value[self._is_real].sum()

    def at(self, x: np.ndarray, matters: np.ndarray) -> Evaluation:
        """A move often starts where the last one ended, which is known."""
        if not self._known or ((x != self._known[0]) & matters).any():
            self._known = x, self(x, FINE)
        return self._known[1]

    def remember(self, x: np.ndarray, value: np.ndarray, slope: np.ndarray) -> None:
        self._known = x, Evaluation(value, slope)

    def forget(self) -> None:
        self._known = None


class GraphLikelihood(HouseholdLikelihood):
    """``why`` says what keeps it from the fast route."""

    def __init__(
        self,
        graph: pm.Model,
        population: Population,
        likelihood: Likelihood,
        moving: Sequence[Any],
        why: str,
    ) -> None:
        self.route = f"general, as {why}"
        self._population = population
        self._is_real = population.layout.is_real
        self._owners = likelihood.owners
        if likelihood.parameters:  # what is integrated out leaves sharp bends
            self.reach = 0.2
        terms, own = population.restated(graph, likelihood.terms)
        self.shared = [x for x in moving if any(depends_on(y, [x]) for y in terms)]
        inputs = [*graph.value_vars, *likelihood.latent]
        self._gradients = [Gradient(terms, own, inputs)]
        if self.shared:
            counts = pt.vector(shape=population.shape[:1])
            counted = [x * counts[h] for x, h in zip(terms, self._owners, strict=True)]
            own = [*own, *self.shared]
            mixed = (counted, [*own, counts]) if population.is_mixed else (terms, own)
            self._gradients.append(Gradient(*mixed, inputs))

    def fix(self, point: Point) -> None:
        if sum(each.fix(point) for each in self._gradients):
            self.forget()

    def __call__(
        self, x: np.ndarray, precision: Precision, shared: Shared = (), counts: Any = 1.0
    ) -> Evaluation:
        layout, H = self._population.layout, self._population.shape[0]
        own = self._population.split(layout.scatter(x))
        given = [*own, *shared]
        if shared and self._population.is_mixed:
            given.append((counts * layout.counts)[layout.block, layout.lane])
        with working_in(precision):
            terms, slopes = self._gradients[bool(shared)](*given)
        sums = [np.bincount(h, x, H) for h, x in zip(self._owners, terms, strict=True)]
        slope = layout.gather(np.concatenate(slopes[: len(own)], axis=1))
        by_shared = slopes[len(own) : len(own) + len(shared)]
        return Evaluation(np.sum(sums, axis=0)[layout.households], slope, by_shared)


class Given(NamedTuple):
    """The parts of the graph that a ``BlockLikelihood`` takes, beside the households' values."""

    pooled: Tensor  # the entries of β that do not vary, and then the decays
    members: Tensor
    choice: Tensor
    heeded: Tensor | None = None  # (H, K): 0 where a household's coefficient is switched off


class BlockLikelihood(HouseholdLikelihood):
    """β has every stage's coefficients, and then any other parameters in which it is linear.

    Those that ``varies`` (K,) marks come from x, through the ``link``.
    """

    route = FAST

    def __init__(
        self,
        graph: pm.Model,
        population: Population,
        blocks: Blocks,
        varies: np.ndarray,
        link: Link,
        given: Given,
        moving: Sequence[Any],
    ) -> None:
        self.blocks = blocks
        self._is_real = population.layout.is_real
        self._varying, self._fixed = np.flatnonzero(varies), np.flatnonzero(~varies)
        self._link = link
        self.shared = [given.pooled] if depends_on(given.pooled, moving) else []
        self._pooled = Watched(graph.value_vars, [given.pooled])
        self._outcomes = Watched(graph.value_vars, [given.members, given.choice])
        self._households = population.layout.households
        self._switches = None if given.heeded is None else Watched(graph.value_vars, [given.heeded])
        self._heeded: np.ndarray | None = None

    def fix(self, point: Point) -> None:
        if self._pooled.update(point):
            self.forget()
        if self._outcomes.update(point):
            self.forget()
            self.blocks.observe(*self._outcomes.values)
        if self._switches and self._switches.update(point):
            self.forget()
            self._heeded = np.ascontiguousarray(self._switches.values[0][self._households].mT)

    def beta(self, x: np.ndarray, shared: Shared = ()) -> np.ndarray:
        """(B, K, WIDTH). It also brings the terms to the decays."""
        (pooled,), count = shared or self._pooled.values, len(self._fixed)
        self.blocks.fade(pooled[count:], with_slopes=bool(shared))
        own = self._link.forward(x.mT).mT
        if not count and self._heeded is None:
            return np.ascontiguousarray(own)
        beta = np.empty((len(x), x.shape[1] + count, x.shape[2]))
        beta[:, self._varying], beta[:, self._fixed] = own, pooled[:count, None]
        return beta if self._heeded is None else beta * self._heeded

    def __call__(
        self, x: np.ndarray, precision: Precision, shared: Shared = (), counts: Any = 1.0
    ) -> Evaluation:
        value, slope, by_decays = self.blocks(self.beta(x, shared), precision)
        slope = slope if self._heeded is None else slope * self._heeded
        by_own = slope[:, self._varying] if len(self._fixed) else slope
        by_free = np.ascontiguousarray(self._link.pull_back(x.mT, by_own.mT).mT)
        if not shared:
            return Evaluation(value, by_free)
        by_shared = np.hstack([slope[:, self._fixed], by_decays]).swapaxes(0, 1) * counts
        return Evaluation(value, by_free, [by_shared.sum(axis=(1, 2))])
