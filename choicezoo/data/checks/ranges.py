"""Values that lie well outside those that a model was fitted to."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.panel import Panel
from choicezoo.support.messages import warn

_MARGIN = 0.25  # of the fitted range, on either side


def offered_values(panel: Panel, name: Any, column: Any = slice(None)) -> pd.Series:
    """A variable on the scored occasions, where an alternative (in ``column``) is offered."""
    cells = np.s_[panel.scored, : len(panel.inside)]
    rows = panel.row[cells][:, column][panel.available[cells][:, column]]
    return panel.table[panel.column_name(name)].iloc[rows].infer_objects()


def warn_if_far(name: Any, values: Any, own: Panel) -> None:
    """``own`` is the estimation data."""
    fitted, given = offered_values(own, name), pd.Series(np.ravel(values)).infer_objects()
    if not all(pd.api.types.is_numeric_dtype(each) for each in (fitted, given)):
        return
    low, high, given = float(fitted.min()), float(fitted.max()), given.astype(float)
    excess = np.maximum(low - given, given - high)
    if (excess > _MARGIN * (high - low) + 1e-12).any():
        warn(
            f"'{name}' is {given[excess.argmax()]:.4g} here, well outside the range that was "
            f"fitted, {low:.4g} to {high:.4g}. Check its units. A result out there rests on the "
            "model's form, and on no data."
        )


def warn_of_far_values(panel: Panel, own: Panel, names: Iterable[Any]) -> None:
    for name in sorted(set(names) - {"alternative", "household", "occasion"}):
        warn_if_far(name, offered_values(panel, name), own)
