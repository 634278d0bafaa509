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
from choicezoo.samplers.households.hierarchy import Hierarchy
from choicezoo.support.graphs import Watched


class Frame(NamedTuple):
    """Two parts of the graph, each (K,), that depend on no household's values."""

    origin: Tensor
    unit: Tensor


class Framed(Hierarchy):
    """Its coefficients, ``mean`` and ``chol`` are those of u. A point still holds β."""

    def __init__(
        self,
        graph: pm.Model,
        names: Sequence[str],
        mean: Tensor,
        chol: Tensor,
        lengths: np.ndarray,
        informed: np.ndarray | None,
        frame: Frame,
    ) -> None:
        mean, chol = (mean - frame.origin) / frame.unit, chol / frame.unit[:, None]
        super().__init__(graph, names, mean, chol, lengths, informed)
        self._frame = graph.replace_rvs_by_values(list(frame))
        self._watched = Watched(graph.value_vars, self._frame)

    def __getstate__(self) -> dict:
        return super().__getstate__() | {"_frame": None}

    def restated(self, graph: pm.Model, terms: list[Tensor]) -> tuple[list[Tensor], list[Any]]:
        betas = super().restated(graph, terms)[1]
        (origin, unit), own = self._frame, [each.type() for each in betas]
        parts = [origin[k] + unit[k] * u for k, u in zip(self.columns, own, strict=True)]
        return clone_replace(terms, dict(zip(betas, parts, strict=True))), own

    def coefficients(self, point: Point) -> np.ndarray:
        origin, unit = self._frame_at(point)
        return (super().coefficients(point) - origin) / unit

    def placed(self, point: Point, coefficients: np.ndarray) -> Point:
        origin, unit = self._frame_at(point)
        return super().placed(point, origin + unit * coefficients)

    def _frame_at(self, point: Point) -> list[np.ndarray]:
        self._watched.update(point)
        return self._watched.values
