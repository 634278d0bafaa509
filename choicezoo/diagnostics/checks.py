"""Posterior predictive checks."""

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.history import bought_last, counts_before
from choicezoo.draws import Draws
from choicezoo.models.simulation import pick
from choicezoo.prediction import Predictor, like
from choicezoo.tables import intervals


def simulate(fit: Draws) -> tuple[pd.Series, xr.DataArray]:
    """Each statistic of the fitted choices, and of choices simulated at each draw."""
    design, data, rng = fit._design(None), fit.model.data, np.random.default_rng(0)
    rows, (N, J) = np.arange(len(design.choice)), design.available.shape
    last = bought_last(data._panel)[data._scored]
    is_tried = counts_before(data._panel, np.ones_like(data._scored))[data._scored] > 0
    firsts = np.searchsorted(design.household, range(len(design.households)))

    def statistics(choice: np.ndarray) -> dict[str, float]:
        is_bought, counts = ~design.is_outside[choice], np.bincount(choice, minlength=J)
        shares = counts / max(is_bought.sum(), 1)
        result = {f"share[{label}]": shares[j] for j, label in enumerate(design.inside)}
        if last.any():
            could_repeat = (is_bought & last.any(axis=1)).sum()
            result["repeat_rate"] = last[rows, choice].sum() / max(could_repeat, 1)
        brands = is_tried[firsts].sum() + (is_bought & ~is_tried[rows, choice]).sum()
        result["brands_per_household"] = brands / len(firsts)
        return result | ({"no_purchase_rate": counts[-1] / N} if design.has_outside else {})

    posterior, observed = fit._draws(None, design, 500), pd.Series(statistics(design.choice))
    tables = Predictor(fit.model, design, lambda rule: rule.probabilities()).each(posterior)
    values = [list(statistics(pick(each, rng).argmax(axis=1)).values()) for each in tables]
    return observed, like(posterior, values, statistic=observed.index)


def table(observed: pd.Series, simulated: xr.DataArray) -> pd.DataFrame:
    result = intervals(simulated, "predicted")
    result.insert(0, "observed", observed)
    signs = np.sign(simulated.to_numpy() - observed.to_numpy())
    return result.assign(p_value=(1 + signs.mean(axis=(0, 1))) / 2)
