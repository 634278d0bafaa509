"""Hamiltonian Monte Carlo for parameters that all households share."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.hamiltonian import Visit, flat, shaped_like
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.samplers.tuned import TunedHMC
from choicezoo.support.graphs import Gradient, depends_on


class PopulationHMC(Step):
    """Moves some continuous variables, under any prior, given all the others.

    A ``likelihood`` takes the place of the graph's own densities of the variables that it covers.
    """

    name = "population_hmc"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"population_acceptance": (np.float64, [])}

    def __init__(
        self,
        graph: pm.Model,
        names: Sequence[str],
        leapfrogs: int,
        likelihood: Likelihood | None = None,
    ) -> None:
        self._leapfrogs = leapfrogs
        likelihood = likelihood or Likelihood([], [], set())
        super().__init__(graph, names)
        rest = [rv for rv in graph.basic_RVs if rv.name not in likelihood.covers]
        terms = [*likelihood.terms, *graph.logp(rest, sum=False)]
        total = pt.add(*(term.sum() for term in terms if depends_on(term, self.vars)), 0.0)
        self._gradient = Gradient([total], self.vars, [*graph.value_vars, *likelihood.latent])

    def reset(self) -> None:
        self._hmc = TunedHMC(self._leapfrogs)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        self._gradient.fix(point)
        arrays = [point[name] for name in self.var_names]

        def target(x: np.ndarray) -> Visit:
            (logp,), gradients = self._gradient(*shaped_like(arrays, x))
            return Visit(float(logp), flat(gradients))

        x = flat(arrays)
        x, _, acceptance = self._hmc.move(target, x, target(x), self.tune, self.rng)
        moved = dict(zip(self.var_names, shaped_like(arrays, x), strict=True))
        return point | moved, [{"population_acceptance": acceptance}]
