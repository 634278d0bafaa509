"""What a column is to a model: whose value it holds, and which values it can take."""

from typing import Any

import numpy as np
import pandas as pd

from choicezoo.core.conjoint import is_conjoint
from choicezoo.core.specification import Specification
from choicezoo.data.checks.ranges import offered_values
from choicezoo.data.counts import is_shared, offered_rows, shown_levels
from choicezoo.data.labels import fold, text
from choicezoo.data.panel import Panel
from choicezoo.data.screens import Cutoff
from choicezoo.support.messages import quoted, unknown


def used_column(model: Specification, panel: Panel, name: str) -> str:
    """The name of a column that the model uses, as some data spell it."""
    used = {panel.column_name(x) for x in model.terms.variables - {"alternative"}}
    if (name := panel.column_name(name)) not in used:
        raise unknown("column of the model's formulas,", name, sorted(used))
    return name


def describes_occasion(model: Specification, panel: Panel, name: str) -> bool | None:
    """Whether a column can only change for all alternatives at once, as income does.

    That they all had the same value does not settle it, since products can share a price. None
    says that the model and the data fit both readings.
    """
    own = model.panel
    name = own.column_name(name)
    if fold(name) == "price" or not (is_shared(own, name) and _is_never_split(panel, name)):
        return False
    formulas = model.terms.formulas
    if "incidence" in formulas and name in map(own.column_name, formulas["incidence"].variables):
        return True
    reads = [{*map(own.column_name, x.reads(k))} for x in formulas.values() for k in x.columns]
    is_interacted_only = {name} not in reads and not grids(model, name)
    return (is_interacted_only and _values_by_household(own, name).max() == 1) or None


def is_lasting_trait(panel: Panel, name: str) -> bool:
    """Whether households have several occasions, and each keeps one value."""
    return bool(panel.rank.any() and _values_by_household(panel, name).max() == 1)


def _is_never_split(panel: Panel, name: str) -> bool:
    rows, occasion = offered_rows(panel)
    return bool(rows[panel.column_name(name)].groupby(occasion).nunique().max() <= 1)


def _values_by_household(panel: Panel, name: str) -> pd.Series:
    rows = offered_rows(panel)[0]
    return rows.groupby("household", observed=True)[panel.column_name(name)].nunique()


def grids(model: Specification, name: str) -> list[Cutoff]:
    """The cutoffs that lie on a grid, of the screens that read a column."""
    if (screens := model.terms.screens) is None:
        return []
    spelt = model.panel.column_name
    cutoffs = screens.cutoffs
    return [x for x in cutoffs if x.grid and spelt(name) in map(spelt, screens.factor(x).columns)]


def has_levels(model: Specification, name: str) -> bool:
    """Whether the model knows a column only at the values that were tested."""
    spelt = model.panel.column_name
    categories = {spelt(x) for each in model.terms.formulas.values() for x in each.categories}
    is_number = pd.api.types.is_numeric_dtype(offered_values(model.panel, name))
    is_by_level = any(x.screen.startswith(f"{x.attribute}[") for x in grids(model, name))
    return spelt(name) in categories or is_by_level or not is_number


def tested_levels(model: Specification, name: str, label: Any = None) -> pd.Series:
    """The values that were fitted, as the data spell them, under their numbers in rising order.

    With a ``label`` they are those of that brand, if it had several. In a study they are all.
    """
    own = model.panel
    labels = list(map(text, own.inside))
    is_brand = label is not None and text(label) in labels and not is_conjoint(model)
    values = offered_values(own, name, [labels.index(text(label))] if is_brand else slice(None))
    levels = shown_levels(values if values.nunique() > 1 else offered_values(own, name))
    result = pd.Series(levels, as_numbers(pd.Series(levels)), object).sort_index()
    if result.index.hasnans:
        raise ValueError(
            f"Column '{name}' is a category whose levels, such as {quoted(levels[:3])}, are not "
            "numbers. Label them with numbers, or compare `fit.shares` on a `data.scenario`."
        )
    return result


def as_numbers(values: pd.Series) -> np.ndarray:
    """NaN where a label is no number."""
    return pd.to_numeric(values.astype(object), errors="coerce").to_numpy(float, na_value=np.nan)
