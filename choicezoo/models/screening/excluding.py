"""Which households' rules exclude anything, and which households' choices allow a screen."""

from typing import Any

import numpy as np
import xarray as xr

from choicezoo.data.design import Design
from choicezoo.parameters.stage import Theta
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import Predictor, like


def by_household(fit: Posterior, rule: str) -> xr.DataArray:
    """Draws of whether each household's cutoffs of one rule exclude something it was offered."""
    model, design = fit.model, fit.model.design

    def under_the_rule(design: Design, theta: Theta) -> Any:
        follows_first = np.full(len(design.households), rule == "conjunctive")
        return model.equations.rule(design, theta.updated({"conjunctive_household": follows_first}))

    def missed(choice: Any) -> Any:
        return (design.available * (1 - choice.inclusion())).sum(axis=1)

    counts = Predictor(model, design, missed, under_the_rule).each(fit.draws)
    flags = [np.add.reduceat(each, design.edges[:-1]) > 0 for each in counts]
    return like(fit.draws, flags, household=fit.draws["household"].to_numpy())


def allowed(design: Design, m: int) -> float:
    """The share of the households that never bought the worst value of conjunctive screen m.

    Any cutoff that excludes something excludes that. A purchase counts only if the outside option
    was there, since otherwise a household may have had to take what failed.
    """
    values = design.terms["screen"][..., m]
    rows = np.arange(len(values))
    is_worst = values[rows, design.choice] <= values[design.offered].min()
    rules_out = is_worst & design.offered[rows, design.choice] & design.available[:, -1]
    allows = np.add.reduceat(rules_out.astype(int), design.edges[:-1]) == 0
    return float(np.average(allows, weights=design.household_weight))
