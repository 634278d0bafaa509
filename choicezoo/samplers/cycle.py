"""Step methods in turn, as one."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.samplers.base import Line, Point, Step
from choicezoo.support.interrupts import plain_interrupts


class Cycle(Step):
    """A step may come more than once: households' draws would fill memory if each sweep were kept.

    Its statistics are those of its steps, from their last turn. ``opening`` runs once, before a
    tuning chain's first draw.
    """

    name = "cycle"

    def __init__(
        self, graph: pm.Model, steps: Sequence[Step], opening: Sequence[Step] = ()
    ) -> None:
        self.steps = list(steps)
        self._opening = list(opening)
        self.stats_dtypes_shapes = {
            name: kind for step in steps for name, kind in step.stats_dtypes_shapes.items()
        }
        super().__init__(graph, list(dict.fromkeys(name for step in steps for name in step.names)))

    def describe(self) -> list[Line]:
        return [line for step in self.steps for line in step.describe()]

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        for step in (*self._opening, *self.steps):
            step.start_chain(rng)

    def reset(self) -> None:
        self._is_open = False

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        names = list(point)  # a step may add values that only the later ones need
        for step in self._opening if self.tune and not self._is_open else ():
            point = step.step(point)[0]
        self._is_open = True
        stats: dict[str, Any] = {}
        for step in self.steps:
            step.tune = self.tune
            with plain_interrupts:
                point, (own,) = step.step(point)
            stats |= own
        return {name: point[name] for name in names}, [stats]
