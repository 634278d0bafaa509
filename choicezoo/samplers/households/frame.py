"""Households' coefficients, measured against the error scales that move with their population.

Choices tell a utility only as a multiple of its error's scale. Where they tell that scale poorly,
every household's coefficients must grow and shrink with it, and a step in the coefficients
themselves creeps along that funnel. In a frame they are

    β = origin + unit × u,

and the steps move u, which the scale hardly affects. It is normal too, so its density is the same
in form, and any frame gives the same posterior.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph.replace import clone_replace

from choicezoo.ops.base import Tensor
from choicezoo.samplers.base import Point
from choicezoo.samplers.coordinates import Mapped
from choicezoo.samplers.households.population import Population
from choicezoo.support.graphs import Watched


class Frame(NamedTuple):
    """Coordinates, from two vectors (K,) that depend on no household: tensors, or their values."""

    origin: Tensor
    unit: Tensor

    def forward(self, z: Tensor) -> Mapped:
        log_jacobian = z.shape[0] * np.log(self.unit).sum()
        return Mapped(self.origin + self.unit * z, log_jacobian, lambda slope: slope * self.unit)

    def inverse(self, x: Tensor) -> Tensor:
        return (x - self.origin) / self.unit


class FramedPopulation(Population):
    """Its coefficients and moments are those of u. A point still holds β."""

    def __init__(
        self,
        graph: pm.Model,
        names: Sequence[str],
        parts: Sequence[Tensor],
        units: np.ndarray,
        lengths: np.ndarray,
        informed: np.ndarray | None,
        frame: Frame,
    ) -> None:
        in_frame = list(parts)
        for k in range(1, len(parts), 2):
            in_frame[k - 1 : k + 1] = frame.inverse(parts[k - 1]), parts[k] / frame.unit[:, None]
        super().__init__(graph, names, in_frame, units, lengths, informed)
        self._frame = graph.replace_rvs_by_values(list(frame))
        self._watched = Watched(graph.value_vars, self._frame)

    def __getstate__(self) -> dict:
        return super().__getstate__() | {"_frame": None}

    def restated(self, graph: pm.Model, terms: list[Tensor]) -> tuple[list[Tensor], list[Any]]:
        betas = super().restated(graph, terms)[1]
        (origin, unit), own = self._frame, [each.type() for each in betas]
        parts = [
            Frame(origin[k], unit[k]).forward(u).x for k, u in zip(self.columns, own, strict=True)
        ]
        return clone_replace(terms, dict(zip(betas, parts, strict=True))), own

    def coefficients(self, point: Point) -> np.ndarray:
        return self._frame_at(point).inverse(super().coefficients(point))

    def with_coefficients(self, point: Point, coefficients: np.ndarray) -> Point:
        return super().with_coefficients(point, self._frame_at(point).forward(coefficients).x)

    def _frame_at(self, point: Point) -> Frame:
        self._watched.update(point)
        return Frame(*self._watched.values)
