"""A user's table, from a DataFrame or a delimited text file."""

import codecs
import csv
import io
import os
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from choicezoo.messages import quoted, unknown

Source = pd.DataFrame | str | os.PathLike

_MISSING = {"", "na", "n/a", "nan", "null", "."}


def read_table(source: Source, labels: Collection[str], others: Collection[str]) -> pd.DataFrame:
    """The table, which must have the columns ``labels`` and ``others``.

    In a file, the ``labels`` columns keep their text: 007 is not 7, and NA is a name.
    """
    if isinstance(source, pd.DataFrame):
        wanted = {*labels, *others} - set(source.columns)
        table = source.reset_index([name for name in source.index.names if name in wanted])
        table = table.reset_index(drop=True)
    elif isinstance(source, str | os.PathLike):
        table = _read_text(Path(source).expanduser())
    else:
        raise TypeError(f"`source` must be a DataFrame or a path, not {type(source).__name__}.")

    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()].unique()
        raise ValueError(f"More than one column is named {quoted(twice)}. Rename or drop them.")
    for name in [*labels, *others]:
        if name not in table.columns:
            raise unknown("column", name, table.columns)
    if table.empty:
        raise ValueError("The table has no rows.")
    if isinstance(source, pd.DataFrame):
        return table
    return pd.DataFrame(
        {name: (_labels if name in labels else _values)(table[name]) for name in table.columns}
    )


def _read_text(path: Path) -> pd.DataFrame:
    cure = "Read it with pandas, and pass the DataFrame."
    raw = path.read_bytes()
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        content = raw.decode("utf-16" if utf16 else "utf-8-sig").lstrip("\r\n")
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not text in UTF-8 or UTF-16. {cure}") from None
    header = content.partition("\n")[0]
    try:
        cells = pd.read_csv(
            io.StringIO(content),
            sep=max(",;\t|", key=header.count),
            header=None,
            dtype=str,
            keep_default_na=False,
            skipinitialspace=True,
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError, csv.Error) as error:
        raise ValueError(
            f"{path} is not a table with a header on its first line ({str(error).strip()}). {cure}"
        ) from None
    cells = cells.fillna("").apply(lambda column: column.str.strip())
    filled = cells != ""
    cells = cells.loc[filled.any(axis=1), filled.any(axis=0)]
    if cells.empty:
        raise ValueError(f"{path} holds no table.")
    return cells.iloc[1:].set_axis(cells.iloc[0].tolist(), axis=1).reset_index(drop=True)


def _labels(column: pd.Series) -> pd.Series:
    if column.str.fullmatch(r"0|-?[1-9]\d{0,17}").all():
        return column.astype("int64")
    return column.mask(column == "")


def _values(column: pd.Series) -> pd.Series:
    folded = column.str.casefold()
    if folded.isin(["true", "false"]).all():
        return folded == "true"
    try:
        return pd.to_numeric(column.mask(folded.isin(_MISSING)))
    except ValueError:
        return column.mask(column == "")
