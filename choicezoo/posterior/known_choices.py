"""Which choices tell of a household's segment, on each occasion that is predicted."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.core.specification import Specification
from choicezoo.data.design import Design, KnownChoices
from choicezoo.data.labels import text
from choicezoo.data.panel import INITIALIZATION, Panel
from choicezoo.data.times import sorted_occasions, sorted_times
from choicezoo.posterior import households
from choicezoo.support import runs


def with_earlier_choices(model: Specification, design: Design, panel: Panel | None) -> Design:
    """The design of ``panel``, with the choices that came before each of its occasions.

    Those that were fitted count as they were fitted, and the others as they were met, so a
    scenario's new prices do not rewrite a household's past. Only a new household's initialization
    occasions count.
    """
    if panel is None:
        return design.with_own_choices_known()
    if panel.is_market:
        return with_all_fitted(model, design)
    fitted = model.design
    occasions = panel.occasions
    is_new = households.places(model, design) < 0
    is_wanted = occasions.get_level_values("household").isin(design.households)
    is_own = households.earlier_occasions(model, panel, design.households[is_new])
    is_own |= households.earlier_occasions(model, panel, design.households) & (
        panel.use != INITIALIZATION
    )
    is_own = (is_own | panel.scored) & is_wanted & panel.has_choices
    is_own &= ~_as_text(occasions).isin(_as_text(fitted.occasions))
    designs = [fitted]
    if is_own.any():
        designs.append(model.terms.design(panel.as_met, design.alternatives, is_own))

    # One list: the occasions to predict, which sort first in a tie, and those with known choices.
    labels = _as_text([key for each in (design, *designs) for key in each.occasions])
    owner = pd.Index(map(text, design.households)).get_indexer(labels.get_level_values(0))
    order = np.lexsort([_ranks(labels.get_level_values(1), [model.panel, panel]), owner])
    order = order[owner[order] >= 0]
    is_known = order >= len(design.choice)
    N = len(design.choice)
    stop = np.empty(N, int)
    stop[order[~is_known]] = np.cumsum(is_known)[~is_known]
    rows = order[is_known]
    edges = runs.edges(owner[rows], len(design.households))
    return replace(
        design, known_choices=KnownChoices(designs, rows - N, edges[:-1], edges[1:], stop)
    )


def with_all_fitted(model: Specification, design: Design) -> Design:
    """The design, with all its households' fitted choices known, later ones too."""
    fitted = model.design
    place = households.places(model, design)
    start, end = np.where(place < 0, 0, fitted.edges[[place, place + 1]])
    rows = np.arange(len(fitted.choice))
    return replace(
        design, known_choices=KnownChoices([fitted], rows, start, end, end[design.household])
    )


def _as_text(occasions: Iterable[Any]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples([tuple(map(text, each)) for each in occasions])


def _ranks(times: pd.Index, sources: list[Panel]) -> np.ndarray:
    """The order in time of some occasions of the estimation data and of other data."""
    orders = [{text(x): x for x in sorted_occasions(each.table["occasion"])[0]} for each in sources]
    order = next((each for each in orders if all(x.keys() <= each.keys() for x in orders)), None)
    if order is None:
        order = orders[0] | orders[1]
        with contextlib.suppress(ValueError, TypeError):  # if unclear, the estimation came first
            order = {text(x): x for x in sorted_times(pd.Series(list(order.values())))}
    return pd.Index(list(order)).get_indexer(times)
