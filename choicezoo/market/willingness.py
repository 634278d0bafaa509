"""What each term of the utility is worth in money."""

import numpy as np
import xarray as xr

from choicezoo.market.tastes import Tastes
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import like
from choicezoo.support.messages import quoted, unknown, warn

_CROSSING = 0.01  # the share of price coefficients on the rarer side of 0 that calls for a warning
_TAIL = 0.025  # of the draws, beyond each end of an interval


def willingness_to_pay(fit: Posterior, column: str) -> xr.DataArray:
    """Draws of the median over the fitted households of −β / β_price, for each other term."""
    model = fit.model
    draws, beta, weights, _ = Tastes.of(fit)
    stage = model.stages["utility"]
    k, slope = _find_price(fit, column)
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


def _find_price(fit: Posterior, column: str) -> tuple[int, float]:
    """The one term that it enters, and that term's slope in it."""
    formula, panel = fit.model.terms.formulas["utility"], fit.model.panel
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
    if len(formula.columns) == 1:
        raise ValueError(f"`utility` has no term but '{column}', so there is nothing to pay for.")
    return users[0], slope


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
