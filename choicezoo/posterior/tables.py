"""Draws as tables."""

import textwrap
from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd
import xarray as xr


class _Noted(pd.DataFrame):
    """A table that shows a note under itself. What is computed from it is a plain one."""

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{textwrap.fill(self.attrs.get('note', ''), 88)}"

    def _repr_html_(self) -> str | None:
        html = pd.DataFrame(self)._repr_html_()  # type: ignore[operator]
        return html and f"{html}<p><small>{escape(self.attrs.get('note', ''))}</small></p>"


class _NotedSeries(pd.Series):
    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{textwrap.fill(self.attrs.get('note', ''), 88)}"


def noted(table: Any, note: str) -> Any:
    """Draws have it only in their ``attrs``."""
    if isinstance(table, xr.DataArray):
        return table.assign_attrs(note=note)
    result = _NotedSeries(table) if isinstance(table, pd.Series) else _Noted(table)
    result.attrs["note"] = note
    return result


def noted_like(table: Any, source: xr.DataArray) -> Any:
    """With the note of the draws that it came from, if they have one."""
    return noted(table, source.attrs["note"]) if "note" in source.attrs else table


def intervals(draws: xr.DataArray, name: str, prefix: str = "") -> pd.DataFrame:
    """The mean, under ``name``, and the central 95% interval, with a row per entry of a draw."""
    over = ("chain", "draw")
    # Ends that are draws themselves keep a cutoff's interval on its grid.
    lower, upper = draws.quantile([0.025, 0.975], over, method="inverted_cdf", skipna=False)
    columns = {
        name: draws.mean(over, skipna=False),
        f"{prefix}lower": lower,
        f"{prefix}upper": upper,
    }
    if any(isinstance(index, pd.MultiIndex) for index in draws.indexes.values()) and draws.ndim > 3:
        outer, inner = (draws.indexes[dim] for dim in draws.dims[2:])
        keys = [(first, *rest) for first in outer for rest in inner]
        index = pd.MultiIndex.from_tuples(keys, names=[outer.name, *inner.names])
        return pd.DataFrame({k: x.to_numpy().ravel() for k, x in columns.items()}, index)
    return pd.DataFrame({label: values.to_series() for label, values in columns.items()})


def side_by_side(draws: Mapping[Any, xr.DataArray]) -> pd.DataFrame:
    """Each variable's mean under its name, and then ``<name>_lower`` and ``<name>_upper``."""
    return pd.concat([intervals(each, name, f"{name}_") for name, each in draws.items()], axis=1)


def mean_table(values: xr.DataArray, draws: bool) -> Any:
    """The posterior means, or with ``draws`` the values as they are."""
    return values if draws else values.mean(("chain", "draw"), skipna=False).to_pandas()


def with_intervals(values: xr.DataArray) -> pd.DataFrame:
    """A table of means with two axes, and after each column the ends of its interval."""
    dim = values.dims[-1]
    return side_by_side(
        {label: values.sel({dim: label}, drop=True) for label in values[dim].values}
    )


def by_measure(values: xr.Dataset, draws: bool) -> Any:
    """``side_by_side``, or with ``draws`` one array, with the variables along ``measure``."""
    if draws:
        return values.to_dataarray("measure").transpose(..., "measure")
    return side_by_side(values)
