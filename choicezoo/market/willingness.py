"""What each term of the utility is worth in money."""

import numpy as np
import xarray as xr

from choicezoo.market.tastes import Tastes
from choicezoo.parameters.segments import SHARE
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.money import price_term
from choicezoo.posterior.prediction import like
from choicezoo.support.messages import warn

_CROSSING = 0.01  # the share of price coefficients on the rarer side of 0 that calls for a warning
_TAIL = 0.025  # of the draws, beyond each end of an interval


def willingness_to_pay(fit: Posterior, column: str) -> xr.DataArray:
    """Draws of the median over the fitted households of −β / β_price, for each other term."""
    model = fit.model
    draws, beta, weights, _ = Tastes.of(fit)
    stage = model.stages["utility"]
    k, slope = price_term(fit.model, column)
    if len(stage.labels) == 1:
        raise ValueError(f"`utility` has no term but '{column}', so there is nothing to pay for.")
    price = slope * beta[..., k]
    _check_signs(np.average(price >= 0, 2, weights), stage.labels[k])

    others = np.delete(np.arange(len(stage.labels)), k)
    ratios = (-beta[..., j] / price for j in others)
    if model.segments > 1 or np.ptp(weights) > 0:
        medians = [np.quantile(x, 0.5, 2, weights=weights, method="inverted_cdf") for x in ratios]
    else:
        medians = [np.median(x, axis=2) for x in ratios]
    labels = [stage.labels[j] for j in others]
    return like(draws, np.stack(medians, axis=2), utility_term=labels)


def in_population(fit: Posterior, column: str) -> dict[str, xr.DataArray]:
    """Draws of its ``mean`` and ``sd``. There are none unless the model has this ``money``."""
    k, _ = price_term(fit.model, column)
    if not fit.model.stages["utility"].link.to_lambda[k]:
        return {}
    others = fit.draws.drop_isel(utility_term=k)
    if fit.model.segments == 1:
        return {
            "mean": others["utility"],
            "sd": others.get("utility_sd", xr.zeros_like(others["utility"])),
        }
    mean = (others[SHARE] * others["utility"]).sum("segment")
    variance = (others[SHARE] * (others["utility"] - mean) ** 2).sum("segment")
    return {"mean": mean, "sd": variance**0.5}


def _check_signs(positive: np.ndarray, label: str) -> None:
    """``positive`` is each draw's share of the households that do not mind a higher price."""
    cure = f"Fit again with signs={{'{label}': -1}}."
    if (doubt := np.mean(positive > 0.5)) > _TAIL:
        raise ValueError(
            f"In {doubt:.0%} of the draws, the median household does not mind a higher '{label}'. "
            f"So its willingness to pay has no mean, and no interval. {cure}"
        )
    if positive.mean() > _CROSSING:
        warn(
            f"The coefficient of '{label}' favours higher prices in {positive.mean():.0%} of the "
            "households' draws. Willingness to pay is infinite where that coefficient crosses 0, "
            f"and has the wrong sign beyond. {cure}"
        )
