"""Dates in their usual spellings, as ISO text."""

import datetime
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.labels import text
from choicezoo.data.reading.spelling import iso
from choicezoo.data.times import ISO_DATE, sorted_times
from choicezoo.support.messages import quoted

_CLOCK = re.compile(r"(.+?)(?:[T, ]+(\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[AP]M)?))?", re.I)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+", re.I)
_NAMED = [f"{a} {y}" for y in ("%Y", "%y") for a in ("%d %b", "%b %d", "%d %B", "%B %d")]
_CLEAR = ["%Y %m %d", "%Y %b %d", "%b %Y", "%B %Y", "%m %Y", *_NAMED]
_ORDERS = {True: ["%d %m %Y", "%d %m %y"], False: ["%m %d %Y", "%m %d %y"]}


_ZONE = re.compile(
    r"(.*\d:\d\d\S*?(?: ?[AP]M)?) ?"
    r"((?![AP]M)[A-Z]{1,5}|\w+/[\w/]+|(?:UTC|GMT)? ?[+-]\d\d?:?(?:\d\d)?)"
)
_HOURS = {"UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "EET": 2}
_HOURS |= {"EEST": 3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6}
_HOURS |= {"PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13}


def as_iso(column: pd.Series, dayfirst: bool | None) -> pd.Series:
    """The column as it is, unless all its labels are dates that are spelt another way."""
    if column.dtype.kind in "Mm" or getattr(column.dtype, "ordered", False):
        return column
    result = _converted(column, dayfirst)
    _refuse_two_numbers(result)
    return result


def are_before(times: pd.Index, limit: Any) -> np.ndarray:
    """Which occasions precede ``limit``, which may be a date in any clear spelling."""
    day = limit
    if isinstance(limit, str | datetime.date) and not isinstance(times, pd.CategoricalIndex):
        try:  # pandas alone would read 10/03/2024 as October
            day = _converted(pd.Series([text(limit)]), None)[0]
        except ValueError:
            raise ValueError(
                f"before={limit!r} could be more than one date. Write it as year-month-day."
            ) from None
    try:
        if not pd.api.types.is_string_dtype(times.dtype):
            return np.asarray(times < day)
        codes, distinct = pd.factorize(times)
        names = pd.Series(iso(map(text, (*distinct, day))))
        place = pd.Index(sorted_times(names)).get_indexer(pd.Index(names))
        return place[codes] < place[-1]
    except (TypeError, ValueError):
        raise ValueError(
            f"before={limit!r} cannot be compared with occasions such as {times[0]}. "
            "Give a value of the same kind."
        ) from None


def _refuse_two_numbers(column: pd.Series) -> None:
    """17.01, 1.2024 and 2024.10 pass for decimals, and would then sort out of time order."""
    values = [str(x).strip() for x in column.dropna().unique()]
    if not (values and all(re.fullmatch(r"\d+\.\d+", x) for x in values)):
        return
    values.sort(key=float)
    first, second = np.array([x.split(".") for x in values], float).T
    is_day = 12 < first.max() <= 31 and second.min() >= 1 and second.max() <= 12
    second = np.where((second >= 195) & (second < 210), 10 * second, second)  # as a float, 1.2020
    is_year = second.min() >= 1950 and second.max() < 2100
    is_week = first.min() >= 1950 and first.max() < 2100 and 1 <= second.min() <= second.max() <= 53
    keys = (first, second) if is_day or is_year else (second, first)
    if (is_day or is_year or is_week) and (np.diff(np.lexsort(keys)) < 0).any():
        raise ValueError(
            f"The time order of column '{column.name}' is not clear: {quoted(values[:4])} could be "
            "decimals, or parts of a date. Give whole dates, week numbers that run on, or labels "
            "such as 2024-W9."
        )


def _converted(column: pd.Series, dayfirst: bool | None) -> pd.Series:
    codes, values = pd.factorize(column)
    if dayfirst is not None and (days := six_digits(values, dayfirst)) is not None:
        return _spelt(column, codes, days)
    if column.dtype.kind in "iuf" and not (values > 1_000_000).all():
        return column
    names = [text(value).strip() for value in values]
    if not names or all(ISO_DATE.fullmatch(x) and not re.search(r"[A-Za-z]{3}", x) for x in names):
        return column
    if all(re.fullmatch(r"\d{3,4}(19[5-9]|20[0-4])\d", name) for name in names):
        if _parse([f"{x[:4]} {x[4:6]} {x[6:]}" for x in names], ["%Y %m %d"]) is not None:
            return column  # these numbers are in time order
        names = [f"{name[:-6]}/{name[-6:-4]}/{name[-4:]}" for name in names]
    names, offsets = _without_zones(names)
    if (dates := _months(names)) is None and (dates := _read(column.name, names, dayfirst)) is None:
        return column
    dates = dates - offsets
    return column if dates.hasnans else _spelt(column, codes, dates)


def _spelt(column: pd.Series, codes: np.ndarray, dates: pd.DatetimeIndex) -> pd.Series:
    labels = np.array([*iso(dates), None], object)
    return pd.Series(labels[codes], column.index, name=column.name)


def six_digits(values: Iterable[Any], dayfirst: bool) -> pd.DatetimeIndex | None:
    """Labels such as 181223, which may have lost a first 0. None if they are in order as numbers.

    They are taken to be, if they also read as 202312 or 231218 does, over no longer a time.
    """
    if not all(re.fullmatch(r"\d{5,6}", text(x)) for x in values):
        return None
    names = [re.sub(r"(..)(..)(..)", r"\1 \2 \3", text(x).zfill(6)) for x in values]
    if not names or (days := _parse(names, _ORDERS[dayfirst][1:])) is None:
        return None
    others = _parse(names, ["%y %m %d"]), _parse([x.replace(" ", "", 1) for x in names], ["%Y %m"])
    is_rising = any(x is not None and _span(x) <= _span(days) for x in others)
    return None if is_rising else days


def _span(dates: pd.DatetimeIndex) -> pd.Timedelta:
    return dates.max() - dates.min()


def _months(names: list[str]) -> pd.DatetimeIndex | None:
    """Nov-23, as spreadsheets write it. Those are no days of a month if no year is skipped."""
    parts: Any = [re.fullmatch(r"([A-Za-z]{3,9})\W*(\d\d)", name) for name in names]
    if not all(parts):
        return None
    dates = _parse([f"{_month(x[1])} {x[2]}" for x in parts], ["%b %y", "%B %y"])
    return None if dates is None or np.ptp(dates.year) >= dates.year.nunique() else dates


def _month(name: str) -> str:
    return re.sub(r"(?i)(?<![a-z])sept(?![a-z])", "Sep", name)


def _without_zones(names: list[str]) -> tuple[list[str], pd.TimedeltaIndex]:
    """Also what to take from each time. One zone keeps its clock, and several become UTC."""
    parts: Any = [_ZONE.fullmatch(name) for name in names]
    hours = [0.0] * len(names)
    if all(parts):
        names, zones = [x[1] for x in parts], [x[2] for x in parts]
        hours = list(map(_hours, zones)) if len(set(zones)) > 1 else hours
    return names, pd.to_timedelta(hours, unit="h")


def _hours(zone: str) -> float:
    if offset := re.search(r"([+-])(\d\d?):?(\d\d)?$", zone):
        return float(offset[1] + "1") * (int(offset[2]) + int(offset[3] or 0) / 60)
    return _HOURS.get(zone, np.nan)


def _read(column: Any, names: list[str], dayfirst: bool | None) -> pd.DatetimeIndex | None:
    parts: Any = [_CLOCK.fullmatch(_WEEKDAY.sub("", name)) for name in names]
    if not all(parts) or not all(re.search(r"\d\D+\d|[a-z]\W*\d{4}", x[1], re.I) for x in parts):
        return None
    days = [re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _month(part[1])) for part in parts]
    days = [" ".join(re.findall(r"\d+|[A-Za-z]+", day)) for day in days]
    readings = {flag: _parse(days, _CLEAR + formats) for flag, formats in _ORDERS.items()}
    valid = {flag: dates for flag, dates in readings.items() if dates is not None}
    if not valid:
        return None
    unclear = f"The time order of column '{column}' is not clear:"
    if dayfirst not in (None, *valid):
        raise ValueError(f"Column '{column}' has dates that dayfirst={dayfirst} cannot read.")
    if dayfirst is None and len(valid) == 2 and (differs := valid[True] != valid[False]).any():
        raise ValueError(
            f"{unclear} {quoted(np.array(names)[differs][:3])} could have the day or the month "
            "first. Pass dayfirst=True or dayfirst=False."
        )
    dates = valid[next(iter(valid)) if dayfirst is None else bool(dayfirst)]
    other = _parse(days, ["%y %m %d"]) if dayfirst is None else None
    if other is not None and _span(other) < _span(dates):
        raise ValueError(
            f"{unclear} {quoted(names[:3])} may have the year first. If so, convert it with "
            "`pd.to_datetime(..., yearfirst=True)`. If not, pass `dayfirst=`."
        )
    clock = pd.to_datetime([x[2] or "0:00" for x in parts], format="mixed", errors="coerce")
    return None if clock.hasnans else dates + (clock - clock.normalize())


def _parse(days: list[str], formats: list[str]) -> pd.DatetimeIndex | None:
    """Each under the first format that fits it. None if any has none."""
    dates = pd.Series(pd.NaT, range(len(days)), dtype="datetime64[us]")
    for each in formats:
        found = pd.Series(pd.to_datetime(days, format=each, errors="coerce"))
        dates = dates.fillna(found.where(found.dt.year.between(1900, 2200)))
    return None if dates.hasnans else pd.DatetimeIndex(dates)
