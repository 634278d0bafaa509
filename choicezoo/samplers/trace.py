"""A chain's draws as arrays, and several chains' in ArviZ's container."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from pymc.backends import arviz as backend

from choicezoo.support import compat, limits
from choicezoo.support.graphs import first_dim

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
    """Those of households' variables, if a draw is large. The sampler's own values stay exact.

    Continuous cutoffs stay exact, lest rounding move one past a chosen alternative.
    """
    kinds: dict[str, np.dtype] = {}
    for x in graph.unobserved_RVs if draw_size(graph, {}) > _MOST_EXACT else ():
        if first_dim(graph, x) == "household":
            if x.dtype == "int64":
                kinds[x.name] = np.dtype("int32")
            elif x.name.endswith(("_household", "_household_free")) and "cutoff" not in x.name:
                kinds[x.name] = np.dtype("float32")
    return kinds


def check_size(graph: pm.Model, draws: int, chains: int) -> None:
    size = chains * draws * draw_size(graph, narrow_types(graph))
    limits.check_memory(
        2 * size,  # extending a fit copies its draws
        f"{chains} chains of {draws:,} draws",
        "Ask for fewer `draws` or `chains`, or fit fewer households.",
    )


class Trace:
    """Room for a chain's draws. Some variables may be kept in narrower ``types``."""

    def __init__(self, draws: int, types: Mapping[str, np.dtype]) -> None:
        self._draws = draws
        self._types = types
        self.length = 0
        self.groups: dict[str, dict[str, np.ndarray]] = {"posterior": {}, "sample_stats": {}}

    def add(self, values: Mapping[str, Any], stats: Mapping[str, Any]) -> None:
        for arrays, given in zip(self.groups.values(), (values, stats), strict=True):
            for name, value in given.items():
                if name not in arrays:
                    dtype = self._types.get(name, np.asarray(value).dtype)
                    arrays[name] = np.empty((self._draws, *np.shape(value)), dtype)
                arrays[name][self.length] = value
        self.length += 1


def joined(earlier: Mapping[str, xr.Dataset], chain: int, later: Trace | None) -> Trace:
    """A chain's earlier draws, and then the later ones. A value that one part lacks is NaN."""
    later = later or Trace(0, {})
    whole = Trace(0, {})
    length = earlier["posterior"].sizes["draw"]
    whole.length = length + later.length
    for group, new in later.groups.items():
        old = {str(name): each.to_numpy()[chain] for name, each in earlier[group].items()}
        for name, like in (old | new).items():
            parts = [
                part[name][:count] if name in part else np.full((count, *like.shape[1:]), np.nan)
                for part, count in ((old, length), (new, later.length))
                if count
            ]
            whole.groups[group][name] = np.concatenate(parts)
    return whole


def of_one_length(traces: Iterable[Trace]) -> tuple[list[Trace], int]:
    """The chains, and the length to cut them to, that keep the most draws."""
    traces = list(traces)
    lengths = np.array([each.length for each in traces])
    best = max(sorted(lengths), key=lambda x: x * (lengths >= x).sum(), default=0)
    return [each for each in traces if each.length >= best], int(best)


def _stacked(chains: list[dict[str, np.ndarray]], name: str, length: int) -> np.ndarray:
    """Each chain's array is freed once it is copied, so the draws are never held twice."""
    kind = np.result_type(*(each[name] for each in chains))
    whole = np.empty((len(chains), length, *chains[0][name].shape[1:]), kind)
    for part, each in zip(whole, chains, strict=True):
        part[:] = each.pop(name)[:length]
    return whole


def to_arviz(graph: pm.Model, traces: list[Trace], length: int, attrs: Mapping[str, Any]) -> Any:
    """The groups that ``pm.sample`` would give. The traces are emptied on the way."""
    coords, dims = backend.coords_and_dims_for_inferencedata(graph)
    groups = {}
    for group, first in traces[0].groups.items():
        arrays = {
            name: _stacked([each.groups[group] for each in traces], name, length)
            for name in list(first)
            if all(name in each.groups[group] for each in traces)
        }
        groups[group] = compat.dataset(arrays, coords, dims, attrs)
    for group, find in (
        ("observed_data", backend.find_observations),
        ("constant_data", backend.find_constants),
    ):
        if arrays := find(graph):
            groups[group] = compat.dataset(arrays, coords, dims)
    return compat.container(groups)
