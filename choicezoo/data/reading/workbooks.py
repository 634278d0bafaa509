"""Workbooks of Excel, and which of a file's several tables is meant."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from choicezoo.data.reading.headers import find_header, whole_header
from choicezoo.data.reading.sources import Plain
from choicezoo.support import limits
from choicezoo.support.messages import quoted, unknown
from choicezoo.support.private.of_openpyxl import merged_down

_MOST_CELLS = 100_000_000  # from a sheet's first cell to its last, filled or not


def read_excel(source: Plain, wanted: Collection[str], sheet: str | None) -> pd.DataFrame:
    """The cells under the header, in the one sheet that has the ``wanted`` columns."""
    with source.read_as("an xlsx workbook"), source.path.open("rb") as file:
        import openpyxl

        pages = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        sheets = {x.title: _cells(x, source) if sheet in (None, x.title) else None for x in pages}
    tops = {k: x.head(303).to_numpy().tolist() for k, x in sheets.items() if x is not None}
    found = {name: find_header(tops.get(name, []), wanted) for name in sheets}
    best = best_sheet(source, found, sheet)
    header, first = whole_header(tops[best], found[best][2], wanted)
    cells: Any = sheets[best]
    for column, top, last in cells.attrs.pop("merged"):  # only the first row stores the value
        if top in cells.index[first:] and column in cells:
            cells.loc[top:last, column] = cells.at[top, column]
    return cells.iloc[first:].set_axis(header, axis=1)


def _cells(page: Any, source: Plain) -> pd.DataFrame:
    """The rows that hold anything, by their numbers."""
    from openpyxl.utils import column_index_from_string, get_column_letter

    page.reset_dimensions()  # what it states may be far too large, or too small
    rows, width = {}, 0
    for number, row in enumerate(page.values, 1):
        if row.count(None) < len(row):
            rows[number] = row[: max(k for k, x in enumerate(row) if x is not None) + 1]
            width = max(width, len(rows[number]))
            if number * width > _MOST_CELLS:
                raise limits.TooLarge(
                    f"Sheet '{page.title}' of {source} reaches {get_column_letter(width)}{number}, "
                    f"and may span {_MOST_CELLS:,} cells. Delete any stray cell, or save it as CSV."
                )
    limits.check_memory(50 * len(rows) * width, f"Sheet '{page.title}'", "Save it as CSV.")
    padded = [[*row, *[None] * (width - len(row))] for row in rows.values()]
    cells = pd.DataFrame(padded, list(rows), dtype=object)
    cells = cells.where(cells.notna(), "")
    cells.attrs["merged"] = [
        (column_index_from_string(letters) - 1, top, last)
        for letters, top, last in merged_down(page)
    ]
    return cells


def best_sheet(source: Plain, found: Mapping[str, tuple], sheet: str | None) -> str:
    """``found`` has what ``find_header`` gives for each."""
    if sheet is not None and sheet not in found:
        raise unknown("sheet", sheet, found)
    fits = {name: x[0] for name, x in found.items() if sheet in (None, name) and x[1]}
    if not fits:
        raise ValueError(f"{source} holds no table.")
    if len(best := [name for name in fits if fits[name] == max(fits.values())]) > 1:
        raise ValueError(f"Sheets {quoted(best)} of {source} fit alike. Name one with `sheet=`.")
    return best[0]
