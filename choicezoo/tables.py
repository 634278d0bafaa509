"""Draws as tables."""

import pandas as pd
import xarray as xr


def intervals(draws: xr.DataArray, name: str, prefix: str = "") -> pd.DataFrame:
    """The mean, under ``name``, and the central 95% interval, of draws with one more dimension."""
    over = ("chain", "draw")
    # Ends that are draws themselves keep a cutoff's interval on its grid.
    lower, upper = draws.quantile([0.025, 0.975], over, method="inverted_cdf", skipna=False)
    columns = {name: draws.mean(over), f"{prefix}lower": lower, f"{prefix}upper": upper}
    return pd.DataFrame({label: values.to_pandas() for label, values in columns.items()})
