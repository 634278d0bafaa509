"""The formula of whether to buy, whose terms have one value per visit."""

import ast
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.formulas import identification
from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.factors import Factor
from choicezoo.data.formulas.formula import Formula, level_codes, parse_factor
from choicezoo.data.formulas.syntax import Written, column_of
from choicezoo.data.labels import text
from choicezoo.data.panel import name_occasions, name_rows


class Incidence(Formula):
    """An intercept, columns that describe the visit, and ``each(x)``: every alternative's x.

    Its array is (occasion, column), with zeros where nothing is on offer.
    """

    def __init__(self, source: str, data: ChoiceData) -> None:
        self._alternatives = [text(label) for label in data._panel.inside]
        self._data = data
        self._each = set[str]()
        super().__init__("incidence", source, data, None, differences=False, intercept=True)

    def _factor(self, written: Written) -> tuple[str, Factor]:
        """``each(price)`` is named ``price``, with the alternatives as its levels."""
        inner = _inside_each(written)
        name = inner or written.name
        if name in self._factors and bool(inner) != (name in self._each):
            raise ValueError(f"`incidence` has both {name} and each({name}). Keep one of them.")
        if not inner:
            return super()._factor(written)
        self._each.add(name)
        return name, parse_factor("each()", name, self._data)

    def _find_levels(
        self, data: ChoiceData, values: dict[str, pd.Series], base: Any
    ) -> dict[str, str | None]:
        reference = super()._find_levels(data, values, base)
        self._levels |= dict.fromkeys(self._each, self._alternatives)
        return reference | dict.fromkeys(self._each)

    def _values(self, cells: Cells) -> dict[str, pd.Series]:
        values = {k: f.values(cells) for k, f in self._factors.items() if k not in self._each}
        return values | {name: self._of_each(name, cells) for name in sorted(self._each)}

    def _of_each(self, name: str, cells: Cells) -> pd.Series:
        """A value for every alternative, available or not, on each visit that offers any."""
        panel = cells.data._panel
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
        every = Cells(cells.data, visits, np.ones_like(panel.available), cure)
        values = self._factors[name].values(every)
        if not pd.api.types.is_float_dtype(values):
            raise ValueError(
                f"each({name}) needs numbers. For a dummy, write each(I({name} == ...))."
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
                where = cells.data._panel.occasions[cells.occasions][offers]
                cure = "" if name == "alternative" else f"write each({name}), or "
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
                at = 0 if level is None else self._levels[name].index(level)
                design[offers, k] *= arrays[name][:, at]
        return design

    def _select(self, cells: Cells, array: np.ndarray, expendability: list[int]) -> np.ndarray:
        offers = cells.mask.any(axis=1, keepdims=True)
        try:
            return identification.select(
                self.stage, array[:, None], offers, self.labels, expendability, False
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
