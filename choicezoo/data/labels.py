"""Cell values as labels, as yes or no, and as points in time."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.support.messages import quoted

_YES_NO = dict.fromkeys(["1", "1.0", "true", "wahr", "vrai", "yes", "y", "t"], 1.0) | dict.fromkeys(
    ["0", "0.0", "false", "falsch", "faux", "no", "n", "f"], 0.0
)
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")
_NUMBERED = re.compile(r"(\D*)(\d+)")
_IN_A_YEAR = re.compile(r"(\d{4})([-/_ ]*(?:w|wk|week|q|m|p|-|/|_)[-_ ]*)(\d{1,3})", re.IGNORECASE)
_YEAR_LAST = re.compile(r"((?:w|wk|week|kw|q|m|p)[-_ ]*)(\d{1,2})[-/_ ,.']+(\d{4})", re.IGNORECASE)
#: The level of an attribute that a conjoint task left out.
NOT_SHOWN = "not shown"
ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ].+)?)?")


def text(label: Any) -> str:
    """A label's text, by which labels are matched. 1, 1.0 and "1" are one label."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def fold(label: Any) -> str:
    """Its text, whatever its letter case and spaces."""
    return " ".join(text(label).split()).casefold()


def find_column(name: Any, columns: Collection[Any]) -> Any:
    """The column of that name, or else the only one that differs in case alone. Or ``name``."""
    alike = [] if name in columns else [each for each in columns if fold(each) == fold(name)]
    return alike[0] if len(alike) == 1 else name


def texts(column: pd.Series) -> np.ndarray:
    """Each cell's ``text``, and None where it is missing."""
    codes, values = pd.factorize(column)
    return np.array([*map(text, values), None], dtype=object)[codes]


def yes_no(column: pd.Series) -> np.ndarray:
    """1 for yes, 0 for no, NaN where missing, and −1 for anything else."""
    codes, values = pd.factorize(column)
    meanings = [_YES_NO.get(text(value).strip().casefold(), -1.0) for value in values]
    return np.array([*meanings, np.nan])[codes]


def sorted_labels(column: pd.Series) -> list[Any]:
    """Distinct labels: in category order, or else numbers by size and then text."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories().cat.categories.tolist()
    labels = sorted(column.dropna().drop_duplicates().tolist(), key=_label_order)
    spellings = pd.Series([text(label).strip() for label in labels])
    if spellings.duplicated().any():
        twins = [repr(labels[i]) for i in np.flatnonzero(spellings.duplicated(keep=False))]
        raise ValueError(
            f"Column '{column.name}' spells a label in more than one way: {', '.join(twins[:4])}. "
            "Spell each the same way throughout, as with `.astype(str).str.strip()`."
        )
    return labels


def _label_order(label: Any) -> tuple[int, float, str]:
    name = text(label)
    return (0, float(name), name) if _NUMBER.fullmatch(name) else (1, 0.0, name)


class UnclearOrder(ValueError):
    """Labels that say nothing clear of time."""


def sorted_times(column: pd.Series) -> list[Any]:
    """Distinct occasions in time order. Text is never sorted as text, as history depends on it."""
    labels = sorted_labels(column)
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        return labels
    if not any(isinstance(label, str) for label in labels):
        return sorted(labels)
    names = [text(label).strip() for label in labels]
    if (times := _read_times(names)) is None:
        shapes = pd.Series(names).str.replace(r"\d+", "0", regex=True)
        odd_first = np.argsort(shapes.map(shapes.value_counts()).to_numpy(), kind="stable")
        raise UnclearOrder(
            f"The time order of the occasions in column '{column.name}' is not clear: "
            f"{quoted(names[k] for k in odd_first[:4])}. Give numbers, dates (convert text with "
            "`pd.to_datetime`, stating its format), or an ordered categorical. If these are "
            "households, swap `household=` and `occasion=`."
        )
    return [labels[i] for i in np.argsort(times)]


def sorted_occasions(column: pd.Series) -> tuple[list[Any], str | None]:
    """In time order, or else by their words and numbers, with the reason why."""

    def parts(label: Any) -> tuple[list[Any], str]:
        pieces = re.split(r"(\d+)", text(label))
        return [int(x) if k % 2 else x for k, x in enumerate(pieces)], text(label)

    try:
        return sorted_times(column), None
    except UnclearOrder as error:
        return sorted(sorted_labels(column), key=parts), str(error)


def _read_times(names: list[str]) -> pd.Index | None:
    """Distinct numbers or dates, if the texts are clearly one or the other."""
    numbered = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    times: pd.Index
    if all(_NUMBER.fullmatch(name) for name in names):
        times = pd.Index([float(name) for name in names])
    elif len(numbered) == len(names) and len({fold(match[1]) for match in numbered}) == 1:
        times = pd.Index([int(match[2]) for match in numbered])
    else:
        dates = [name if ISO_DATE.fullmatch(name) else "" for name in names]
        times = pd.to_datetime(dates, format="ISO8601", errors="coerce", utc=True)
    if times.hasnans:  # Q3 2023 as 2023-Q3
        names = [_YEAR_LAST.sub(r"\3-\1\2", name) for name in names]
    parts = [match for name in names if times.hasnans and (match := _IN_A_YEAR.fullmatch(name))]
    if len(parts) == len(names) and len({fold(match[2]) for match in parts}) == 1:  # 2024-W9
        times = pd.Index([1000 * int(match[1]) + int(match[3]) for match in parts])
    return None if times.hasnans or times.has_duplicates else times


def weeks(occasions: pd.Index) -> np.ndarray:
    """Dates or week numbers, as weeks since the earliest."""
    codes, labels = pd.factorize(occasions)
    names = [text(getattr(label, "start_time", label)).strip() for label in labels]
    times: Any = _read_times(names)
    if isinstance(times, pd.DatetimeIndex):
        return np.asarray((times - times.min()) / pd.Timedelta(weeks=1))[codes]
    # Large numbers are codes, such as 202452 or a spreadsheet's days, and "day 8" is no week.
    if times is None or times.max() > 10_000 or not re.match(r"[\d.+-]|w", names[0], re.I):
        raise ValueError(
            f"inventory() needs the time between visits, and cannot tell it from occasions such as "
            f"{quoted(names[:3])}. Give dates (see `pd.to_datetime`), or consecutive week numbers."
        )
    return np.asarray(times - times.min(), float)[codes]
