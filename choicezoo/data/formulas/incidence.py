"""The formula of whether to buy, whose terms have one value per visit."""

import ast
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.design import Terms
from choicezoo.data.formulas import identification
from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.factors import Factor
from choicezoo.data.formulas.formula import Formula, level_codes, parse_factor
from choicezoo.data.formulas.syntax import Written, column_of, source_of
from choicezoo.data.labels import text
from choicezoo.data.panel import Panel, name_occasions, name_rows
from choicezoo.data.term_array import TermArray


class Incidence(Formula):
    """An intercept, columns that describe the visit, and ``each(x)``: every alternative's x.

    Its array is (occasion, column), with zeros where nothing is on offer.
    """

    def __init__(self, source: str, panel: Panel) -> None:
        self._alternatives = [text(label) for label in panel.inside]
        self._each = set[str]()
        super().__init__("incidence", source, panel, None, differences=False, intercept=True)

    def _factor(self, written: Written, panel: Panel) -> tuple[str, Factor]:
        """``each(price)`` is named ``price``, with the alternatives as its levels."""
        inner = _inside_each(written)
        name = inner or written.name
        if name in self._factors and bool(inner) != (name in self._each):
            raise ValueError(f"`incidence` has both {name} and each({name}). Keep one of them.")
        if not inner:
            return super()._factor(written, panel)
        self._each.add(name)
        return name, parse_factor("each()", name, panel)

    def _find_levels(
        self, panel: Panel, values: dict[str, pd.Series], base: Any
    ) -> dict[str, str | None]:
        reference = super()._find_levels(panel, values, base)
        self._levels |= dict.fromkeys(self._each, self._alternatives)
        return reference | dict.fromkeys(self._each)

    def _values(self, cells: Cells) -> dict[str, pd.Series]:
        values = {k: f.values(cells) for k, f in self._factors.items() if k not in self._each}
        return values | {name: self._of_each(name, cells) for name in sorted(self._each)}

    def _written(self, name: str) -> str:
        return source_of([self._factors[name].written]).strip("{}")

    def _of_each(self, name: str, cells: Cells) -> pd.Series:
        """A value for every alternative, available or not, on each visit that offers any."""
        panel = cells.panel
        visits = cells.occasions.copy()
        visits[cells.occasions] = cells.mask.any(axis=1)
        place = pd.Index(map(text, panel.inside)).get_indexer(pd.Index(self._alternatives))
        cure = (
            f"each({name}) needs every alternative's value on every visit. Give it a row with one, "
            "such as its usual value, even where it is marked unavailable."
        )
        absent = (panel.row[visits][:, place] < 0) | (place < 0)
        if absent.any():
            visit, j = np.nonzero(absent)
            rows = panel.occasions[visits][visit].to_frame(index=False)
            rows["alternative"] = np.array(self._alternatives)[j]
            raise ValueError(f"`{name}` is missing at {name_rows(rows)}. {cure}")
        if len(panel.inside) > len(place):
            new = min({text(label) for label in panel.inside} - {*self._alternatives})
            raise ValueError(
                f"The model has not seen alternative '{new}', so each({name}) has no coefficient "
                "for it. Correct the label, or drop its rows."
            )
        every = Cells(cells.panel, visits, np.ones_like(panel.available), cure)
        values = self._factors[name].values(every)
        if not pd.api.types.is_float_dtype(values):
            raise ValueError(
                f"each({name}) needs numbers. For a dummy, write "
                f"each(I({self._written(name)} == ...))."
            )
        return pd.Series(values.to_numpy().reshape(-1, len(place))[:, place].ravel())

    def _array(self, cells: Cells, values: dict[str, pd.Series]) -> np.ndarray:
        offers = cells.mask.any(axis=1)
        visit = np.nonzero(cells.mask[offers])[0]
        first = np.flatnonzero(np.diff(visit, prepend=-1))
        arrays = {}
        for name, column in values.items():
            if name in self._each:
                arrays[name] = column.to_numpy().reshape(-1, len(self._alternatives))
                continue
            levels = self._levels.get(name)
            codes = level_codes(self.stage, name, column, levels, cells)
            if (varies := codes != codes[first][visit]).any():
                where = cells.panel.occasions[cells.occasions][offers]
                cure = "" if name == "alternative" else f"write each({self._written(name)}), or "
                raise ValueError(
                    f"In `incidence`, '{name}' differs between the alternatives at "
                    f"{name_occasions(where[np.unique(visit[varies])])}. A term there has one "
                    f"value per visit: {cure}move it to `utility`."
                )
            arrays[name] = (
                codes[first, None] if levels is None else np.eye(len(levels))[codes[first]]
            )

        design = np.zeros((len(offers), len(self.columns)))
        design[offers] = 1
        for k, each in enumerate(self.columns):
            for name, level in each.parts:
                coding = np.ones(1) if level is None else self._coding(each, name, level)
                design[offers, k] *= arrays[name] @ coding
        return design

    def _select(self, cells: Cells, array: np.ndarray, expendability: list[int]) -> np.ndarray:
        offers = cells.mask.any(axis=1, keepdims=True)
        candidates = [each._replace(is_cell=False) for each in self._candidates()]
        try:
            return identification.select(
                self.stage, TermArray.of(array), offers, candidates, expendability, False
            )
        except ValueError as error:
            if not self._each:
                raise
            raise ValueError(
                f"{error} To keep only part of an each(), add those alternatives' values as "
                "columns of the visit with `data.assign`, and name them instead."
            ) from None


def _inside_each(written: Written) -> str | None:
    match written.tree:
        case ast.Call(ast.Name("each"), [inner], []):
            return column_of(inner) if isinstance(inner, ast.Name) else ast.unparse(inner)
    return None


def incidence_and_utility(sources: Mapping[str, str], panel: Panel, base: Any) -> dict[str, Terms]:
    """The formulas of a model in which ``incidence`` takes the place of the outside option."""
    return {
        "incidence": Incidence(sources["incidence"], panel),
        "utility": Formula("utility", sources["utility"], panel, base, differences=True),
    }


def check_visits(panel: Panel, model: str) -> None:
    """Refuse data that such a model cannot describe."""
    declare = (
        "Declare it when you read the data, as in `ChoiceData.from_long(..., outside='none')`. A "
        "visit on which no row is chosen then counts as no purchase."
    )
    if panel.outside is None:
        raise ValueError(f"{model} needs a no-purchase option, and these data have none. {declare}")
    if len(panel.inside) < 2:
        raise ValueError(
            f"{model} needs two or more brands. For one, use MultinomialProbit or MultinomialLogit."
        )
    is_bought = panel.choice[panel.scored] < len(panel.inside)
    if panel.has_choices and is_bought.all():
        raise ValueError(
            f"The no-purchase option '{panel.outside}' is never chosen, so {model} cannot tell "
            f"when households buy. Add the visits without a purchase, or check the label. {declare}"
        )
    if not is_bought.any():
        raise ValueError(
            f"No brand is ever bought, so {model} cannot tell which is chosen. Check `choice=`."
        )
