"""A user's table, from a DataFrame or a file."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypedDict

import narwhals.stable.v1 as nw
import numpy as np
import pandas as pd

from choicezoo.data.labels import find_column, fold
from choicezoo.data.reading import delimited, labelled, sources, spelling, workbooks
from choicezoo.data.reading.headers import with_one_header
from choicezoo.data.reading.strays import without_strays
from choicezoo.support.messages import check_flag, quoted, unknown

#: A table of pandas, polars or Arrow, or the path of a file, or a file object.
Source = Any
Names = Collection[str]
Table = pd.DataFrame
_R = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0", b"A\n2\n", b"A\n3\n")


class Reading(TypedDict, total=False):
    """The arguments that settle what a file leaves open."""

    decimal: str | None
    dayfirst: bool | None
    encoding: str | None
    sheet: str | None
    codes: Collection[str]
    time_order: str | None


@dataclass(frozen=True)
class Reader:
    """Reads tables, given a :class:`Reading`."""

    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    codes: Collection[str] = ()
    time_order: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"`decimal` must be '.' or ',', not {self.decimal!r}.")
        if self.dayfirst is not None:
            check_flag("dayfirst", self.dayfirst)
        if self.time_order not in (None, "labels", "rows"):
            raise unknown("value of `time_order`,", self.time_order, ["labels", "rows"])

    def table(self, source: Source, labels: Names, others: Names = (), maybe: Names = ()) -> Table:
        """The table, with the columns ``labels`` and ``others`` under just those names.

        In a file, the ``labels`` columns keep their text: 007 is not 7, and NA is a name. Those
        in ``maybe`` may be lacking.
        """
        table = self.cells(source, [*labels, *others], labels, maybe)
        if not sources.is_file(source):
            return table
        about, labels = table.attrs.pop("about"), [x for x in labels if x in table.columns]
        return spelling.read_columns(without_strays(table, labels), labels, self.decimal, about)

    def cells(self, source: Source, wanted: Names, labels: Names = (), maybe: Names = ()) -> Table:
        """As they are spelt. A file's ``attrs["about"]`` has its delimiter and its factors."""
        if not sources.is_file(source):
            return _with_columns(_as_pandas(source), wanted, maybe)
        with sources.plain(source, self.sheet) as file:
            cells, mark = self._typed(file, wanted), ""
            if cells is None:
                form = file.encoding(self.encoding), self.decimal != ","
                cells, mark = delimited.read(file, labels or wanted, wanted, *form)
        table = _with_columns(_without_blanks(cells), wanted, maybe)
        table.attrs = {"about": (mark, set(map(fold, cells.select_dtypes("category"))))}
        return table

    def _typed(self, file: sources.Plain, wanted: Collection[str]) -> pd.DataFrame | None:
        """None if its first bytes are those of no format that we know."""
        start = file.start()
        if start.startswith(sources.ZIP):
            return workbooks.read_excel(file, wanted, self.sheet)
        if start.startswith((b"PAR1", b"ARROW1", b"FEA1")):
            with file.read_as("Parquet or Feather"):
                table = (pd.read_parquet if start.startswith(b"P") else pd.read_feather)(file.path)
            table = with_one_header(table)
            return table.reset_index([x for x in table.index.names if x and x not in table])
        if start.startswith((b"$FL2", b"$FL3")):
            coded = labelled.read_spss(file)
        elif start.startswith(_R):
            coded = labelled.read_r(file, wanted, self.sheet)
        elif re.match(rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01", start):
            coded = labelled.read_stata(file)
        else:
            return None
        return labelled.with_labels(coded, self.codes)


def _as_pandas(source: Any) -> pd.DataFrame:
    """A table of any library that narwhals knows."""
    if isinstance(source, pd.DataFrame):
        return with_one_header(source)
    table = nw.from_native(source, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    if not isinstance(table, nw.DataFrame):
        raise TypeError(f"`source` must be a DataFrame or a path, not {type(source).__name__}.")
    return table.to_pandas()


def _with_columns(table: pd.DataFrame, wanted: Collection[str], maybe: Names) -> pd.DataFrame:
    lacking = {fold(name) for name in wanted} - {fold(name) for name in table.columns}
    table = table.reset_index([name for name in table.index.names if fold(name) in lacking])
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()].unique()
        raise ValueError(f"More than one column is named {quoted(twice)}. Rename or drop them.")
    names: Mapping[Any, str] = {find_column(name, table.columns): name for name in wanted}
    for name in names:
        if name not in table.columns and name not in maybe:
            raise unknown("column", name, table.columns)
    if table.empty:
        raise ValueError("The table has no rows.")
    return table.rename(columns=names).reset_index(drop=True)


def _without_blanks(cells: pd.DataFrame) -> pd.DataFrame:
    """Empty rows go, and so do unnamed columns that are empty or just number the rows."""
    columns: list[Any] = [spelling.stripped(column) for _, column in cells.items()]
    rows = np.any([column.notna() for column in columns], axis=0)
    kept: list[pd.Series] = []
    for k, column in enumerate(x[rows] for x in columns):
        name = spelling.tidy(column.name) if isinstance(column.name, str) else column.name
        is_index = not kept and column.is_unique and len(column) > 1
        if name != "" or (column.notna().any() and not is_index):
            kept.append(column.rename(f"column {k + 1}" if name == "" else name))
    return pd.concat(kept, axis=1) if kept else pd.DataFrame()
