"""A model's terms, as learnt from its estimation data, and the design that they give any data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.checks import codes, outside, ranges
from choicezoo.data.checks.households import warn_of_lost_zeros
from choicezoo.data.design import Design, Terms
from choicezoo.data.formulas.demographics import Demographics
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.formulas.panel_terms import PanelTerm
from choicezoo.data.panel import Panel, name_occasions
from choicezoo.data.screens import Screens
from choicezoo.support.messages import warn


@dataclass(frozen=True)
class ModelTerms:
    by_name: Mapping[str, Terms]  # each stage's formula, and any screens or tried set
    demographics: Demographics | None

    @property
    def formulas(self) -> dict[str, Formula]:
        return {name: each for name, each in self.by_name.items() if isinstance(each, Formula)}

    @property
    def screens(self) -> Screens | None:
        screens = self.by_name.get("screen")
        return screens if isinstance(screens, Screens) else None

    @property
    def panel_terms(self) -> list[PanelTerm]:
        return [term for each in self.by_name.values() for term in each.panel_terms]

    @property
    def variables(self) -> set[str]:
        """The columns that the design reads in every cell."""
        return {name for each in self.by_name.values() for name in each.variables}

    @property
    def reads(self) -> set[str]:
        """All the columns that the model reads."""
        return self._and_demographic(self.variables).union(*(x.reads for x in self.panel_terms))

    @property
    def has_history(self) -> bool:
        return any(term.is_history for term in self.panel_terms)

    @property
    def carries_over(self) -> bool:
        return any(term.carries_over for term in self.panel_terms)

    @property
    def looks_back(self) -> bool:
        return self.has_history or self.carries_over

    def design(
        self,
        panel: Panel,
        alternatives: Sequence[Any],
        occasions: np.ndarray,
        households: pd.Index | None = None,
    ) -> Design:
        """See ``Design.build``."""
        return Design.build(panel, self.by_name, alternatives, occasions, households)

    def with_demographics(self, design: Design, panel: Panel) -> Design:
        """The design, ready for its households to be drawn."""
        if self.demographics is None:
            return design
        table = self.demographics.table(panel, design.households)
        return replace(design, demographics=table.to_numpy())

    def warn_of_gaps(self, panel: Panel, own: Panel) -> None:
        """Where history terms have too little to go on. ``own`` is the estimation data."""
        warn_of_lost_zeros(panel.households, own.households)
        if panel is not own:
            ranges.warn_of_far_values(panel, own, self.variables)
        names = sorted({f"{term.name}()" for term in self.panel_terms if term.needs_a_past})
        if names and (first := panel.scored & panel.is_first_visit).any():
            warn(
                f"{', '.join(names)} has no earlier purchase to look back on at "
                f"{name_occasions(panel.occasions[first])}, and is the same for all "
                "alternatives there. Set first occasions aside with `data.initialize(first=1)`."
            )
        for term in {each.name: each for each in self.panel_terms}.values():
            term.warn_of_gaps(panel, panel is own)

    def warn_of_slips(self, panel: Panel) -> None:
        """Of estimation data that are probably not what was meant."""
        outside.warn_of_ignored_values(panel, self.variables)
        codes.warn_of_codes(panel, self._and_demographic(self.variables))

    def _and_demographic(self, columns: set[str]) -> set[str]:
        return columns | self.demographics.variables if self.demographics else columns
