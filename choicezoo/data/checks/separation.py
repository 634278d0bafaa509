"""Data in which one term alone says what is never chosen: often a fault in the file."""

from collections.abc import Mapping

import numpy as np

from choicezoo.data.answers import WOULD_BUY
from choicezoo.data.design import Design
from choicezoo.data.formulas.formula import Formula
from choicezoo.support.messages import quoted, warn

_CURE = "The posterior is finite, but how large that effect is comes from the prior."


def warn_of_extremes(design: Design, formulas: Mapping[str, Formula]) -> None:
    """Each term is tried alone. ``fit.diagnose()`` finds what only a combination does."""
    if design.answers and design.answers.kind != WOULD_BUY:
        return  # later answers bound what the choices alone would not
    counts = np.bincount(design.choice, minlength=len(design.alternatives))
    unchosen = np.flatnonzero((counts == 0) & design.available.any(axis=0))
    if labels := [design.alternatives[j] for j in unchosen]:
        warn(
            f"Alternative {quoted(labels)} is never chosen on a scored occasion. Check its label. "
            "If it has a constant, the posterior is finite, but how low comes from the prior."
        )
    constants = {f"alternative[{label}]" for label in labels}
    for stage, formula in formulas.items():
        terms = design.terms_at(stage, {}).each_column()
        pairs = zip(formula.labels, terms, strict=True)
        if names := [name for name, x in pairs if name not in constants and _separates(x, design)]:
            warn(
                f"In `{stage}`, {quoted(names)} predicts the choice perfectly wherever it differs. "
                f"Check that it does not record the outcome. {_CURE}"
            )


def _separates(values: np.ndarray, design: Design) -> bool:
    if values.shape != design.available.shape:  # of incidence
        is_bought = ~design.is_outside[design.choice]
        yes, no = values[is_bought], values[~is_bought]
        is_split = yes.size and no.size and (yes.min() >= no.max() or yes.max() <= no.min())
        return bool(is_split and np.ptp(values) > 0)
    chosen = values[np.arange(len(values)), design.choice, None]
    leads = (chosen - values)[design.available]
    return bool((leads > 0).any() != (leads < 0).any())
