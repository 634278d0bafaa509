"""Files whose cells have types: xlsx, Parquet and Stata."""

import contextlib
from collections.abc import Collection, Iterator
from pathlib import Path

import pandas as pd

from choicezoo.data.labels import fold
from choicezoo.data.reading.delimited import find_header
from choicezoo.support.messages import quoted, unknown, warn


def read_excel(path: Path, wanted: Collection[str], sheet: str | None) -> pd.DataFrame:
    """The cells under the header, in the one sheet that has the ``wanted`` columns."""
    with _reading(path, "an xlsx workbook"), path.open("rb") as file:
        sheets = pd.read_excel(
            file, None, header=None, dtype=object, keep_default_na=False, engine="openpyxl"
        )
    if sheet is not None and sheet not in sheets:
        raise unknown("sheet", sheet, sheets)
    found = {
        name: find_header(cells.head(300).to_numpy(), wanted)
        for name, cells in sheets.items()
        if sheet in (None, name)
    }
    if len(fitting := [name for name in found if found[name][0] == len(set(wanted))]) > 1:
        raise ValueError(f"Sheets {quoted(fitting)} of {path} all fit. Name one with `sheet=`.")
    best = max(found, key=found.__getitem__)
    cells = sheets[best]
    (_, count, place) = found[best]
    if not count:
        raise ValueError(f"{path} holds no table.")
    return cells.iloc[place + 1 :].set_axis([str(name) for name in cells.iloc[place]], axis=1)


def read_parquet(path: Path) -> pd.DataFrame:
    with _reading(path, "Parquet"):
        table = pd.read_parquet(path)
    return table.reset_index([name for name in table.index.names if name and name not in table])


def read_stata(path: Path, labels: Collection[str]) -> pd.DataFrame:
    """Value labels replace a column's numbers if all have one, or if it is among ``labels``."""
    with _reading(path, "a Stata file"):
        table, numbers = (pd.read_stata(path, convert_categoricals=x) for x in (True, False))
    for name in table.select_dtypes("category"):
        levels = table[name].cat.remove_unused_categories().cat.categories
        words = [each for each in levels if isinstance(each, str)]
        if len(words) < len(levels) and fold(name) not in map(fold, labels):
            table[name] = numbers[name]
            if words:
                warn(
                    f"In column '{name}' of {path}, only some values have a label: "
                    f"{quoted(words)}. It is read as numbers. If those values mean missing, recode "
                    f"them. For a dummy per value, write C({name})."
                )
    for name in table.select_dtypes("float32"):  # its 1.1 would widen to 1.10000002
        table[name] = table[name].to_numpy().astype(str).astype(float)
    return table


@contextlib.contextmanager
def _reading(path: Path, kind: str) -> Iterator[None]:
    try:
        yield
    except ImportError as error:
        raise ImportError(f"To read {path}, run: pip install 'choicezoo[files]'") from error
    except Exception as error:  # each library has errors of its own
        raise ValueError(f"{path} cannot be read as {kind} ({error}). Export it again.") from error
