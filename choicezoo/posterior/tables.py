"""Draws as tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr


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
    return pd.DataFrame({label: values.to_series() for label, values in columns.items()})


def side_by_side(draws: Mapping[Any, xr.DataArray]) -> pd.DataFrame:
    """Each variable's mean under its name, and then ``<name>_lower`` and ``<name>_upper``."""
    return pd.concat([intervals(each, name, f"{name}_") for name, each in draws.items()], axis=1)


def mean_table(values: xr.DataArray, draws: bool) -> Any:
    """The posterior means, or with ``draws`` the values as they are."""
    return values if draws else values.mean(("chain", "draw"), skipna=False).to_pandas()


def by_measure(values: xr.Dataset, draws: bool) -> Any:
    """``side_by_side``, or with ``draws`` one array, with the variables along ``measure``."""
    if draws:
        return values.to_dataarray("measure").transpose(..., "measure")
    return side_by_side(values)
