"""Hamiltonian Monte Carlo for parameters that all households share."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.ops.precision import FINE, Precision, working_in
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.coordinates import flat, shaped_like
from choicezoo.samplers.hamiltonian import Adaptation, Hamiltonian, State, accepts
from choicezoo.samplers.lengths import Fixed
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.samplers.metrics import FromCurvature
from choicezoo.support.graphs import Gradient, depends_on

TURN = 2.5  # in radians: a longer path through a well whitened target only comes back


def for_learnt_metric(leapfrogs: int, turn: float = TURN) -> Hamiltonian:
    """Its first steps are small, as the metric is then only a guess."""
    return Hamiltonian(0.2, Adaptation(largest=1.0), Fixed(leapfrogs, turn))


class SharedHMC(Step):
    """Moves some continuous variables, under any prior, given all the others.

    A ``likelihood`` takes the place of the graph's own densities of the variables that it covers.
    """

    name = "shared_hmc"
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
        self._hamiltonian = for_learnt_metric(self._leapfrogs)
        self._learner = FromCurvature()

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        self._gradient.fix(point)
        arrays = [point[name] for name in self.var_names]

        def target(x: np.ndarray, precision: Precision) -> State:
            with working_in(precision):
                (logp,), gradients = self._gradient(*shaped_like(arrays, x))
            return State(x, float(logp), flat(gradients))

        start = target(flat(arrays), FINE)
        metric = self._learner.at(target, start, len(start.x), self.tune)
        proposal = self._hamiltonian.propose(target, start, metric, self.rng, self.tune)
        if accepts(proposal.gain, self.rng):
            moved = shaped_like(arrays, proposal.end.x)
            point = point | dict(zip(self.var_names, moved, strict=True))
        return point, [{"population_acceptance": proposal.acceptance}]
