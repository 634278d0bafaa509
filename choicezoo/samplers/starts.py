"""Starting points that lie apart, so that chains that agree mean something."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn

from choicezoo.rules.observed import CHOICE
from choicezoo.samplers.base import Point, Step
from choicezoo.support.graphs import Compiled

_LEAST_LOSS = 50  # in log-likelihood, that a start may always cost


class Scatter(Step):
    """Moves some variables from the graph's own starting point toward a draw from their prior.

    It goes halfway, or less if the data would fit far worse there, as under a vague prior. It
    leaves a point that someone chose as it is. This is no valid step, and comes before the first.
    """

    name = "scatter"

    def __init__(self, graph: pm.Model, names: Sequence[str]) -> None:
        self._start = graph.initial_point(0)
        self._inputs = [x.name for x in graph.value_vars]
        data = [rv for rv in graph.basic_RVs if rv in graph.observed_RVs or rv.name == CHOICE]
        terms = [x.sum() for x in graph.logp([*(graph[x] for x in names), *data], sum=False)]
        parts = terms[: len(names)], terms[len(names) :]
        self._densities = Compiled(graph.value_vars, [pt.add(0.0, 0.0, *each) for each in parts])
        try:
            self._prior = make_initial_point_fn(model=graph, default_strategy="prior")
        except NotImplementedError:  # a prior that has only a density
            self._prior = None
        super().__init__(graph, names)

    def reset(self) -> None:
        """It has nothing to tune."""

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        if not all(np.array_equal(point[name], self._start[name]) for name in self.var_names):
            return point, [{}]
        shifts = self._shifts()
        level = self._at(point)[1]
        for share in 0.5 ** np.arange(1, 20):
            moved = point | {k: np.asarray(point[k] + share * x) for k, x in shifts.items()}
            prior, likelihood = self._at(moved)
            if np.isfinite(prior) and likelihood > level - max(abs(level), _LEAST_LOSS):
                return moved, [{}]
        return point, [{}]

    def _shifts(self) -> Point:
        if self._prior is None:
            return {x: self.rng.uniform(-2, 2, self._start[x].shape) for x in self.var_names}
        with np.errstate(all="ignore"):
            draw = self._prior(int(self.rng.integers(2**30)))
        return {name: np.nan_to_num(draw[name] - self._start[name]) for name in self.var_names}

    def _at(self, point: Point) -> list[np.ndarray]:
        return self._densities(*(point[name] for name in self._inputs))


def scatter_rest(graph: pm.Model, but: Sequence[str] = ()) -> list[Step]:
    """A ``Scatter`` of the continuous variables other than these, if there are any."""
    names = [rv.name for rv in graph.free_RVs if rv.dtype == "float64" and rv.name not in but]
    return [Scatter(graph, names)] if names else []
