"""A user's table, from a DataFrame or a file."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypedDict

import pandas as pd

from choicezoo.data.labels import find_column, fold
from choicezoo.data.reading import delimited, spelling, workbooks
from choicezoo.support.messages import check_flag, quoted, unknown

Source = pd.DataFrame | str | os.PathLike

_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as xlsx",
    b"\x1f\x8b": "compressed. Unpack it",
    b"$FL2": "an SPSS file. Read it with `pd.read_spss`",
}


class Reading(TypedDict, total=False):
    """The arguments that settle what a file leaves open."""

    decimal: str | None
    dayfirst: bool | None
    encoding: str | None
    sheet: str | None


@dataclass(frozen=True)
class Reader:
    """Reads tables, given a :class:`Reading`."""

    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"`decimal` must be '.' or ',', not {self.decimal!r}.")
        if self.dayfirst is not None:
            check_flag("dayfirst", self.dayfirst)

    def table(
        self, source: Source, labels: Collection[str], others: Collection[str] = ()
    ) -> pd.DataFrame:
        """The table, with the columns ``labels`` and ``others`` under just those names.

        In a file, the ``labels`` columns keep their text: 007 is not 7, and NA is a name.
        """
        wanted = [*labels, *others]
        if isinstance(source, pd.DataFrame):
            return _with_columns(source, wanted)
        if not isinstance(source, str | os.PathLike):
            raise TypeError(f"`source` must be a DataFrame or a path, not {type(source).__name__}.")
        cells, marks = self._cells(Path(source).expanduser(), labels, wanted)
        table = _with_columns(_without_blanks(cells), wanted)
        return spelling.read_columns(table, labels, self.decimal, marks)

    def _cells(
        self, path: Path, labels: Collection[str], wanted: Collection[str]
    ) -> tuple[pd.DataFrame, str]:
        """Also the delimiter, if there is one."""
        with path.open("rb") as file:
            start = file.read(16)
        for signature, what in _UNREADABLE.items():
            if start.startswith(signature):
                raise ValueError(f"{path} is {what} first.")
        if start.startswith(b"PK\x03\x04"):
            return workbooks.read_excel(path, wanted, self.sheet), ""
        if start.startswith(b"PAR1"):
            return workbooks.read_parquet(path), ""
        if start.startswith(b"<stata_dta>") or (
            path.suffix.lower() == ".dta" and b"\0" in start[:4]
        ):
            return workbooks.read_stata(path, labels), ""
        return delimited.read(path, labels, wanted, self.encoding, self.decimal)


def _with_columns(table: pd.DataFrame, wanted: Collection[str]) -> pd.DataFrame:
    lacking = {fold(name) for name in wanted} - {fold(name) for name in table.columns}
    table = table.reset_index([name for name in table.index.names if fold(name) in lacking])
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()].unique()
        raise ValueError(f"More than one column is named {quoted(twice)}. Rename or drop them.")
    names: Mapping[Any, str] = {find_column(name, table.columns): name for name in wanted}
    for name in names:
        if name not in table.columns:
            raise unknown("column", name, table.columns)
    if table.empty:
        raise ValueError("The table has no rows.")
    return table.rename(columns=names).reset_index(drop=True)


def _without_blanks(cells: pd.DataFrame) -> pd.DataFrame:
    """Empty rows go, and so do unnamed columns that are empty or just number the rows."""
    columns: list[Any] = [spelling.stripped(column) for _, column in cells.items()]
    filled = pd.DataFrame({k: column.notna() for k, column in enumerate(columns)})
    rows = filled.any(axis=1)
    kept: list[pd.Series] = []
    for k, column in enumerate(columns):
        column, name = column[rows], column.name
        name = spelling.tidy(name) if isinstance(name, str) else name
        is_index = not name and not kept and column.is_unique and len(column) > 1
        if filled[k].any() and not is_index:
            kept.append(column.rename(f"column {k + 1}" if name == "" else name))
        elif name:
            kept.append(column.rename(name))
    return pd.concat(kept, axis=1) if kept else pd.DataFrame()
