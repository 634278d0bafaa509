"""Multiplying a whole stage of utility by one number.

Choices tell the scale of utility only by how often the worse alternative wins. Where they tell it
poorly, every coefficient of every household and of their population must grow or shrink together.
That path is bent in the coordinates of the other steps, which therefore creep along it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.samplers.slice import Slice
from choicezoo.support.graphs import Compiled, depends_on

_SPREAD = 0.05  # a first guess at that of the factor's logarithm


class Scaled(NamedTuple):
    """What a factor does to each entry of one of a point's arrays."""

    is_multiplied: Any
    is_logarithm: Any  # of something that is multiplied

    def by(self, log_factor: float, x: np.ndarray) -> np.ndarray:
        return x * np.exp(log_factor * self.is_multiplied) + log_factor * self.is_logarithm

    def dimensions(self, x: np.ndarray) -> int:
        """The power of the factor in the move's Jacobian."""
        return int(np.broadcast_to(self.is_multiplied, x.shape).sum())


class Rescaling(Step):
    """Draws the factor by slice sampling, as in the group moves of Liu and Sabatti (2000).

    It has the graph's whole density, so it is exact whatever ``scaled`` holds. That maps the names
    of free variables to what happens to them.
    """

    name = "rescaling"

    def __init__(
        self, graph: pm.Model, likelihood: Likelihood, scaled: Mapping[str, Scaled]
    ) -> None:
        super().__init__(graph, list(scaled))
        self._scaled = dict(zip(self.var_names, scaled.values(), strict=True))
        rest = [rv for rv in graph.basic_RVs if rv.name not in likelihood.covers]
        terms = [*likelihood.terms, *graph.logp(rest, sum=False)]
        logp = pt.add(*(each.sum() for each in terms if depends_on(each, self.vars)))
        inputs = [x for x in (*graph.value_vars, *likelihood.latent) if depends_on(logp, [x])]
        self._inputs = [each.name for each in inputs]
        self._logp = Compiled(inputs, logp)

    def reset(self) -> None:
        self._slice = Slice(np.array([_SPREAD]))

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        dimensions = sum(each.dimensions(point[name]) for name, each in self._scaled.items())

        def moved(log_factor: float) -> Point:
            return point | {k: each.by(log_factor, point[k]) for k, each in self._scaled.items()}

        def logp(x: np.ndarray) -> float:
            there = moved(x[0])
            return float(self._logp(*(there[name] for name in self._inputs))) + dimensions * x[0]

        return moved(self._slice.draw(logp, np.zeros(1), self.rng, self.tune)[0]), [{}]
