"""The labels of occasions, as points in time."""

import re
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.labels import NUMBER, fold, sorted_labels, text
from choicezoo.support.messages import quoted

_NUMBERED = re.compile(r"(\D*)(\d+)")
_IN_A_YEAR = re.compile(r"(\d{4})([-/_ ]*(?:w|wk|week|q|m|p|-|/|_)[-_ ]*)(\d{1,3})", re.IGNORECASE)
_YEAR_LAST = re.compile(r"((?:w|wk|week|kw|q|m|p)[-_ ]*)(\d{1,2})[-/_ ,.']+(\d{4})", re.IGNORECASE)
ISO_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ].+)?)?")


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
    if all(NUMBER.fullmatch(name) for name in names):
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
