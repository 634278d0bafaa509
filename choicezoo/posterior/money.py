"""The term of utility that turns it into money."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from choicezoo.core import links
from choicezoo.core.specification import Specification
from choicezoo.data.design import Design
from choicezoo.parameters.coefficients import Coefficients


def price_term(model: Specification, column: str) -> tuple[int, float]:
    """The one term that a column enters, and that term's slope in it."""
    return links.price_term(model.terms.formulas["utility"], model.panel, column)


def mean_coefficients(model: Specification, draws: xr.Dataset) -> np.ndarray:
    """The draws of ``utility`` as coefficients, which under ``money`` it is not."""
    stage, mean = model.stages["utility"], draws["utility"].to_numpy()
    if not (stage.link.has_money and stage.by_household):
        return stage.link.in_utility(mean)
    parameter = model.parameters["utility"]
    assert isinstance(parameter, Coefficients)
    share, means, free = parameter.components_in(draws)
    return (share[..., None] * stage.link.mean_in_utility(means, free)).sum(axis=-2)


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
