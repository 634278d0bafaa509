"""Several step methods in turn, several times for each draw that is kept."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.samplers.base import Point, Step


class Cycle(Step):
    """Household draws take much memory, so keeping every sweep would soon fill it.

    Its statistics are those of its steps, from the last sweep.
    """

    name = "cycle"

    def __init__(self, graph: pm.Model, steps: Sequence[Step], sweeps: int) -> None:
        self.steps, self._sweeps = list(steps), sweeps
        self.stats_dtypes_shapes = {
            name: kind for step in steps for name, kind in step.stats_dtypes_shapes.items()
        }
        super().__init__(graph, list(dict.fromkeys(name for step in steps for name in step.names)))

    def __repr__(self) -> str:
        names = ", ".join(type(step).__name__ for step in self.steps)
        return f"Cycle of {self._sweeps} sweeps: {names}"

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        for step in self.steps:
            step.start_chain(rng)

    def reset(self) -> None:
        """Its steps reset themselves."""

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        stats: dict[str, Any] = {}
        for step in self._sweeps * self.steps:
            step.tune = self.tune
            point, (own,) = step.step(point)
            stats |= own
        return point, [stats]
