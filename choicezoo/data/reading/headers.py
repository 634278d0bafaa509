"""Which of a file's rows name its columns, and which column is meant."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import pandas as pd

from choicezoo.data.labels import find_column, fold, text
from choicezoo.support.messages import listing, quoted, unknown


def squeezed(name: Any) -> str:
    """Its letters and digits."""
    return re.sub(r"[\W_]", "", fold(name))


def one_of(table: pd.DataFrame, pattern: str, argument: str, given: str | None) -> str:
    """The column that the user gave, or else the only one whose squeezed name fits."""
    if given is not None:
        if (name := find_column(given, table.columns)) not in table.columns:
            raise unknown("column", given, table.columns)
        return name
    names = [name for name in table.columns if re.fullmatch(pattern, squeezed(name))]
    if len(names) != 1:
        raise ValueError(
            f"It is not clear which of {quoted(names or table.columns)} holds the {argument}. "
            f"Name it with `{argument}=`."
        )
    return names[0]


def check_ids(table: pd.DataFrame, name: str) -> None:
    if (is_odd := table[name].isna() | table[name].duplicated()).any():
        raise ValueError(
            f"Column '{name}' is empty or repeats an id in row "
            f"{listing(table.index[is_odd], is_odd.sum())}. Name a column of ids with `household=`."
        )


def find_header(rows: Iterable[Sequence[Any]], wanted: Collection[str]) -> tuple[int, int, int]:
    """The first row with the most ``wanted`` names, or else cells: those counts, and its place."""
    names = {fold(name) for name in wanted}
    best = (0, 0, 0)
    for place, row in enumerate(rows):
        cells = [fold(cell) for cell in row if fold(cell)]
        counts = len(names.intersection(cells)), len(cells)
        if counts > best[:2]:
            best = (*counts, place)
        if counts[0] == len(names) and counts[1] > (not names):  # one cell alone is a title
            break
    return best


def joined(parts: Iterable[Any]) -> str:
    """One name for a column that has a variable in one row, and an alternative in another."""
    return ".".join(x for x in map(text, parts) if x.strip() and not x.startswith("Unnamed: "))


def with_one_header(table: pd.DataFrame) -> pd.DataFrame:
    """A pivot table has a level of variables, and one of alternatives."""
    if not isinstance(table.columns, pd.MultiIndex):
        return table
    return table.set_axis([joined(parts) for parts in table.columns], axis=1)


def whole_header(
    rows: Sequence[Sequence[Any]], place: int, wanted: Collection[str]
) -> tuple[list[str], int]:
    """The columns' names, and the place of the first row under them.

    A header may take two rows, or three as pandas writes a pivot table. It is read so only if the
    row at ``place`` will not do alone.
    """
    keys = {fold(name) for name in wanted}
    own = [text(cell) for cell in rows[place]]
    filled = [fold(cell) for cell in own if fold(cell)]
    below = [*map(fold, rows[place + 1]), *[""] * len(own)] if place + 1 < len(rows) else []
    has_no_keys = bool(below) and not any(below[k] for k, x in enumerate(own) if fold(x) in keys)
    is_spanned = has_no_keys and any(b and not fold(a) for a, b in zip(own, below, strict=False))
    if keys and (is_spanned or len(set(filled)) < len(filled) or not keys <= set(filled)):
        for first, count in ((place, 3), (place - 2, 3), (place, 2), (place - 1, 2)):
            is_within = 0 <= first <= len(rows) - count
            if is_within and (names := _merged(rows[first : first + count], keys)):
                return names, first + count
    return own, place + 1


def _merged(rows: Sequence[Sequence[Any]], keys: set[str]) -> list[str] | None:
    """None unless each key stands alone in its column, and all the names then differ."""
    width = max(map(len, rows))
    top, second, *rest = ([*map(text, row), *[""] * (width - len(row))] for row in rows)
    index = [fold(cell) for cell in (rest[0] if rest else ()) if fold(cell)]
    is_index = keys.intersection(index) and not any(map(fold, top[1 : len(index) - 1]))
    if rest and not (is_index and len(index) < width and all(map(fold, rest[0][: len(index)]))):
        return None
    names, spanning = [], ""
    for k in range(width):
        if k < len(index):  # the index's name. Above it may be those of the levels.
            names.append(rest[0][k])
        elif fold(second[k]) in keys and not fold(top[k]):
            names.append(second[k])
        else:  # a merged cell has its text in its first column only
            spanning = top[k] if fold(top[k]) or not fold(second[k]) else spanning
            names.append(joined([spanning, second[k]]))
    filled = [fold(name) for name in names if name]
    return names if keys <= set(filled) and len(set(filled)) == len(filled) else None
