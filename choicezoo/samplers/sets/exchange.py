"""An exchange move for the consideration stage, whatever the graph makes of its coefficients."""

from collections.abc import Collection

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.samplers.base import Point
from choicezoo.samplers.sets.latent import LatentSets
from choicezoo.support.graphs import Compiled, depends_on, first_dim

_NUDGE = 1e-4


class Exchange:
    """A random walk of each variable in ``index`` and not in ``others``, where sets are sparse.

    Each household is accepted on its own. ``covers`` names the variables that are not parameters.
    """

    def __init__(
        self,
        graph: pm.Model,
        design: Design,
        index: Tensor,
        others: Tensor,
        covers: Collection[str],
    ) -> None:
        self._starts = design.edges[:-1]
        self._inputs = [each.name for each in graph.value_vars]
        rvs = [rv for rv in graph.free_RVs if rv.name not in covers]
        own = [rv for rv in rvs if first_dim(graph, rv) == "household"]
        by_household = sum(graph.logp(own, sum=False), pt.zeros(len(self._starts)))
        self._read = Compiled(graph.value_vars, [index, by_household, graph.logp(rvs)])
        self._own = {graph.rvs_to_values[rv].name for rv in own}
        start = graph.initial_point(0)
        self._scales = {
            x.name: self._scale(x.name, start)
            for x in graph.value_vars
            if depends_on(index, [x]) and not depends_on(others, [x])
        }

    def _at(self, point: Point, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The index, and the log prior of each part of a variable that is accepted on its own."""
        index, by_household, whole = self._read(*(point[each] for each in self._inputs))
        return np.array(index), np.array(by_household if name in self._own else whole)

    def _total(self, values: np.ndarray, name: str) -> np.ndarray:
        return np.add.reduceat(values, self._starts) if name in self._own else values.sum()

    def _scale(self, name: str, start: Point) -> np.ndarray:
        """Of each entry's step, from how far it moves the index at the graph's starting point."""
        value = start[name]
        shape = value.shape[1:] if name in self._own else value.shape
        before, squares = self._at(start, name)[0], []
        for shift in np.eye(np.prod(shape, dtype=int)):
            near = start | {name: np.asarray(value + _NUDGE * shift.reshape(shape))}
            slope = (self._at(near, name)[0] - before) / _NUDGE
            squares.append(self._total((slope**2).sum(axis=1), name))
        precision = len(squares) * np.stack(squares, axis=-1).reshape(value.shape)
        return 1.5 / np.sqrt(np.where(precision > 0, precision, np.inf))

    def move(self, point: Point, latent: LatentSets, rng: np.random.Generator) -> Point:
        for name, scale in self._scales.items():
            index, prior = self._at(point, name)
            if not (allowed := self._total(latent.fullness(index), name) < 0).any():
                continue
            new = np.asarray(point[name] + scale * rng.standard_normal(scale.shape))
            moved, new_prior = self._at(point | {name: new}, name)
            gain = self._total(latent.exchange(index, moved, rng), name) + new_prior - prior
            allowed &= self._total(latent.fullness(moved), name) < 0
            accepted = allowed & (gain > -rng.exponential(size=gain.shape))
            accepted = accepted[:, None] if name in self._own else accepted
            point = point | {name: np.where(accepted, new, point[name])}
        return point
