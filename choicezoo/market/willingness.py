"""What each term of the utility is worth in money."""

import numpy as np
import xarray as xr

from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import like, thin
from choicezoo.rules.mixture import Mixture
from choicezoo.support.messages import quoted, unknown, warn

_CROSSING = 0.01  # the share of price coefficients on the rarer side of 0 that calls for a warning
_SEGMENT_DRAWS = 1000


def willingness_to_pay(fit: Posterior, column: str) -> xr.DataArray:
    """Draws of the median over the fitted households of −β / β_price, for each other term."""
    model = fit.model
    if "utility" not in model.stages:
        raise ValueError("Willingness to pay needs a stage called `utility`.")
    stage = model.stages["utility"]
    k, slope = _find_price(fit, column)
    draws = thin(fit.draws, _SEGMENT_DRAWS) if model.segments > 1 else fit.draws
    beta = draws[stage.variable].to_numpy()
    beta = beta if beta.ndim == 4 else beta[:, :, None]  # (chain, draw, household or segment, term)
    weights = _segment_sizes(fit) if model.segments > 1 else np.ones(beta.shape[:3])
    price = slope * beta[..., k]
    _warn_of_signs(np.average(price > 0, weights=weights), stage.labels[k])

    others = np.delete(np.arange(len(stage.labels)), k)
    ratios = (-beta[..., j] / price for j in others)
    if model.segments > 1:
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


def _segment_sizes(fit: Posterior) -> np.ndarray:
    """(chain, draw, segment): the expected number of fitted households in each."""
    applied = fit.on(None)

    def sizes(rule: Mixture) -> np.ndarray:
        return rule.membership.sum(axis=0)

    return applied.labelled(sizes, {"segment": fit.segments}, _SEGMENT_DRAWS).to_numpy()


def _warn_of_signs(positive: float, label: str) -> None:
    if positive > _CROSSING:
        warn(
            f"The coefficient of '{label}' favours higher prices in {positive:.0%} of the "
            "households' draws. Willingness to pay is infinite where that coefficient crosses 0, "
            f"and has the wrong sign beyond. Fit again with signs={{'{label}': -1}}."
        )
