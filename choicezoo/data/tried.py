"""The experiential set: the brands that a household has bought before."""

from dataclasses import replace

import numpy as np
import pandas as pd

from choicezoo.data.design import Design
from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.history import counts_before
from choicezoo.data.formulas.panel_terms import PanelTerm
from choicezoo.data.labels import text
from choicezoo.data.panel import INITIALIZATION, Panel, name_occasions
from choicezoo.support.messages import listing, warn

SEARCH = "search"


class Tried(PanelTerm):
    """1 for what has been bought, on any earlier occasion. It is its own ``Terms``."""

    name = "tried"
    source = "bought before"

    def __init__(self, panel: Panel) -> None:
        if not (panel.use == INITIALIZATION).any():
            raise ValueError(
                "The experiential set starts from a household's first purchases, and these data "
                "set none aside. Use `data.initialize(first=1)` or `data.initialize(before=...)`."
            )

    @property
    def panel_terms(self) -> list[PanelTerm]:
        return [self]

    def array(self, panel: Panel, occasions: np.ndarray) -> np.ndarray:
        if SEARCH in map(text, panel.alternatives):
            raise ValueError(f"'{SEARCH}' labels the external search. Rename that alternative.")
        return 1.0 * _is_tried(panel)[occasions, :, None]

    def values(self, cells: Cells) -> pd.Series:
        return cells.pick(1.0 * _is_tried(cells.panel))

    def warn_of_gaps(self, panel: Panel, is_own: bool) -> None:
        occasions = panel.occasions
        owner = occasions.get_level_values("household")
        if is_own and len(idle := owner.unique().difference(owner[panel.scored], sort=False)):
            warn(
                f"{len(idle)} of the {owner.nunique()} households have no scored occasion, and so "
                f"no part in the fit: {listing(idle, len(idle))}. They can still be predicted, "
                "from the population."
            )
        if (is_first := panel.scored & panel.is_first_visit).any():
            warn(
                f"No purchase comes before {name_occasions(occasions[is_first])}, so the set is "
                "empty there. Keep earlier purchases in the data, and set them aside with "
                "`data.initialize`."
            )


def _is_tried(panel: Panel) -> np.ndarray:
    return counts_before(panel, np.ones(len(panel.use), bool)) > 0


def members_of(design: Design) -> tuple[np.ndarray, np.ndarray]:
    """What is available, in the set and not: each (N, J). An outside option is always in it."""
    is_tried = (design.terms["tried"][..., 0] > 0) | design.is_outside
    return design.available & is_tried, design.available & ~is_tried


def outcomes_of(design: Design) -> np.ndarray:
    """(N,): the column chosen, or J where that was a search."""
    is_search = members_of(design)[1][np.arange(len(design.choice)), design.choice]
    return np.where(is_search & (design.choice >= 0), len(design.alternatives), design.choice)


def with_search(design: Design) -> Design:
    """The outcomes that the likelihood explains: a member, or a last column for the search."""
    members, untried = members_of(design)
    return replace(
        design,
        alternatives=(*design.alternatives, SEARCH),
        available=np.column_stack([members, untried.any(axis=1)]),
        choice=outcomes_of(design),
        has_outside=False,
    )
