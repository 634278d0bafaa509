"""Screens: the attributes on which a household may have a cutoff."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.factors import Factor
from choicezoo.data.formulas.formula import level_codes, parse_factor
from choicezoo.data.formulas.panel_terms import PanelTerm
from choicezoo.data.formulas.syntax import source_of
from choicezoo.data.labels import sorted_labels, text
from choicezoo.data.panel import Panel
from choicezoo.support.messages import check_flag

_MOST_LEVELS = 30
_MOST_STEPS = 7  # levels, up to which a utility in place of a screen has an effect for each


@dataclass(frozen=True)
class _Bound:
    column: str
    continuous: bool = False


class AtLeast(_Bound):
    """A screen that passes alternatives whose value is at least the household's cutoff.

    Parameters
    ----------
    column
        A column of numbers or ordered categories, or an expression such as ``"log(price)"``.
    continuous
        Whether cutoffs are normal in the population. By default they lie on a grid: one between
        each two levels of the column, one that passes all, and one that passes none.
    """


class AtMost(_Bound):
    """A screen that passes alternatives whose value is at most the household's cutoff.

    Its parameters are those of :class:`AtLeast`.
    """


@dataclass(frozen=True)
class Levels:
    """A screen on an unordered column. Each level has a cutoff: 0 passes it, and 1 does not."""

    column: str


@dataclass(frozen=True)
class Cutoff:
    """One of a household's cutoffs. An alternative passes if its value ≥ sign · cutoff.

    Values carry the sign already, so a larger one always passes more easily.
    """

    screen: str
    attribute: str  # the screen's column, which the levels of one ``Levels`` share
    rule: str
    label: str  # the screen, and its rule if the model has two
    sign: int = 1
    grid: tuple[float, ...] = ()  # from passing all to passing none; empty if continuous
    passes: tuple[str, ...] = ()  # what each point of the grid passes, in words


class Screens:
    """A model's cutoffs, as learnt from the estimation data. It gives arrays as a formula does."""

    def __init__(self, source: Any, rules: Sequence[str], panel: Panel) -> None:
        self.source = [source] if isinstance(source, _Bound | Levels) else source
        is_list = isinstance(self.source, list | tuple) and len(self.source) > 0
        if not is_list or not all(isinstance(each, _Bound | Levels) for each in self.source):
            raise ValueError(
                "`screen` must be a list such as [cz.AtLeast('zoom'), cz.AtMost('price', "
                f"continuous=True), cz.Levels('brand')], not {source!r}."
            )
        cells = Cells(panel, panel.scored)
        self._attributes = [_Attribute(each, cells) for each in self.source]
        for a, b in itertools.combinations(self._attributes, 2):
            if a.name == b.name and a.sign * b.sign != -1:
                raise ValueError(f"`screen` lists '{a.name}' twice. Drop one.")
        names = [each.name for each in self._attributes]
        self._rules = rules
        self.cutoffs = []
        for rule, attribute in itertools.product(rules, self._attributes):
            prefix = f"{rule}: " if len(rules) > 1 else ""
            cutoffs = attribute.cutoffs(rule, prefix, names.count(attribute.name) > 1)
            if rule == "conjunctive" and panel.outside is None and attribute.sign:
                # An empty set stands for the full one, so "none" would be a second "all".
                cutoffs = [replace(c, grid=c.grid[:-1], passes=c.passes[:-1]) for c in cutoffs]
            self.cutoffs += cutoffs

    @property
    def variables(self) -> set[str]:
        return {name for each in self._attributes for name in each.factor.columns}

    @property
    def panel_terms(self) -> list[PanelTerm]:
        return [term for each in self._attributes for term in each.factor.panel_terms]

    def array(self, panel: Panel, occasions: np.ndarray) -> np.ndarray:
        """(occasion, alternative, cutoff): the signed values."""
        cells = Cells(panel, occasions)
        columns = [each.values(cells, rule) for rule in self._rules for each in self._attributes]
        array = np.zeros((*cells.mask.shape, len(self.cutoffs)))
        array[cells.mask] = np.hstack(columns)
        return array

    def as_terms(self) -> list[str]:
        """Terms with which a utility could respond to these columns in any way that cutoffs can."""
        return [term for each in self._attributes for term in each.as_terms()]

    def factor(self, cutoff: Cutoff) -> Factor:
        return next(each.factor for each in self._attributes if each.name == cutoff.attribute)


