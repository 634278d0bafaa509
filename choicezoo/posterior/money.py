"""The term of utility that turns it into money."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from choicezoo.core.specification import Specification
from choicezoo.data.design import Design
from choicezoo.support.messages import quoted, unknown


def price_term(model: Specification, column: str) -> tuple[int, float]:
    """The one term that a column enters, and that term's slope in it."""
    formula, panel = model.terms.formulas["utility"], model.panel
    name = panel.column_name(column)
    users = [
        k for k, x in enumerate(formula.columns) if name in map(panel.column_name, formula.reads(x))
    ]
    if not users:
        raise unknown("column of `utility`,", column, sorted(formula.variables - {"alternative"}))
    slope = formula.slope(formula.columns[users[0]])
    if len(users) > 1 or slope is None:
        raise ValueError(
            f"'{column}' enters `utility` through {quoted(formula.labels[k] for k in users)}, so a "
            f"unit of money has no one value. Fit a model with one linear term, `{column}`."
        )
    return users[0], slope


def worth_of_money(
    model: Specification, design: Design, draws: xr.Dataset, price: str
) -> Iterator[np.ndarray]:
    """At each draw: the utility (segment, N) of paying one unit less."""
    stage = model.stages["utility"]
    k, slope = price_term(model, price)
    worth = -slope * draws[stage.variable].to_numpy()[..., k].astype(float)
    if not (worth > 0).all():
        signs = {stage.labels[k]: -1 if slope > 0 else 1}
        raise ValueError(
            f"In some draws a household likes a higher '{price}', so its surplus has no value in "
            f"money. Fit again with signs={signs}."
        )
    by_draw = worth.reshape(draws.sizes["chain"] * draws.sizes["draw"], -1)
    return (x[None, design.household] if stage.by_household else x[:, None] for x in by_draw)
