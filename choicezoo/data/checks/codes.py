"""Numbers that look like a code for "missing", such as a price of 9999."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from choicezoo.data.checks.outliers import beyond_a_gap
from choicezoo.data.formulas.cells import Cells
from choicezoo.data.labels import text
from choicezoo.data.panel import Panel, name_rows
from choicezoo.support.messages import listing, warn

_NINES = re.compile(r"-?9+[5-9](\.9+)?|-9")
_MANY_VALUES = 5  # fewer may be the levels of an experiment, however uneven
_SURPRISING = 5  # choices expected of some rows, at equal shares, that got none


def warn_of_codes(panel: Panel, columns: Iterable[str]) -> None:
    """``columns`` are those that a model reads, through whatever term."""
    cells = Cells(panel, panel.scored)
    is_chosen = cells.pick(np.arange(len(panel.alternatives)) == panel.choice[:, None]).to_numpy()
    chance = cells.pick(1 / panel.available.sum(axis=1, keepdims=True)).to_numpy()
    for name in sorted(set(map(panel.column_name, columns)) - set(panel.roles)):
        column = cells.rows[name].infer_objects()
        if not pd.api.types.is_numeric_dtype(column):
            continue
        values = column.to_numpy(float, na_value=np.nan)
        if (rows := np.isin(values, list(_codes(values, is_chosen, chance)))).any():
            found = np.unique(values[rows])
            value = f"'{name}' is {listing(map(text, found), len(found))}"
            where = name_rows(cells.rows[rows])
            fault = f"Column {value} at {where}"
            if not is_chosen[rows].any():
                fault = f"In these data, nothing is ever chosen where {value}: at {where}"
            warn(
                f"{fault}. That looks like a slip, or a code for "
                '"missing" or "out of stock", which would distort the coefficients. If so, correct '
                "the values, or mark those rows with `available=`."
            )


def _codes(values: np.ndarray, is_chosen: np.ndarray, chance: np.ndarray) -> Iterator[float]:
    distinct = np.unique(values)
    if len(distinct) < 3:
        return
    is_measure = len(distinct) >= _MANY_VALUES

    def is_shunned(value: float) -> bool:
        rows = values == value
        return not is_chosen[rows].any() and chance[rows].sum() > _SURPRISING

    far = np.unique(values[beyond_a_gap(values)])
    yield from (x for x in far if is_measure or _NINES.fullmatch(text(x)) or is_shunned(x))
    if 0 in distinct and is_shunned(0):
        yield 0

    rest = np.setdiff1d(distinct, far)
    if len(rest) < 3:
        return
    lowest = rest[0]
    highest = rest[-1]
    stands_apart = highest - rest[-2] > rest[-2] - lowest
    is_unchosen = not is_chosen[values == highest].any()
    if _NINES.fullmatch(text(highest)) and is_measure and stands_apart and is_unchosen:
        yield highest
    if (lowest == -1 or _NINES.fullmatch(text(lowest))) and lowest < 0 <= rest[1]:
        is_on_a_grid = np.isclose(rest[1] - lowest, rest[2] - rest[1])  # as in −1, 0, 1
        if not is_on_a_grid or is_shunned(lowest):
            yield lowest
