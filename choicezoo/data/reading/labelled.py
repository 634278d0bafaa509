"""Files of Stata, SPSS and R, whose numbers may have labels."""

import warnings
from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.labels import fold, text
from choicezoo.data.reading.headers import find_header
from choicezoo.data.reading.sources import Plain
from choicezoo.data.reading.workbooks import best_sheet
from choicezoo.support.private.of_pandas import label_set_names

#: A table of numbers, and for some of its columns, the label of each code.
Coded = tuple[pd.DataFrame, Mapping[str, Mapping[Any, str]]]


def with_labels(coded: Coded, codes: Collection[str]) -> pd.DataFrame:
    """Labels replace a column's numbers, unless it is among ``codes``.

    If all have one, it is a category. If only some do, it is text, which a formula will not take
    for a number: 99 may stand for "refused". Codes that share a label stay apart.
    """
    (table, labels), unwanted = coded, [codes] if isinstance(codes, str) else codes
    for name, known in labels.items():
        used = sorted(table[name].dropna().unique())
        if fold(name) not in map(fold, unwanted) and any(x in known for x in used):
            words = {x: known.get(x, x) for x in used}
            count = Counter(words.values())
            words |= {x: f"{word} ({text(x)})" for x, word in words.items() if count[word] > 1}
            kind = pd.CategoricalDtype(list(words.values()), ordered=True)
            is_whole = all(x in known for x in used)
            table[name] = table[name].map(words).astype(kind if is_whole else object)
    return table


def read_stata(source: Plain) -> Coded:
    file: Any
    with source.read_as("a Stata file"), pd.read_stata(source.path, iterator=True) as file:
        table, sets = file.read(convert_categoricals=False), file.value_labels()
        names = zip(table, label_set_names(file), strict=True)
    for name in table.select_dtypes("float32"):  # its 1.1 would widen to 1.10000002
        table[name] = table[name].to_numpy().astype(str).astype(float)
    return table, {str(name): sets[each] for name, each in names if each in sets}


def read_spss(source: Plain) -> Coded:
    with source.read_as("an SPSS file"):
        import pyreadstat

        table, about = pyreadstat.read_sav(str(source.path))
    return table, about.variable_value_labels


def read_r(source: Plain, wanted: Collection[str], sheet: str | None) -> Coded:
    """An .rds file holds one object. The tables of an .rda file count as its sheets."""
    with source.read_as("an R file"), warnings.catch_warnings(action="ignore"):
        import rdata  # which warns of each class that it reads as a plain data frame

        kinds = {**rdata.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES}
        convert = rdata.conversion.SimpleConverter(kinds, default_encoding="utf-8").convert
        is_named = source.start().startswith(b"RD")
        root = rdata.parser.parse_file(source.path, extension=".rda" if is_named else ".rds").object
        tables = {}
        for name, value in _r_objects(root, convert) if is_named else [("", root)]:
            about = dict(_r_objects(value.attributes, convert))
            classes = list(convert(about["class"])) if "class" in about else []
            if "data.frame" in classes or (not classes and "dim" in about):
                tables[name] = _r_table(convert(value))
    found = {name: find_header([list(table)], wanted) for name, (table, _) in tables.items()}
    return tables[best_sheet(source, found, sheet)]


def _r_objects(pairs: Any, convert: Any) -> Iterator[tuple[str, Any]]:
    """The names and the unconverted values in one of R's linked lists."""
    while pairs is not None and pairs.tag is not None:
        yield str(convert(pairs.tag)), pairs.value[0]
        pairs = pairs.value[1]


def _r_table(value: Any) -> Coded:
    if not _is_matrix(value):
        return pd.DataFrame(), {}
    if isinstance(value, pd.DataFrame):
        return value, value.attrs.pop("labels")
    names = value[value.dims[1]].to_numpy() if hasattr(value, "dims") else [""] * value.shape[1]
    names = [x if isinstance(x, str) and x else f"column {k + 1}" for k, x in enumerate(names)]
    return pd.DataFrame(np.ma.filled(value, np.nan), columns=names), {}


def _r_frame(columns: Mapping[str, Any], _: Any) -> pd.DataFrame:
    flat = {k: x.squeeze(1) if _is_matrix(x) else x for k, x in columns.items()}
    table = pd.DataFrame({str(name): pd.Series(values) for name, values in flat.items()})
    own = {str(name): getattr(values, "attrs", {}) for name, values in columns.items()}
    table.attrs = {"labels": {name: x["labels"] for name, x in own.items() if "labels" in x}}
    return table


def _is_matrix(value: Any) -> bool:
    return getattr(value, "ndim", 0) == 2


def _r_times(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """By the clock of their own zone, unless a change of that clock would reorder them."""
    unit: Any = "D" if "Date" in attributes["class"] else "s"
    times = pd.to_datetime(pd.Series(values, dtype=float), unit=unit, utc=True)
    times = times.dt.tz_convert(str(attributes.get("tzone", [""])[0]) or "UTC")
    clock = times.dt.tz_localize(None)
    return clock if clock.rank().equals(times.rank()) else times


def _r_long_integers(values: Any, _: Any) -> pd.Series:
    """bit64 keeps them in the bits of doubles, and the least stands for a missing one."""
    numbers = pd.Series(np.asarray(values).view(np.int64))
    return numbers.where(numbers != np.iinfo(np.int64).min)


def _r_labelled(values: Any, attributes: Mapping[str, Any]) -> pd.Series:
    """haven's copy of a column of Stata or SPSS."""
    column = pd.Series(values)
    column = column.mask(column.isin(np.asarray(attributes.get("na_values", []))))
    if "na_range" in attributes:
        column = column.mask(column.between(*np.asarray(attributes["na_range"])))
    if hasattr(labels := attributes.get("labels", ()), "to_series"):
        column.attrs["labels"] = {code: str(word) for word, code in labels.to_series().items()}
    return column


_R_CLASSES: dict[Any, Any] = {"data.frame": _r_frame, "Date": _r_times, "POSIXct": _r_times}
_R_CLASSES |= {"integer64": _r_long_integers, "haven_labelled": _r_labelled}
