"""Exact sampling with a simulated likelihood, by making the simulator's numbers part of the chain.

The GHK estimate of an occasion's probability is unbiased, given uniform ranks. So the prior times
those estimates is a joint density of parameters and ranks, whose margin is the true posterior.
Given the ranks it is smooth and cheap, so the gradient-based steps use it. This step draws them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.ops.base import Tensor
from choicezoo.ops.probit.tried_correlated import draw_ranks
from choicezoo.samplers.base import Line, Point, Step
from choicezoo.support.graphs import Compiled


class SimulatorRankGibbs(Step):
    """Adds the ranks to the point, under ``key``. ``inputs`` are those of ``draw_ranks``."""

    name = "simulator_rank_gibbs"

    def __init__(self, graph: pm.Model, key: str, inputs: Sequence[Tensor]) -> None:
        self._key = key
        self._given = [each.name for each in graph.value_vars]
        self._inputs = Compiled(graph.value_vars, [pt.as_tensor(each) for each in inputs])
        super().__init__(graph, [])

    def describe(self) -> list[Line]:
        return [Line(type(self).__name__, ("the uniforms of the GHK simulator",), "")]

    def reset(self) -> None:
        self._ranks: np.ndarray | None = None

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        inputs = [each.copy() for each in self._inputs(*(point[name] for name in self._given))]
        old = self.rng.random(len(inputs[0])) if self._ranks is None else self._ranks
        self._ranks = ranks = draw_ranks(*inputs, old, self.rng)
        return point | {self._key: np.asarray(ranks)}, [{}]
