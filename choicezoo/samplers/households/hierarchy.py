"""What step methods read from a graph whose households have normal coefficients."""

import itertools
from collections.abc import Sequence

import numpy as np
import pymc as pm

from choicezoo.ops.base import Tensor
from choicezoo.samplers.base import Point
from choicezoo.support.graphs import Compiled, depends_on


class Hierarchy:
    """Some variables with a row per household are, side by side, N(mean, chol chol').

    Parameters
    ----------
    names
        Those variables.
    mean, chol
        Parts of the graph, of shapes (H, K) and (K, K).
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
        informed: np.ndarray | None = None,
    ) -> None:
        self.names = list(names)
        self.informed = informed
        shapes = [[len(graph.coords[x]) for x in graph.named_vars_to_dims[name]] for name in names]
        edges = np.cumsum([0, *(width for _, width in shapes)])
        self.columns = [slice(a, b) for a, b in itertools.pairwise(edges)]
        self.shape = (shapes[0][0], int(edges[-1]))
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
