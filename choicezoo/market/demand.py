"""Total demand in some data, draw by draw, as they are and as they might be."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from choicezoo.data import editing
from choicezoo.data.design import Design
from choicezoo.data.labels import text, texts, yes_no
from choicezoo.data.panel import Panel
from choicezoo.market.columns import describes_occasion, used_column
from choicezoo.posterior import households
from choicezoo.posterior.draws import Posterior, PosteriorOnData
from choicezoo.posterior.prediction import Predictor, thin
from choicezoo.rules.mixture import Mixture
from choicezoo.support.messages import listing, unknown, warn


class Market:
    """Some data under some of a fit's draws. Purchase history stays as observed.

    With a ``segment``, from 1, an occasion counts by its household's probability of being in it.
    """

    def __init__(
        self, fit: Posterior, panel: Panel | None, segment: int | None = None, most: int = 500
    ) -> None:
        if segment not in (None, *fit.segments):
            raise unknown("segment", segment, fit.segments)
        applied = fit.on(panel)
        self.model = fit.model
        self.panel = applied.panel
        self.design = applied.design
        self.posterior = applied.draws(most)
        self.segments = fit.segments
        self.segment = segment
        if panel is not None:
            _warn_of_households(applied)

    def enlarge(self, panel: Panel) -> None:
        """Add alternatives. Past choices were not made against them, and say what they said."""
        design = self.model.design_of(panel, quiet=True)
        self.panel = panel
        self.design = replace(design, known_choices=self.design.known_choices)

    def find(self, label: Any) -> int:
        """The design's column of an alternative that these data hold."""
        if text(label) not in map(text, self.panel.inside):
            raise unknown("alternative", label, self.panel.inside)
        return list(map(text, self.design.alternatives)).index(text(label))

    def used_column(self, name: str) -> str:
        return used_column(self.model, self.panel, name)

    def column(self, name: str) -> pd.Series:
        """A column that the model uses, and that can rise or be switched."""
        name = self.used_column(name)
        cure = "Compare `fit.shares` on a `data.scenario`."
        values = self.panel.table[name].infer_objects()
        if not (pd.api.types.is_numeric_dtype(values) or is_yes_no_column(values)):
            raise ValueError(f"Column '{name}' is a category, so it cannot rise by 1%. {cure}")
        return values

    def describes_occasion(self, name: str) -> bool | None:
        return describes_occasion(self.model, self.panel, self.used_column(name))

    def switched(self, name: str, on: bool) -> Any:
        """What a yes/no column holds for yes, or for no."""
        if not is_yes_no_column(values := self.column(name)):
            raise ValueError(f"Column '{name}' is not a yes/no column, so it cannot be switched.")
        if pd.api.types.is_numeric_dtype(values):
            return values.dtype.type(on)
        spellings = self.model.panel.table[self.model.panel.column_name(name)]
        return spellings[yes_no(spellings) == on].iloc[0]

    def changed(self, labels: Sequence[Any], /, **columns: Any) -> Design:
        """With new values in some alternatives' rows. What told of segments stays as it was."""
        return self.on(self._with({name: (labels, values) for name, values in columns.items()}))

    def given(self, label: Any, /, **columns: Any) -> Design:
        """The same for one alternative, but what describes the occasion changes for all."""
        return self.on(self.scenario(label, columns))

    def scenario(self, label: Any, columns: Mapping[str, Any]) -> Panel:
        """The data behind ``given``."""
        whose = {x: self.panel.inside if self.describes_occasion(x) else [label] for x in columns}
        return self._with({name: (whose[name], values) for name, values in columns.items()})

    def on(self, scenario: Panel) -> Design:
        return self.design.with_terms(self.model.design_of(scenario, quiet=True).terms)

    def _with(self, changes: dict[str, tuple[Sequence[Any], Any]]) -> Panel:
        table = self.panel.table
        alternatives = pd.Series(texts(table["alternative"]))
        new = {}
        for name, (labels, values) in changes.items():
            old = table[self.panel.column_name(name)]
            if not all(np.asarray(each).dtype.kind in "biuf" for each in (old, values)):
                old = old.astype(object)
            new[name] = np.where(alternatives.isin([*map(text, labels)]), values, old)
        return editing.scenario(self.panel, new)

    def each(self, design: Design, quantity: Callable[[Any], Any]) -> np.ndarray:
        """(draw, ...), of a quantity of the whole model's rule."""
        return np.array(list(Predictor(self.model, design, quantity).each(self.posterior)))

    def demand(self, design: Design, sets: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """(draw, J): shares. ``sets``, (N, J) each, limit each segment's choice."""
        if sets is None and self.segment is None:
            return self.each(design, lambda rule: design.importance @ rule.probabilities())

        def within(s: int, rule: Any) -> Any:
            mixture = Mixture.of(rule, design)
            counts = design.importance * mixture.membership[design.household, s]
            return counts @ mixture.rules[s].probabilities()

        parts = [
            self.each(
                design if sets is None else replace(design, available=sets[s]),
                lambda rule, s=s: within(s, rule),  # type: ignore[misc]
            )
            for s in range(len(self.segments))
            if self.segment in (None, s + 1)
        ]
        return np.sum(parts, axis=0)

    def predicted_sets(self, cutoff: float) -> list[np.ndarray]:
        """For each segment: all but what is outside the set with a probability above ``cutoff``."""
        design = self.design

        def inclusion(rule: Any) -> Any:
            return pt.stack([each.inclusion() for each in Mixture.of(rule, design).rules])

        mean = Predictor(self.model, design, inclusion).average(thin(self.posterior, 200))
        least = np.minimum(1 - cutoff, mean.max(axis=2, keepdims=True))  # so that none is empty
        return list(design.available & (mean >= least))


def _warn_of_households(applied: PosteriorOnData) -> None:
    """A scenario's ids say whose tastes it has, which is easy to miss."""
    model, design = applied.model, applied.design
    if (model.is_pooled and model.segments == 1) or applied.panel.is_market:
        return
    fitted, is_new = model.design.households, households.places(model, design) < 0
    new = design.households[is_new]
    digits = {re.sub(r"^\D*0*", "", text(label)) for label in fitted}
    are_alike = len(new) > 0 and all(re.sub(r"^\D*0*", "", text(x)) in digits for x in new)
    cure = "For the fitted households, use their ids, or make the scenario with `fit.market`."
    if len(new) and (are_alike or not applied.panel.has_choices):
        warn(
            f"Household {listing(new, len(new))} was not fitted, as {listing(fitted[:2])} were. "
            f"So it is a new one, drawn from the population. {cure}"
        )
    elif not applied.panel.has_choices and len(design.households) < len(fitted):
        warn(
            f"This scenario has only household {listing(design.households, len(is_new))}, of the "
            f"{len(fitted):,} that were fitted, so its results are theirs alone. {cure}"
        )


def is_yes_no_column(values: pd.Series) -> bool:
    return not (yes_no(values) < 0).any()
