"""What step methods read from a graph whose households have normal coefficients."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.ops.base import Tensor
from choicezoo.samplers.base import Point
from choicezoo.samplers.households.layout import Layout
from choicezoo.support.graphs import Watched, depends_on


class Hierarchy:
    """Some variables with a row per household are, side by side, N(mean, chol chol').

    Parameters
    ----------
    names
        Those variables.
    mean, chol
        Parts of the graph, of shapes (H, K) and (K, K).
    lengths
        (H,): each household's number of occasions.
    informed
        (H, K): the coefficients that enter the likelihood. Only for a diagonal ``chol``, under
        which the others can be integrated out, and drawn afresh.
    """

    def __init__(
        self,
        graph: pm.Model,
        names: Sequence[str],
        mean: Tensor,
        chol: Tensor,
        lengths: np.ndarray,
        informed: np.ndarray | None = None,
    ) -> None:
        self.names = list(names)
        self.informed = informed
        shapes = [[len(graph.coords[x]) for x in graph.named_vars_to_dims[name]] for name in names]
        edges = np.cumsum([0, *(width for _, width in shapes)])
        self.columns = [slice(a, b) for a, b in itertools.pairwise(edges)]
        self.shape = (shapes[0][0], int(edges[-1]))
        self.layout = Layout(lengths, self.shape[1], informed)
        self.mean, self.chol = graph.replace_rvs_by_values([mean, chol])
        #: The free variables behind ``mean`` and ``chol``.
        self.population = [
            rv.name
            for rv, value in zip(graph.free_RVs, graph.value_vars, strict=True)
            if depends_on(self.mean, [value]) or depends_on(self.chol, [value])
        ]
        self._moments = Watched(graph.value_vars, [self.mean, self.chol])

    def __getstate__(self) -> dict:
        return self.__dict__ | {"mean": None, "chol": None}  # needed only to compile

    def moments(self, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """``mean`` and ``chol``. The steps of a sweep often ask for the same, so it is kept."""
        self._moments.update(point)
        return self._moments.values[0], self._moments.values[1]

    def remember(self, point: Point, mean: np.ndarray, chol: np.ndarray) -> None:
        """Those at a point, from a step that has just drawn them."""
        self._moments.set(point, [mean, chol])

    def coefficients(self, point: Point) -> np.ndarray:
        return np.concatenate([point[name] for name in self.names], axis=1)

    def placed(self, point: Point, coefficients: np.ndarray) -> Point:
        """The point, with these in place of its own ``coefficients``."""
        return point | dict(zip(self.names, self.parts(coefficients), strict=True))

    def redraw(self, point: Point, rng: np.random.Generator) -> Point:
        """With the coefficients that no choice informs drawn from the population."""
        if self.informed is None:
            return point
        mean, chol = self.moments(point)
        fresh = mean + np.diag(chol) * rng.standard_normal(mean.shape)
        return self.placed(point, np.where(self.informed, self.coefficients(point), fresh))

    def parts(self, coefficients: np.ndarray) -> list[np.ndarray]:
        """The columns of each variable."""
        return [coefficients[:, columns].copy() for columns in self.columns]

    def restated(self, graph: pm.Model, terms: list[Tensor]) -> tuple[list[Tensor], list[Any]]:
        """Some terms of the density as functions of those ``parts``, and the inputs for them."""
        return terms, [graph.rvs_to_values[graph[name]] for name in self.names]
