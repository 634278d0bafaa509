"""Labels, columns and a model's arguments as JSON and arrays. Only listed types come back."""

import dataclasses
import datetime
import decimal
import functools
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.screens import AtLeast, AtMost, Levels
from choicezoo.parameters.priors import Prior


def _moment(value: Any) -> list[Any]:
    return [value.isoformat(), value.tzinfo and _zone(str(value.tzinfo))]


@functools.cache
def _zone(name: str) -> str | None:
    """A time zone's name that pandas can read, if it has one. dateutil's own hold a file's path."""
    name = re.sub(r"^tzfile\('(?:.*zoneinfo[/\\])?(.*)'\)$", r"\1", name)
    try:
        pd.Timestamp(0, tz=name)
    except (LookupError, OSError, TypeError, ValueError):
        return None
    return name


def _timestamp(time: str, zone: str | None) -> pd.Timestamp:
    """The text has its offset from UTC, so a zone without a name loses no moment."""
    name = zone and _zone(zone)
    return pd.Timestamp(time, tz=name) if name else pd.Timestamp(time)


# By tag: the type, its parts, and how to put those together. The first that fits is taken.
_TYPES: dict[str, tuple[Any, Callable[..., Any], Callable[..., Any]]] = {
    "dict": (Mapping, lambda x: map(list, x.items()), lambda *pairs: dict(pairs)),
    "tuple": (tuple, list, lambda *items: items),
    "array": (np.ndarray, lambda x: [x.tolist()], np.array),
    "series": (pd.Series, lambda x: [x.tolist(), x.index.tolist()], pd.Series),
    "frame": (
        pd.DataFrame,
        lambda x: [x.to_numpy(), x.index.tolist(), x.columns.tolist()],
        pd.DataFrame,
    ),
    "timestamp": (datetime.datetime, _moment, _timestamp),
    "date": (datetime.date, lambda x: [x.isoformat()], datetime.date.fromisoformat),
    "time": (datetime.time, lambda x: [x.isoformat()], datetime.time.fromisoformat),
    "timedelta": (datetime.timedelta, lambda x: [str(pd.Timedelta(x))], pd.Timedelta),
    "period": (pd.Period, lambda x: [x.start_time, x.freqstr], pd.Period),
    "interval": (pd.Interval, lambda x: [x.left, x.right, x.closed], pd.Interval),
    "decimal": (decimal.Decimal, lambda x: [str(x)], decimal.Decimal),
    "bytes": (bytes, lambda x: [x.hex()], bytes.fromhex),
    "prior": (
        Prior,
        lambda x: [x.distribution, x.parameters],
        lambda name, parameters: Prior(name, **parameters),
    ),
    "at_least": (AtLeast, dataclasses.astuple, AtLeast),
    "at_most": (AtMost, dataclasses.astuple, AtMost),
    "levels": (Levels, dataclasses.astuple, Levels),
}


def encode(value: Any) -> Any:
    if isinstance(value, np.floating):
        value = float(value)
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [encode(each) for each in value]
    for tag, (kind, parts, _) in _TYPES.items():
        if isinstance(value, kind):
            return {tag: encode(list(parts(value)))}
    raise TypeError(f"a {type(value).__name__} cannot be saved")


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(each) for each in value]
    if not isinstance(value, dict):
        return value
    ((tag, parts),) = value.items()
    return _TYPES[tag][2](*decode(parts))


def encode_column(column: pd.Series | pd.Index) -> tuple[np.ndarray, dict[str, Any]]:
    """Numbers as they are. Anything else as places in a list of ``labels``, and −1 if missing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        is_unusual = column.dtype.kind == "f" and column.dtype.itemsize not in (4, 8)
        return column.to_numpy(float if is_unusual else None), {"dtype": str(column.dtype)}
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = pd.Categorical(column)
        about = {"dtype": "category", "ordered": values.ordered}
        return values.codes, about | {"labels": encode(values.categories.tolist())}
    codes, labels = pd.factorize(column)
    return codes.astype(np.int32), {"dtype": str(column.dtype), "labels": encode(labels.tolist())}


def decode_column(array: np.ndarray, about: Mapping[str, Any]) -> pd.Series:
    if "labels" not in about:
        return pd.Series(array.astype(about["dtype"]))
    labels = decode(about["labels"])
    if about["dtype"] == "category":
        return pd.Series(pd.Categorical.from_codes(array, labels, about["ordered"]))
    distinct = pd.Series([*labels, np.nan] if (array < 0).any() else labels, dtype=object)
    return _typed(distinct, about["dtype"]).iloc[array].reset_index(drop=True)


def _typed(values: pd.Series, dtype: Any) -> pd.Series:
    """pandas cannot read the name of every type. The values then keep their own."""
    try:
        if match := re.fullmatch(r"(decimal\d+)\((\d+), (-?\d+)\)\[pyarrow\]", dtype):
            import pyarrow

            kind = getattr(pyarrow, match[1])(int(match[2]), int(match[3]))
            return values.where(values.notna(), None).astype(pd.ArrowDtype(kind))
        # pandas 2 would take "str" to mean that what is missing becomes the text "nan".
        return values.infer_objects() if dtype == "str" else values.astype(dtype)
    except (AttributeError, ImportError, LookupError, NotImplementedError, TypeError, ValueError):
        return values.astype(float) if "decimal" in dtype else values.infer_objects()
