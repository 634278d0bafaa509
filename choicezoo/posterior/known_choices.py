"""Which choices tell of a household's segment, on each occasion that is predicted."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from choicezoo.data.choice_data import INITIALIZATION, ChoiceData
from choicezoo.data.design import Design, Evidence
from choicezoo.data.labels import sorted_times, text
from choicezoo.posterior import households

if TYPE_CHECKING:
    from choicezoo.models.base import ChoiceModel


def with_evidence(model: "ChoiceModel", design: Design, data: ChoiceData | None) -> Design:
    """The design of ``data``, with the choices that came before each of its occasions.

    Those that were fitted count as they were fitted, so a scenario's new prices do not rewrite a
    household's past. Only a new household's initialization occasions count.
    """
    if data is None:
        return design.with_own_evidence()
    fitted = model._design
    occasions = data._panel.occasions
    is_new = households.places(model, design) < 0
    is_wanted = occasions.get_level_values("household").isin(design.households)
    is_own = households.earlier_occasions(model, data, design.households[is_new])
    is_own |= households.earlier_occasions(model, data, design.households) & (
        data._use != INITIALIZATION
    )
    is_own = (is_own | data._scored) & is_wanted & data._has_choices
    is_own &= ~_as_text(occasions).isin(_as_text(fitted.occasions))
    designs = [fitted]
    if is_own.any():
        designs.append(Design.build(data, model._terms, design.alternatives, is_own))

    # One list of the occasions to predict, and then those with evidence. They sort first in a tie.
    labels = _as_text([key for each in (design, *designs) for key in each.occasions])
    owner = pd.Index(map(text, design.households)).get_indexer(labels.get_level_values(0))
    order = np.lexsort([_ranks(labels.get_level_values(1), [model.data, data]), owner])
    order = order[owner[order] >= 0]
    is_evidence = order >= len(design.choice)
    N = len(design.choice)
    stop = np.empty(N, int)
    stop[order[~is_evidence]] = np.cumsum(is_evidence)[~is_evidence]
    rows = order[is_evidence]
    places = np.arange(len(design.households))
    start, end = (np.searchsorted(owner[rows], places, side) for side in ("left", "right"))
    return replace(design, evidence=Evidence(designs, rows - N, start, end, stop))


def with_all_fitted(model: "ChoiceModel", design: Design) -> Design:
    """The design, with all its households' fitted choices as the evidence, later ones too."""
    fitted = model._design
    place = households.places(model, design)
    start, end = (np.searchsorted(fitted.household, place, side) for side in ("left", "right"))
    rows = np.arange(len(fitted.choice))
    return replace(design, evidence=Evidence([fitted], rows, start, end, end[design.household]))


def _as_text(occasions: Iterable[Any]) -> pd.MultiIndex:
    return pd.MultiIndex.from_tuples([tuple(map(text, each)) for each in occasions])


def _ranks(times: pd.Index, sources: list[ChoiceData]) -> np.ndarray:
    """The order in time of some occasions of the estimation data and of other data."""
    orders = [{text(x): x for x in sorted_times(each._table["occasion"])} for each in sources]
    order = next((each for each in orders if all(x.keys() <= each.keys() for x in orders)), None)
    if order is None:
        order = orders[0] | orders[1]
        with contextlib.suppress(ValueError, TypeError):  # if unclear, the estimation came first
            order = {text(x): x for x in sorted_times(pd.Series(list(order.values())))}
    return pd.Index(list(order)).get_indexer(times)
