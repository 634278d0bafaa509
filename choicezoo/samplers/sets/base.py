"""What the two steps that draw consideration sets share."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.data.design import Design
from choicezoo.samplers.base import Line, Point, Step
from choicezoo.samplers.density import NaturalValues
from choicezoo.samplers.sets.latent import LatentSets, SetNames
from choicezoo.samplers.starts import scatter_rest

_WARM_UP = 30  # sweeps that fit the latent variables to a new starting point


class SetStep(Step):
    """Data augmentation for a multivariate probit of sets followed by a probit of choice.

    The latent C* and U, and the empty sets that were rejected, are private to the step, so it
    updates the parameters too. A sweep's cost grows with the square of the number of alternatives,
    not with the number of sets.

    Parameters
    ----------
    design
        The data behind the graph.
    guide
        A step method for the same model with Σ = I and the sets integrated out. Gibbs sampling
        travels slowly, and cannot cross between modes, so a tuning chain starts where it suggests.
    mover
        The step method that a sweep calls for some of the parameters.
    sweeps
        In a draw, where they are all that moves the parameters.
    collapse
        Whether each draw begins with a step of the guide. By default it does where that is valid:
        where Σ is I.
    """

    stats_dtypes_shapes: dict[str, Any] = {  # noqa: RUF012
        "mean_set_size": (np.float64, []),
        "stalled": (bool, []),  # by too many empty sets
        "rival_weight": (np.float64, []),  # of the guide's lesser modes
    }

    def __init__(
        self,
        graph: pm.Model,
        design: Design,
        names: SetNames,
        guide: Step,
        mover: Step | None,
        sweeps: int,
        collapse: bool = True,
    ) -> None:
        self._design = design
        self._guide = guide
        self._mover = mover
        self._collapse = collapse and names.eta is None
        self._sweeps = 1 if self._collapse else sweeps
        self._scatter = scatter_rest(graph, but=guide.names)
        self._natural = NaturalValues(graph)
        self._latent = LatentSets(design, names)
        if self._collapse:
            self.stats_dtypes_shapes = self.stats_dtypes_shapes | guide.stats_dtypes_shapes
        super().__init__(graph)

    def describe(self) -> list[Line]:
        lines = self._guide.describe() if self._collapse else []
        return [*lines, *super().describe(), *(self._mover.describe() if self._mover else [])]

    def reset(self) -> None:
        self._last: Point | None = None
        for step in filter(None, (self._guide, self._mover, *self._scatter)):
            step.start_chain(self.rng)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        stats: dict[str, Any] = {"rival_weight": self._guide.rival_weight}
        for step in filter(None, (self._guide, self._mover)):
            step.tune = self.tune
        if self.tune and self._last is None:
            point = self._guide.starting_point(point)
            for step in self._scatter:
                point = step.step(point)[0]
        if self._collapse:
            point, (own,) = self._guide.step(point)
            stats |= own
            self._load(point)
        elif self._last is None or any(not np.array_equal(point[k], self._last[k]) for k in point):
            self._load(point)
            for _ in range(_WARM_UP):
                self._draw_latent(point)
        for _ in range(self._sweeps):
            point, stalled = self._sweep(point)

        values = self._natural.from_point(point) | self._held() | self._latent.values()
        self._last = self._natural.to_point(values)
        stats["mean_set_size"] = self._latent.sets.sum() / len(self._latent.sets)
        stats["stalled"] = stalled and not self._collapse
        return {name: value.copy() for name, value in self._last.items()}, [stats]

    def _load(self, point: Point) -> None:
        """Take the parameters from ``point``, and forget the latent variables."""
        self._latent.start(self._natural.from_point(point))

    def _held(self) -> dict[str, np.ndarray]:
        """The parameters that the sweeps moved, and left out of the point."""
        return {}

    @abstractmethod
    def _draw_latent(self, point: Point) -> np.ndarray:
        """C*, C and U. Returns the consideration index."""

    @abstractmethod
    def _sweep(self, point: Point) -> tuple[Point, bool]:
        """The latent variables, and then the parameters. Also whether the empty sets stalled it."""
