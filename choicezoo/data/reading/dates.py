"""Dates in their usual spellings, as ISO text. pandas reads them, once their order is settled."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.labels import text
from choicezoo.data.reading.spelling import iso
from choicezoo.data.times import ISO_DATE
from choicezoo.support.messages import quoted

_FIGURES = r"(?<![\d:./-])(\d\d?)[./ -]+(\d\d?)[./ -]+(\d{4}|\d\d)(?![\d:])"
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
# pandas would also take "May 3" for a date, and make up its year.
_WHOLE = re.compile(
    rf"{_FIGURES}|\d{{4}}[./ -]\d\d?[./ -]\d|{_MONTH}\W*(\d{{4}}|\d\d?[a-z]*\W+\d\d(?!:))"
    rf"|\d[a-z]*\W*{_MONTH}\W*\d\d(?!:)",
    re.I,
)
_ZONE = r"(.*\d:\d\d(?::[\d.]+)?(?: ?[AaPp][Mm])?) ?(.*)"


def as_iso(column: pd.Series, dayfirst: bool | None) -> pd.Series:
    """The column as it is, unless all its labels are dates that are spelt another way."""
    if column.dtype.kind in "Mm" or getattr(column.dtype, "ordered", False):
        return column
    codes, values = pd.factorize(column)
    dates = None if dayfirst is None else six_digits(values, dayfirst)
    if dates is None and (column.dtype.kind not in "iuf" or (values > 1_000_000).all()):
        dates = _read(column.name, pd.Series([text(x).strip() for x in values]), dayfirst)
    if dates is None:
        return column
    return pd.Series(np.array([*iso(dates), None], object)[codes], column.index, name=column.name)


def six_digits(values: Iterable[Any], dayfirst: bool) -> pd.Series | None:
    """Labels such as 181223, which may have lost a first 0. None if they are in order as numbers.

    They are taken to be, if they also read as 202312 or 231218 does, over no longer a time.
    """
    if not all(re.fullmatch(r"\d{5,6}", text(x)) for x in values):
        return None
    names = pd.Series([text(x).zfill(6) for x in values], dtype=str)
    if (days := _parse(names, "%d%m%y" if dayfirst else "%m%d%y")) is None:
        return None
    others = (_parse(names, form) for form in ("%y%m%d", "%Y%m"))
    return None if any(x is not None and _span(x) <= _span(days) for x in others) else days


def _read(column: Any, names: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    if all(ISO_DATE.fullmatch(x) and not re.search(r"[A-Za-z]{3}", x) for x in names):
        return None
    if names.str.fullmatch(rf"(?i){_MONTH}\W*\d\d").all():
        # Nov-23, as spreadsheets write it. Those are no days of a month if no year is skipped.
        months = _parse(names.str.replace(r"(...)\D*", r"\1 ", n=1, regex=True), "%b %y")
        return (
            None if months is None or np.ptp(months.dt.year) >= len({*months.dt.year}) else months
        )
    if _parse(names, "%Y%m%d") is None:  # such numbers are in time order as they are
        names = names.str.replace(r"^(\d\d?)(\d\d)((19|20)\d\d)$", r"\1/\2/\3", regex=True)
    names = names.str.replace(r"^(\d\d?)\W(\d{4})$", r"\2-\1-1", regex=True)
    if not all(map(_WHOLE.search, names)):
        return None
    parts = names.str.extract(_ZONE)
    if parts[1].nunique(dropna=False) == 1:  # one zone keeps its clock
        names = parts[0].fillna(names)
    elif not parts[1].fillna("").str.fullmatch(r"Z|UTC|GMT|[+-][\d:]+|").all():
        return None  # CST and its like stand for more than one zone
    return _settled(column, names, dayfirst)


def _settled(column: Any, names: pd.Series, dayfirst: bool | None) -> pd.Series | None:
    """The one reading that is valid, or the one that was asked for."""
    figures = names.str.extract(_FIGURES).astype(float)
    valid = {}
    for flag, month, order in ((True, 1, r"\2/\1/\3"), (False, 0, r"\1/\2/\3")):
        dates = _parse(names.str.replace(_FIGURES, order, n=1, regex=True), "mixed")
        if dates is not None and not (figures[month] > 12).any():
            valid[flag] = dates
    if not valid:
        return None
    if dayfirst is not None:
        if dayfirst not in valid:
            raise ValueError(f"Column '{column}' has dates that dayfirst={dayfirst} cannot read.")
        return valid[dayfirst]
    unclear = f"The time order of column '{column}' is not clear:"
    dates, *others = valid.values()
    if others and (differs := dates != others[0]).any():
        raise ValueError(
            f"{unclear} {quoted(names[differs][:3])} could have the day or the month first. Pass "
            "dayfirst=True or dayfirst=False."
        )
    year_first = _parse(names.str.replace(r"\W+", " ", regex=True).str[:8], "%y %m %d")
    if (figures[2] < 100).all() and year_first is not None and _span(year_first) < _span(dates):
        raise ValueError(
            f"{unclear} {quoted(names[:3])} may have the year first. If so, convert it with "
            "`pd.to_datetime(..., yearfirst=True)`. If not, pass `dayfirst=`."
        )
    return dates


def _parse(names: pd.Series, form: str) -> pd.Series | None:
    """None unless all are dates. Those with an offset are turned into UTC."""
    dates = pd.to_datetime(names, format=form, errors="coerce", utc=True).dt.tz_localize(None)
    return dates if len(dates) and dates.dt.year.between(1900, 2200).all() else None


def _span(dates: pd.Series) -> pd.Timedelta:
    return dates.max() - dates.min()
