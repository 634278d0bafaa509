"""The coefficients of utility in the market: by household, by segment, or one set for all."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import Predictor, thin

_SEGMENT_DRAWS = 1000


class Tastes(NamedTuple):
    """G groups, each of which has one β."""

    draws: xr.Dataset
    beta: np.ndarray  # (chain, draw, G, K)
    sizes: np.ndarray  # (chain, draw, G): their shares of the market
    membership: np.ndarray | None  # (chain, draw, H, G), unless the groups are the households

    @classmethod
    def of(cls, fit: Posterior, most: int | None = None) -> "Tastes":
        model = fit.model
        if "utility" not in model.stages:
            raise ValueError("This report needs a stage called `utility`.")
        draws = thin(fit.draws, most or (_SEGMENT_DRAWS if model.segments > 1 else None))
        stage = model.stages["utility"]
        beta = stage.link.in_utility(draws[stage.variable].to_numpy())
        weights = model.design.household_weight / model.design.household_weight.sum()
        if stage.by_household:
            return cls(draws, beta, np.broadcast_to(weights, beta.shape[:3]), None)
        if model.segments == 1:
            membership = np.broadcast_to(1.0, (*beta.shape[:2], len(weights), 1))
            return cls(draws, beta[:, :, None], np.ones((*beta.shape[:2], 1)), membership)
        each = Predictor(model, fit.on(None).design, lambda rule: rule.membership).each(draws)
        membership = np.reshape(list(each), (*beta.shape[:2], len(weights), -1))
        return cls(draws, beta, weights @ membership, membership)
