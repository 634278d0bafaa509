"""What step methods read from a graph whose households have normal coefficients."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm

from choicezoo.ops.base import Tensor
from choicezoo.samplers.base import Point, Step
from choicezoo.support.graphs import Compiled, depends_on


class Hierarchy:
    """The stages' ``<stage>_household`` variables, side by side, are N(mean, chol chol').

    Parameters
    ----------
    mean, chol
        Parts of the graph, of shapes (H, K) and (K, K).
    informed
        (H, K): the coefficients that enter the likelihood. Only for a diagonal ``chol``, under
        which the others can be integrated out, and drawn afresh.
    """

    def __init__(
        self,
        graph: pm.Model,
        stages: Sequence[str],
        mean: Tensor,
        chol: Tensor,
        informed: np.ndarray | None = None,
    ) -> None:
        self.stages = list(stages)
        self.informed = informed
        self.names = [f"{stage}_household" for stage in stages]
        edges = np.cumsum([0, *(len(graph.coords[f"{stage}_term"]) for stage in stages)])
        self.columns = [slice(a, b) for a, b in itertools.pairwise(edges)]
        self.shape = (len(graph.coords["household"]), int(edges[-1]))
        self.mean, self.chol = graph.replace_rvs_by_values([mean, chol])
        inputs = {
            rv.name: value
            for rv, value in zip(graph.free_RVs, graph.value_vars, strict=True)
            if depends_on(self.mean, [value]) or depends_on(self.chol, [value])
        }
        #: The free variables behind ``mean`` and ``chol``.
        self.population = list(inputs)
        self._inputs = [each.name for each in inputs.values()]
        self._key: list[bytes] = []
        self._moments = Compiled(list(inputs.values()), [self.mean, self.chol])

    def __getstate__(self) -> dict:
        return self.__dict__ | {"mean": None, "chol": None}  # needed only to compile

    def moments(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """``mean`` and ``chol``. The steps of a sweep often ask for the same, so it is kept."""
        arrays = [point[name] for name in self._inputs]
        if (key := [each.tobytes() for each in arrays]) != self._key:
            self._key, self._last = key, [each.copy() for each in self._moments(*arrays)]
        return self._last[0], self._last[1]

    def coefficients(self, point: Point) -> np.ndarray:
        return np.hstack([point[name] for name in self.names])

    def redraw(self, point: Point, rng: np.random.Generator) -> Point:
        """With the coefficients that no choice informs drawn from the population."""
        if self.informed is None:
            return point
        mean, chol = self.moments(point)
        fresh = mean + np.diag(chol) * rng.standard_normal(mean.shape)
        return point | self.point(np.where(self.informed, self.coefficients(point), fresh))

    def point(self, coefficients: np.ndarray) -> Point:
        parts = (coefficients[:, columns].copy() for columns in self.columns)
        return dict(zip(self.names, parts, strict=True))


class Likelihood(NamedTuple):
    """The log-likelihood as vectors, in terms of the graph's value variables."""

    terms: list[Tensor]
    owners: list[np.ndarray]  # the household of each entry
    covers: set[str]  # the variables whose densities it includes, or has integrated out
    parameters: tuple[str, ...] = ()  # those of what it has integrated out
    latent: Sequence[Tensor] = ()  # its inputs that are not in the graph, to be added to the point
    refresh: Step | None = None  # the step that adds them
    informed: np.ndarray | None = None  # (H, K): the coefficients that enter it, if not all

    @classmethod
    def of(cls, graph: pm.Model, household: np.ndarray) -> "Likelihood":
        """That of the variables with a row per occasion. household: (N,)."""
        dims = {rv: graph.named_vars_to_dims.get(rv.name, [""])[0] for rv in graph.basic_RVs}
        rvs = [rv for rv, dim in dims.items() if dim.endswith("observation")]
        owners = [household[list(graph.coords[dims[rv]])] for rv in rvs]
        return cls(graph.logp(rvs, sum=False), owners, {rv.name for rv in rvs})
