"""Files whose cells have types: xlsx, Parquet, Feather, and those of Stata, SPSS and R."""

import contextlib
import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.labels import fold
from choicezoo.data.reading.headers import find_header, joined, whole_header
from choicezoo.data.reading.sources import Plain
from choicezoo.support.messages import quoted, unknown, warn


def read_excel(source: Plain, wanted: Collection[str], sheet: str | None) -> pd.DataFrame:
    """The cells under the header, in the one sheet that has the ``wanted`` columns."""
    with _reading(source, "an xlsx workbook"), source.path.open("rb") as file:
        sheets = pd.read_excel(
            file, None, header=None, dtype=object, keep_default_na=False, engine="openpyxl"
        )
    found = {name: find_header(x.head(300).to_numpy(), wanted) for name, x in sheets.items()}
    best = _best_sheet(source, found, wanted, sheet)
    cells: Any = sheets[best]
    header, first = whole_header(cells.head(303).to_numpy().tolist(), found[best][2], wanted)
    for column, top, end in _merged_down(source, best):
        if top >= first and column < cells.shape[1] and top < len(cells):
            cells.iloc[top:end, column] = cells.iat[top, column]
    return cells.iloc[first:].set_axis(header, axis=1)


def _merged_down(source: Plain, sheet: str) -> list[tuple[int, int, int]]:
    """The column, first row and end of each tall cell. Only its first row stores its value."""
    import openpyxl

    with zipfile.ZipFile(source.path) as parts:  # far quicker than to load the workbook again
        names = [name for name in parts.namelist() if "worksheets/" in name]
        if not any(b"mergeCell " in parts.read(name) for name in names):
            return []
    with source.path.open("rb") as file:
        ranges = openpyxl.load_workbook(file)[sheet].merged_cells.ranges
    return [(x.min_col - 1, x.min_row - 1, x.max_row) for x in ranges if x.min_col == x.max_col]


def _best_sheet(
    source: Plain, found: Mapping[str, tuple], wanted: Collection[str], sheet: str | None
) -> str:
    """``found`` has what ``find_header`` gives for each."""
    if sheet is not None and sheet not in found:
        raise unknown("sheet", sheet, found)
    names = [name for name in found if sheet in (None, name) and found[name][1]]
    if not names:
        raise ValueError(f"{source} holds no table.")
    if len(fitting := [name for name in names if found[name][0] == len(set(wanted))]) > 1:
        raise ValueError(f"Sheets {quoted(fitting)} of {source} all fit. Name one with `sheet=`.")
    return max(names, key=found.__getitem__)


def read_arrow(source: Plain, kind: str) -> pd.DataFrame:
    with _reading(source, kind):
        table = (pd.read_parquet if kind == "Parquet" else pd.read_feather)(source.path)
    table = with_one_header(table)
    return table.reset_index([name for name in table.index.names if name and name not in table])


def with_one_header(table: pd.DataFrame) -> pd.DataFrame:
    """A pivot table has a level of variables, and one of alternatives."""
    if not isinstance(table.columns, pd.MultiIndex):
        return table
    return table.set_axis([joined(parts) for parts in table.columns], axis=1)


def read_stata(source: Plain, labels: Collection[str]) -> pd.DataFrame:
    with _reading(source, "a Stata file"):
        table, numbers = (pd.read_stata(source.path, convert_categoricals=x) for x in (True, False))
    table = _labelled(source, table, numbers, labels)
    for name in table.select_dtypes("float32"):  # its 1.1 would widen to 1.10000002
        table[name] = table[name].to_numpy().astype(str).astype(float)
    return table


def read_spss(source: Plain, labels: Collection[str]) -> pd.DataFrame:
    with _reading(source, "an SPSS file"):
        import pyreadstat

        numbers, about = pyreadstat.read_sav(str(source.path))
        table = pyreadstat.set_value_labels(numbers, about, formats_as_ordered_category=True)
    return _labelled(source, table, numbers, labels)


def _labelled(
    source: Plain, table: pd.DataFrame, numbers: pd.DataFrame, labels: Collection[str]
) -> pd.DataFrame:
    """Value labels replace a column's numbers if all have one, or if it is among ``labels``."""
    for name in table.select_dtypes("category"):
        table[name] = table[name].cat.remove_unused_categories()
        levels = table[name].cat.categories
        words = [each for each in levels if isinstance(each, str)]
        if len(words) < len(levels) and fold(name) not in map(fold, labels):
            table[name] = numbers[name]
            if words:
                warn(
                    f"In column '{name}' of {source}, only some values have a label: "
                    f"{quoted(words)}. It is read as numbers. If those values mean missing, recode "
                    f"them. For a dummy per value, write C({name})."
                )
    return table


def read_r(source: Plain, wanted: Collection[str], sheet: str | None) -> pd.DataFrame:
    """An .rds file holds one object. Those of an .rda file count as its sheets."""
    with _reading(source, "an R file"), warnings.catch_warnings(action="ignore"):
        import rdata  # which warns of each class that it reads as a plain data frame

        is_named = source.start().startswith(b"RD")
        parsed = rdata.parser.parse_file(source.path, extension=".rda" if is_named else ".rds")
        kinds = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": _r_days, "POSIXct": _r_seconds}
        objects = rdata.conversion.convert(parsed, kinds, default_encoding="utf-8")
    tables = {str(k): _r_table(x) for k, x in (objects if is_named else {"": objects}).items()}
    found = {name: find_header([list(table)], wanted) for name, table in tables.items()}
    return tables[_best_sheet(source, found, wanted, sheet)]


def _r_days(values: Any, _: Any) -> Any:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(values, float), np.nan), unit="D")


def _r_seconds(values: Any, _: Any) -> Any:
    return pd.to_datetime(np.ma.filled(np.ma.asarray(values, float), np.nan), unit="s")


def _r_table(value: Any) -> pd.DataFrame:
    """Empty, unless it is a data frame or a matrix."""
    if getattr(value, "ndim", 0) != 2:
        return pd.DataFrame()
    if not isinstance(value, pd.DataFrame):
        names = value[value.dims[1]].to_numpy() if hasattr(value, "dims") else [""] * value.shape[1]
        names = [x if isinstance(x, str) and x else f"column {k + 1}" for k, x in enumerate(names)]
        value = pd.DataFrame(np.asarray(value), columns=names)
    table = value.rename(columns=str).reset_index(drop=True)
    for name, column in table.items():  # pandas' nullable types stand for R's integers and flags
        if pd.api.types.is_extension_array_dtype(column) and column.dtype.kind in "biuf":
            table[name] = column.astype(float if column.hasnans else column.dtype.numpy_dtype)
    return table


@contextlib.contextmanager
def _reading(source: Plain, kind: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ImportError(f"To read {source}, run: pip install 'choicezoo[files]'") from error
    except Exception as error:  # each library has errors of its own
        message = f"{source} cannot be read as {kind} ({error}). Export it again."
        raise ValueError(message) from error
