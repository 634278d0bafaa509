"""What would be chosen if one screen were dropped."""

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from choicezoo.models.screening.equations import screening_of
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import Predictor, each_draw, like, thin
from choicezoo.support.graphs import Compiled

_DRAWS = 200


def choices_changed(fit: Posterior) -> xr.DataArray:
    """Draws, by screen, of the share of the fitted choices that would differ without it.

    The errors stay as they were. A choice that is still in the set stands if it also beats what is
    new, which has the probability P(it is best of both sets) / P(it is best of the old).
    """
    model, design = fit.model, fit.model.design
    screening = screening_of(model)
    choice, N = design.choice, len(design.choice)
    inputs = [pt.matrix(), pt.matrix(dtype="bool"), pt.lvector()]
    log_chosen = Compiled(inputs, screening.choice(*inputs[:2]).log_probability(inputs[2]))

    def shares(utility: np.ndarray, own: dict[str, np.ndarray]) -> list[float]:
        values = screening.attributes(design, utility)
        passes = list(screening.each_passed(design, values, own["cutoff_household"]))
        is_first = screening.who_follows_first(design, own.get("conjunctive_household"))
        old = screening.members(screening.passed(passes, is_first), design)
        result = []
        for m, cutoff in enumerate(screening.cutoffs):
            idle = np.full(old.shape, screening.needs_all(cutoff.rule))
            others = [*passes[:m], idle, *passes[m + 1 :]]
            new = screening.members(screening.passed(others, is_first), design)
            stands = 1.0 * new[np.arange(N), choice]
            if len(rows := np.flatnonzero((new & ~old).any(axis=1))):
                both, before = (
                    log_chosen(utility[rows], sets[rows], choice[rows]).copy()
                    for sets in (new | old, old)
                )
                with np.errstate(invalid="ignore"):  # only a draw of the prior excludes a choice
                    stands[rows] *= np.exp(np.fmin(both - before, 0))
            result.append(design.importance @ (1 - stands))
        return result

    draws = thin(fit.draws, _DRAWS)
    utilities = Predictor(model, design, lambda rule: rule.utility).each(draws)
    rows = list(map(shares, utilities, each_draw(draws, model.names("household"))))
    return like(draws, rows, screen=[each.label for each in screening.cutoffs])
