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
