"""A user's table, from a DataFrame or a file."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

import narwhals.stable.v1 as nw
import pandas as pd

from choicezoo.data.labels import find_column, fold
from choicezoo.data.reading import delimited, sources, spelling, workbooks
from choicezoo.data.reading.strays import without_strays
from choicezoo.support.messages import check_flag, quoted, unknown

#: A table of pandas, polars or Arrow, or the path of a file, or a file object.
Source = Any
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file. Save it as xlsx",
    b"%PDF-": "a PDF, which is a binary file. Export its table",
}
_R = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")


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
        if not sources.is_file(source):
            return _with_columns(as_pandas(source), wanted)
        cells, marks = self.cells(source, labels, wanted)
        table = without_strays(_with_columns(cells, wanted), labels)
        return spelling.read_columns(table, labels, self.decimal, marks)

    def cells(
        self, source: Source, labels: Collection[str] = (), wanted: Collection[str] = ()
    ) -> tuple[pd.DataFrame, str]:
        """A file's cells as they are spelt, and its delimiter, if it has one."""
        with sources.plain(source, self.sheet) as file:
            if (cells := self._typed(file, labels, wanted)) is not None:
                return _without_blanks(cells), ""
            cells, mark = delimited.read(file, labels, wanted, self.encoding, self.decimal)
        return _without_blanks(cells), mark

    def _typed(
        self, file: sources.Plain, labels: Collection[str], wanted: Collection[str]
    ) -> pd.DataFrame | None:
        """None if its first bytes are those of no format that we know."""
        start = file.start()
        for signature, what in _UNREADABLE.items():
            if start.startswith(signature):
                raise ValueError(f"{file} is {what} first.")
        if start.startswith(sources.ZIP):
            return workbooks.read_excel(file, wanted, self.sheet)
        if start.startswith((b"PAR1", b"ARROW1", b"FEA1")):
            return workbooks.read_arrow(file, "Parquet" if start.startswith(b"P") else "Feather")
        if start.startswith((b"$FL2", b"$FL3")):
            return workbooks.read_spss(file, labels)
        if start.startswith(_R):
            return workbooks.read_r(file, wanted, self.sheet)
        is_old_stata = re.match(rb"[\x66-\x73][\x00-\x02]\x01", start)
        if start.startswith(b"<stata_dta>") or is_old_stata:
            return workbooks.read_stata(file, labels)
        return None


def as_pandas(source: Any) -> pd.DataFrame:
    """A table of any library that narwhals knows."""
    if isinstance(source, pd.DataFrame):
        return workbooks.with_one_header(source)
    table = nw.from_native(source, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        raise TypeError(
            "`source` must be a DataFrame or a path, or else a file object or a table of polars "
            f"or Arrow, not {type(source).__name__}."
        )
    return table.to_pandas()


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
