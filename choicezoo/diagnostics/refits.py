"""Draws of a posterior from which a few occasions are left out.

One occasion can decide a household's own values, but says little of their population. So a model
with households draws just those again. Any other is fitted anew.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from choicezoo.data.panel import HISTORY
from choicezoo.posterior import households
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import thin
from choicezoo.samplers.run import Runner
from choicezoo.support import runs

_ROUNDS = 5  # at most. Beyond, more than one occasion of a household is left out at a time.
_CHAINS = 2


class Refit(NamedTuple):
    rows: np.ndarray  # the occasions that were left out
    groups: np.ndarray  # for each, a number that it shares with those that changed the same values
    draws: xr.Dataset


def without(fit: Posterior, rows: np.ndarray, count: int) -> Iterator[Refit]:
    """Refits of about ``count`` draws, which between them leave out each of these occasions."""
    model = fit.model
    owner = np.zeros_like(rows) if model.is_pooled else model.design.household[rows]
    turn = runs.turns(owner) % _ROUNDS if len(rows) else rows
    rng = np.random.default_rng(0)
    for k in np.unique(turn):
        kept = model.panel.scored.copy()
        kept[np.flatnonzero(kept)[rows[turn == k]]] = False
        if model.is_pooled:
            draws = _fitted_again(fit, kept, count, rng)
        else:
            draws = households.drawn_again(
                model, thin(fit.draws, count), owner[turn == k], kept, rng
            )
        yield Refit(rows[turn == k], owner[turn == k], draws)


def _fitted_again(
    fit: Posterior, kept: np.ndarray, count: int, rng: np.random.Generator
) -> xr.Dataset:
    panel = fit.model.panel
    use = np.where(panel.scored & ~kept, HISTORY, panel.use)
    model = fit.model.with_choices_of(replace(panel, use=use))
    tune = int(fit.draws.attrs.get("tuning_steps", count))
    draws = Posterior(
        model, Runner(*model.graph_and_steps(), 1, False).start(count, tune, _CHAINS, rng)
    ).draws
    if "interrupted" in draws.attrs:
        raise KeyboardInterrupt
    return draws