class _Attribute:
    """One entry of ``screen``, with its levels."""

    def __init__(self, screen: _Bound | Levels, cells: Cells) -> None:
        self.factor = parse_factor("screen", screen.column, cells.panel)
        if self.factor.estimates_decay:
            raise ValueError(
                f"A screen needs values that stay fixed, so the decay of {screen.column} cannot "
                "be estimated there. Give it, as in 'loyalty(0.8)'."
            )
        self.name = self.factor.source
        values = self.factor.values(cells)
        self.sign = 1 if isinstance(screen, AtLeast) else -1 if isinstance(screen, AtMost) else 0
        self._continuous = check_flag("continuous", getattr(screen, "continuous", False))
        self._is_number = pd.api.types.is_float_dtype(values) and self.sign != 0
        self._levels = sorted_labels(values.rename(self.name))

        if len(self._levels) < 2:
            raise ValueError(
                f"'{self.name}' is constant, so a screen on it cannot tell alternatives apart. "
                "Drop it from `screen`."
            )
        if self.sign and not self._is_number and not getattr(values.dtype, "ordered", False):
            raise ValueError(
                f"'{self.name}' has no order for {type(screen).__name__} to use. Write "
                f"cz.Levels('{self.name}'), or make it an ordered categorical."
            )
        if self._continuous and not self._is_number:
            raise ValueError(f"'{self.name}' holds categories. Leave out `continuous=True`.")
        if not self._continuous and len(self._levels) > _MOST_LEVELS:
            raise ValueError(
                f"'{self.name}' has {len(self._levels):,} distinct values, and a grid of cutoffs "
                f"takes at most {_MOST_LEVELS}. Give AtLeast or AtMost `continuous=True`, or group "
                "the values."
            )

    def cutoffs(self, rule: str, prefix: str, two_sided: bool) -> list[Cutoff]:
        names = [f"{x:.6g}" if self._is_number else text(x) for x in self._levels]
        if not self.sign:
            screens = [f"{self.name}[{name}]" for name in names]
            return [
                Cutoff(each, self.name, rule, prefix + each, 1, (0, 1), ("all", "none"))
                for each in screens
            ]
        screen = f"{self.name} ({'min' if self.sign > 0 else 'max'})" if two_sided else self.name
        common = (screen, self.name, rule, prefix + screen, self.sign)
        if self._continuous:
            return [Cutoff(*common)]
        x = np.array(self._levels if self._is_number else range(len(names)), float)
        padded = np.r_[2 * x[0] - x[1], x, 2 * x[-1] - x[-2]]
        grid = ((padded[1:] + padded[:-1]) / 2)[:: self.sign]
        if len(set(names)) < len(names):
            names = list(map(text, self._levels))
        bounds = [f"{'>=' if self.sign > 0 else '<='} {name}" for name in names[:: self.sign][1:]]
        return [Cutoff(*common, tuple(grid), ("all", *bounds, "none"))]

    def as_terms(self) -> list[str]:
        source = source_of([self.factor.written])
        inner = source.strip("{}")
        if self._continuous or not pd.api.types.is_number(self._levels[0]):
            return [source]
        if len(self._levels) > _MOST_STEPS:
            return [source if self.sign else f"C({inner})"]
        # A step above each level. Those that the rest of a formula makes redundant are dropped.
        middles = (np.array(self._levels[1:], float) + self._levels[:-1]) / 2
        return [source, *(f"I(({inner}) > {x:.12g})" for x in middles)]

    def values(self, cells: Cells, rule: str) -> np.ndarray:
        """(cell, cutoff)."""
        values = self.factor.values(cells)
        if not self._is_number:
            x = level_codes("screen", self.name, values, list(map(text, self._levels)), cells)
        else:
            x = level_codes("screen", self.name, values, None, cells)
            # Clipped, so that "all" and "none" keep their meaning beyond the estimation data.
            x = x if self._continuous else x.clip(self._levels[0], self._levels[-1])
        if self.sign:
            return self.sign * x[:, None].astype(float)
        # A level's cutoff neither rules out nor admits the alternatives of other levels.
        other = np.inf if rule == "conjunctive" else -np.inf
        return np.where(x[:, None] == np.arange(len(self._levels)), 0.5, other)
