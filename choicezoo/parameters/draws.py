"""Draws of the parameters, in the shapes that reports need."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from choicezoo.parameters.params import Values


def as_draws(graph: pm.Model, draws: Sequence[Values]) -> xr.Dataset:
    """Values of a graph's variables, as if they were one chain."""
    variables = {}
    for name, first in draws[0].items():
        dims = graph.named_vars_to_dims.get(name) or [f"{name}_dim_{k}" for k in range(first.ndim)]
        variables[name] = ("chain", "draw", *dims), np.array([[each[name] for each in draws]])
    used = {dim for dims, _ in variables.values() for dim in dims}
    return xr.Dataset(variables, {k: list(v) for k, v in graph.coords.items() if k in used})


def as_rows(estimated: Mapping[str, xr.DataArray]) -> pd.DataFrame:
    """A row per draw, and a column for each row of the summary."""
    columns: dict[str, np.ndarray] = {}
    for name, each in estimated.items():
        labels = [f"{name}[{k}]" for k in each[each.dims[2]].values] if each.ndim > 2 else [name]
        count = each.sizes["chain"] * each.sizes["draw"]
        columns.update(zip(labels, each.to_numpy().reshape(count, -1).T, strict=True))
    return pd.DataFrame(columns)


def by_size(draws: xr.Dataset) -> xr.Dataset:
    """A labelling of any segments or components that treats any two sets of draws alike."""
    for dim in (each for each in ("segment", "component") if f"{each}_share" in draws):
        order = np.argsort(-draws[f"{dim}_share"].to_numpy())
        places = xr.DataArray(order, dims=("chain", "draw", dim))
        draws = draws.drop_vars(dim).isel({dim: places}).assign_coords({dim: draws[dim]})
    return draws
