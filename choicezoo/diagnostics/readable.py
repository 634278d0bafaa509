"""A fit's estimates, under labels for a reader who does not know our names."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.diagnostics import prior_influence
from choicezoo.parameters.draws import as_rows
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.tables import intervals

PRIOR_BOUND = "bounded only by the prior"
_TITLES = {
    "consideration_corr": "Correlation of consideration",
    "conjunctive_share": "Share that is conjunctive",
    "cutoff_mean": "Cutoff, mean",
    "cutoff_sd": "Cutoff, standard deviation",
    "cutoff_share": "Share with each cutoff",
    "cutoff_use": "Share with a cutoff at all",
    "error_corr": "Correlation of errors",
    "error_sd": "Error, standard deviation",
    "incidence_cov": "Covariance of buying and brand",
    "screening_rate": "Mean share that uses a screen",
}
_ENDINGS = {"_sd": ", spread over households", "_demographics": ", effect of demographics"}


def estimates(draws: Mapping[str, xr.DataArray]) -> pd.DataFrame:
    """A row for each entry of some draws, by ``parameter`` and ``term``, with central intervals."""
    rows = as_rows(draws)
    values = xr.DataArray(rows.to_numpy(float)[None], dims=("chain", "draw", "row"))
    table = intervals(values, "estimate")
    table.insert(1, "standard deviation", rows.std().to_numpy())
    labels = [name.partition("[") for name in rows.columns]
    keys = [(_title(name), _term(entry[:-1])) for name, _, entry in labels]
    index = pd.MultiIndex.from_tuples(keys, names=["parameter", "term"])
    return table.set_axis(index)


def with_marks(fit: Posterior) -> pd.DataFrame:
    """A fit's ``estimates``, and the ends of each interval that only the prior bounds."""
    marks = prior_influence.bounded_by_prior(fit)
    words = np.array(["", "lower end", "upper end", "both ends"])[marks.to_numpy() @ [1, 2]]
    return estimates(fit.model.estimated(fit.draws)).assign(**{PRIOR_BOUND: words})


def _title(name: str) -> str:
    if name in _TITLES:
        return _TITLES[name]
    for ending, words in _ENDINGS.items():
        name = name.replace(ending, words) if name.endswith(ending) else name
    return name.replace("_", " ").capitalize()


def _term(entry: str) -> str:
    entry = re.sub(r"^(\d+), ", r"segment \1, ", entry)
    entry = re.sub(r"\bC\((\w+)[^()]*\)", r"\1", entry)
    return re.sub(r"\[(.*?)\](?=$|[:,]| at the centre)", r": \1", entry, flags=re.S)
