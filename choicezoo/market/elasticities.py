"""Aggregate own and cross elasticities."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.data.labels import yes_no
from choicezoo.messages import unknown
from choicezoo.prediction import Predictor

if TYPE_CHECKING:
    from choicezoo.models.base import ChoiceModel

_CHANGE = 0.01


def elasticities(
    model: "ChoiceModel", posterior: xr.Dataset, column: str, data: ChoiceData, design: Design
) -> xr.DataArray:
    """Draws of the elasticity of each ``alternative``'s demand in ``changed``'s ``column``."""
    used = {name for formula in model._terms.values() for name in formula.variables}
    if column not in (used := used - {"alternative"}):
        raise unknown("column of the model's formulas,", column, sorted(used))
    if column in getattr(model._terms.get("incidence"), "visit_variables", ()):
        raise ValueError(
            f"Column '{column}' describes the visit, so it cannot rise for one alternative. "
            "Compare `fit.predict` on data changed with `assign`."
        )
    values = data._table[column].infer_objects()
    if not pd.api.types.is_numeric_dtype(values) or not (yes_no(values) < 0).any():
        raise ValueError(
            f"Column '{column}' is a category or a dummy, so it cannot rise by 1%. Compare "
            "`fit.predict` on data changed with `assign`."
        )

    def demand(design: Design) -> np.ndarray:
        predictor = Predictor(model, design, lambda rule: rule.probabilities().sum(axis=0))
        return np.array(list(predictor.each(posterior)))

    before, labels = demand(design), list(data._panel.inside)
    before[before == 0] = np.nan  # an alternative that these data never offer
    responses = []
    for label in labels:
        factor = 1 + _CHANGE * (data._table["alternative"] == label)
        changed = model._design_of(data.assign(**{column: values * factor}), quiet=True)
        # What past choices say of a household's segment stays as it was.
        responses.append((demand(design.with_terms(changed.terms)) / before - 1) / _CHANGE)
    coords = {
        "chain": posterior["chain"],
        "draw": posterior["draw"],
        "changed": labels,
        "alternative": list(design.alternatives),
    }
    shape = [len(each) for each in coords.values()]
    return xr.DataArray(np.stack(responses, axis=1).reshape(shape), coords, dims=list(coords))
