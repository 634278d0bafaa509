"""The scores that a table or a workbook shows, those on unseen choices first."""

import numpy as np
import pandas as pd

from choicezoo.data.panel import Panel
from choicezoo.diagnostics import loo, scores
from choicezoo.posterior.draws import Posterior

HELD_OUT, LEFT_OUT, FITTED = "Held-out data", "Leave-one-out", "Estimation data"


def all_scores(fit: Posterior, held_out: Panel | None) -> dict[str, pd.Series]:
    """By the choices that they score. Without ``held_out`` data, leave-one-out stands in."""
    if held_out is None:
        unseen = {LEFT_OUT: pd.Series({"log_likelihood": _left_out(fit)})}
    else:
        applied = fit.on(held_out, "A held-out score")
        fitted, given = fit.model.design.outcomes(), applied.design.outcomes()
        # Other data may reuse the occasions' labels, but would not repeat all their choices.
        if (both := fitted.keys() & given) and all(fitted[key] == given[key] for key in both):
            raise ValueError(
                "`data` is not held out: some of its occasions were fitted. Pass the second "
                "result of `split`, or leave `data` out for leave-one-out."
            )
        unseen = {HELD_OUT: scores.score(applied)}
    return unseen | {FITTED: scores.score(fit.on(None))}


def _left_out(fit: Posterior) -> float:
    """NaN where importance sampling cannot give it, or cannot be trusted."""
    try:
        result = loo.leave_one_out(fit)
    except ValueError:  # such as too few draws
        return np.nan
    return np.nan if result is None or result.doubtful else float(result.values.sum())
