"""Panels in which everything is considered, and what short fits find in a panel."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from choicezoo.core.front import specification_of, with_specification
from choicezoo.core.specification import Specification
from choicezoo.data.panel import Panel
from choicezoo.diagnostics import loo
from choicezoo.fit.fit import Fit
from choicezoo.fit.front import posterior_of
from choicezoo.models.base import fit_of
from choicezoo.models.screening.reports import ScreeningFit
from choicezoo.parameters.draws import as_rows
from choicezoo.parameters.params import Values
from choicezoo.posterior import sets
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import Predictor, each_draw
from choicezoo.samplers.run import Runner

#: Over each of ``rivals_of``.
GAINS = ("gain over the rival", "gain over the rival, with households as in the model")
DRAWS = 300
_STARTS = 4  # of the climbs to a pooled model's modes


def truth_of(rival: Posterior, rng: np.random.Generator) -> Values:
    """One of its draws, with the fitted households' own coefficients."""
    place = {dim: [rng.integers(rival.draws.sizes[dim])] for dim in ("chain", "draw")}
    return next(each_draw(rival.draws.isel(place), rival.model.names("pooled", "household")))


def examine(
    model: Any,
    rivals: Sequence[Specification],
    draws: int,
    truth: Values | None,
    rng: np.random.Generator,
) -> pd.Series:
    """The model's findings and gains, on a panel from the first rival, or else on the real one."""
    own = specification_of(model)
    with warnings.catch_warnings(action="ignore"):  # short fits have not converged
        panel = own.panel if truth is None else rivals[0].simulate(truth, rivals[0].design, rng)
        fits = [short_fit(each, panel, draws, rng) for each in (own, *rivals)]
        found = findings(fit_of(with_specification(model, fits[0].model), fits[0].idata))
        return pd.concat([found, gains(fits)])


def gains(fits: Sequence[Posterior]) -> pd.Series:
    """The first one's score, less each of the others'."""
    ours, *theirs = scores = [_score(each) for each in fits]
    if not np.isfinite(scores).all():
        raise ArithmeticError("A fit's predictions were not finite.")
    return ours - pd.Series(dict(zip(GAINS, theirs, strict=False)))


def findings(fit: Fit) -> pd.Series:
    """The posterior means of what a fit says of consideration."""
    posterior = posterior_of(fit)
    model = posterior.model
    found = {}
    if model.equations.has_sets:
        found["mean set size"] = sets.mean_size(posterior.on(None), 100)
    if isinstance(fit, ScreeningFit):
        shares = fit.screening(draws=True).mean(("chain", "draw")).to_series()
        found |= {f"screening[{label}]": share for label, share in shares.items()}
    names = [name for name in (*model.stages, "threshold", "ignoring_share") if name != "utility"]
    estimated = {k: x for k, x in model.estimated(posterior.draws).items() if k in names}
    return pd.Series(found | dict(as_rows(estimated).mean()), dtype=float)


def short_fit(
    model: Specification, panel: Panel, draws: int, rng: np.random.Generator
) -> Posterior:
    model = model.with_choices_of(panel)
    model.plan = replace(model.plan, starts=_STARTS)
    fit = Posterior(
        model, Runner(*model.graph_and_steps(), 1, False).start(draws, draws // 3, 1, rng)
    )
    if "interrupted" in fit.draws.attrs:
        raise KeyboardInterrupt
    return fit


def _score(fit: Posterior) -> float:
    """Leave-one-out, by truncated importance sampling (Ionides, 2008), which suits few draws.

    Sets that are too many to sum out stay in it, on the null panels too.
    """
    model, choice = fit.model, fit.model.design.choice
    given_sets = Predictor(model, model.design, lambda rule: rule.log_probability(choice)[None])
    draws = loo.log_terms(model, fit.draws) or given_sets.each(fit.draws)
    terms = np.maximum([each[-1] for each in draws], -700)
    log_weights = np.minimum(special.log_softmax(-terms, axis=0), -np.log(len(terms)) / 2)
    return float(special.logsumexp(special.log_softmax(log_weights, axis=0) + terms, axis=0).sum())
