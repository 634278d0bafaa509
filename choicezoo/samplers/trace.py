"""Keeping the draws of very many households in half the memory."""

import math
from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.ndarray import NDArray

_MOST_EXACT = 100_000  # bytes in one draw: 0.4 GB in a default fit


def draw_size(graph: pm.Model, kinds: dict[str, np.dtype]) -> int:
    """Roughly, the bytes in one draw."""
    total = 240  # statistics, and variables without dims
    for x in graph.unobserved_RVs:
        dims = graph.named_vars_to_dims.get(x.name, ())
        size = math.prod(len(graph.coords[dim]) for dim in dims if dim)
        total += size * kinds.get(x.name, np.dtype(x.dtype)).itemsize
    return total


def narrow_types(graph: pm.Model) -> dict[str, np.dtype]:
    """Those of households' variables, if a draw is large.

    Continuous cutoffs stay exact, lest rounding move one past a chosen alternative.
    """
    kinds: dict[str, np.dtype] = {}
    for x in graph.free_RVs if draw_size(graph, {}) > _MOST_EXACT else ():
        if graph.named_vars_to_dims.get(x.name, [""])[0] == "household":
            if x.dtype == "int64":
                kinds[x.name] = np.dtype("int32")
            elif x.name.endswith("_household"):
                kinds[x.name] = np.dtype("float32")
    return kinds


class NarrowTrace(NDArray):
    """PyMC's trace, with other types for some variables. The sampler's own stay exact."""

    def narrowed(self, kinds: dict[str, np.dtype]) -> "NarrowTrace":
        self.var_dtypes |= kinds
        return self

    def setup(self, *arguments: Any, **keywords: Any) -> None:
        self.samples: dict[str, np.ndarray] = {}  # each chain has a shallow copy of this trace
        super().setup(*arguments, **keywords)
