"""Whether a fit to simulated data has found their truth."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from choicezoo.support.messages import unknown


def recovery(
    summary: pd.DataFrame, truth: Mapping[Any, float] | pd.Series, title: str = ""
) -> pd.DataFrame:
    """The truth beside the posterior. It prints how many values lie within two deviations.

    Parameters
    ----------
    summary
        That of a fit to simulated data.
    truth
        Values by the summary's rows, such as ``{"utility[price]": -2}``, or from :func:`truth`.

    Returns
    -------
    The ``truth``, the posterior's ``mean`` and ``sd``, and ``z``: their gap, in units of ``sd``.
    """
    truth = dict(truth.items())
    for name in set(truth).difference(summary.index):
        raise unknown("row of the summary,", name, summary.index)
    table = summary.loc[list(truth), ["mean", "sd"]]
    table.insert(0, "truth", list(truth.values()))
    table["z"] = (table["mean"] - table["truth"]) / table["sd"]
    near = (table["z"].abs() < 2).sum()
    prefix = f"{title}: " if title else ""
    print(f"{prefix}{near} of {len(table)} lie within two standard deviations.")
    return table
