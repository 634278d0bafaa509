"""What a file's cells mean, however they are spelt. The work is on each distinct text once."""

import datetime
import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.labels import fold, text
from choicezoo.support.messages import warn

_MISSING = {"na", "n/a", "nan", "null", ".", "#n/a"}
_FLAGS: dict[str, int] = {"yes": 1, "no": 0, "y": 1, "n": 0, "1": 1, "0": 0}
_FLAGS |= {"true": True, "false": False, "wahr": True, "falsch": False, "vrai": True, "faux": False}
_WHOLE = re.compile(r"0|-?[1-9]\d{0,17}")
_CURRENCY = re.compile(r"\s*((?:US|R)?\$|[€£¥₹₩₽]|\b(?:USD|EUR|GBP|CHF)\b)\s*")
_NUMBER = {  # by decimal mark
    mark: re.compile(
        rf"[+-]?((\d+|[1-9]\d{{0,2}}([{other} '’]\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eE][+-]?\d+)?"
    )
    for mark, other in (".,", ",.")
}


def tidy(cell: str) -> str:
    """Without stray or invisible spaces, and with each accent in one form."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell))
    return " ".join(cell.split())


def stripped(column: pd.Series) -> pd.Series:
    """Text is tidied, and is missing if that leaves nothing."""
    if column.dtype.kind != "O":
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.cat.remove_unused_categories()
    codes, values = _distinct(column)
    cells = [(tidy(x) or None) if isinstance(x, str) else x for x in values]
    places, categories = pd.factorize(pd.Series(cells, dtype=object))
    is_ordered = getattr(column.dtype, "ordered", False)
    result = pd.Categorical.from_codes(np.append(places, -1)[codes], categories, is_ordered)
    return pd.Series(result, column.index, name=column.name)


def _distinct(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.codes.to_numpy(), column.cat.categories.tolist()
    codes, values = pd.factorize(column)
    return codes, values.tolist()


def _expand(codes: np.ndarray, values: Sequence[Any]) -> pd.Series:
    distinct = pd.Series([*values, np.nan] if (codes < 0).any() else values, dtype=object)
    return distinct.infer_objects().iloc[codes].reset_index(drop=True)


def read_columns(
    table: pd.DataFrame, labels: Collection[str], decimal: str | None, about: Any = ("", ())
) -> pd.DataFrame:
    """Labels as text or whole numbers, and the rest as numbers or flags if all their cells are.

    ``about`` has the delimiter, and the folded names of the factors, which stay categories.
    """
    delimiter, factors = about
    columns: dict[Any, Any] = dict(table.items())
    numbers = {}
    for name, column in table.items():
        if column.dtype.kind != "O" and name not in labels:
            continue
        codes, values = _distinct(column)
        if name in labels:
            values = _labels(values)
        elif flags := _flags(values):
            columns[name] = _expand(codes, flags)
            continue
        elif fold(name) not in factors and (readings := _readings(values)):
            numbers[name] = codes, values, readings
            continue
        else:
            values = [x if isinstance(x, datetime.date) else text(x) for x in values]
            values = one_spelling(name, values, codes)
        columns[name] = _expand(codes, values)
        if fold(name) in factors:
            levels, is_ordered = list(dict.fromkeys(values)), column.cat.ordered
            columns[name] = pd.Categorical(columns[name], levels, is_ordered)

    settled = {mark for *_, readings in numbers.values() if len(readings) == 1 for mark in readings}
    if delimiter and (table.select_dtypes(float) % 1 > 0).any(axis=None):
        settled.add(".")
    for name, (codes, values, readings) in numbers.items():
        marks = [mark for mark in (decimal, *readings) if mark in readings]
        if len(readings) > 1 and not decimal:  # 1,234 is read as the file's other numbers are
            marks = list(settled) if len(settled) == 1 else ["."]
            pairs = zip(values, *readings.values(), strict=True)
            unclear = [x for x, a, b in pairs if abs(a - b) > 0]
            if len(settled) != 1 and any(delimiter != "," or "," in x for x in unclear):
                raise ValueError(
                    f"In column '{name}', '{unclear[0]}' could have a decimal mark or a thousands "
                    "mark. Name the decimal mark: decimal='.' or decimal=','."
                )
        columns[name] = _expand(codes, readings[marks[0]])
    return pd.DataFrame(columns)


def _labels(values: list[Any]) -> list[Any]:
    """Dates become ISO text, as a delimited file has them."""
    names = iso(pd.Timestamp(x) if isinstance(x, datetime.date) else text(x) for x in values)
    if all(re.fullmatch(r"(0|[1-9]\d*)[.,]0", name) for name in names):  # ids that became floats
        names = [name[:-2] for name in names]
    return [int(name) for name in names] if all(map(_WHOLE.fullmatch, names)) else names


def as_labels(column: pd.Series) -> pd.Series:
    """A key column as a file would give it."""
    codes, values = _distinct(column)
    return _expand(codes, _labels(values)).set_axis(column.index)


def iso(dates: Iterable[Any]) -> list[str]:
    return [str(each).removesuffix(" 00:00:00") for each in dates]


def _flags(values: list[Any]) -> list[Any] | None:
    names = [fold(x) for x in values]
    known = set(names) - _MISSING
    if not known <= _FLAGS.keys() or known <= {"0", "1"} or known in ({"y"}, {"n"}):
        return None
    kind = type(_FLAGS[min(known)]) if known == set(names) else int
    return [kind(_FLAGS[name]) if name in known else np.nan for name in names]


def _readings(values: list[Any]) -> dict[str, list[Any]]:
    """The cells as numbers, under each decimal mark that makes numbers of them all."""
    bare = []
    signs = set()
    for cell in values:
        if isinstance(cell, str) and not cell.replace(".", "").isdigit():
            signs.update(_CURRENCY.findall(cell))
            cell = re.sub(r"^\((.*)\)$", r"-\1", _CURRENCY.sub("", cell.replace("−", "-")))
            cell = np.nan if cell.casefold() in _MISSING else cell
        if not isinstance(cell, str | int | float | Decimal):
            return {}
        bare.append(float(cell) if isinstance(cell, Decimal) else cell)
    return {
        mark: [_number(x, mark) if isinstance(x, str) else x for x in bare]
        for mark, pattern in _NUMBER.items()
        if len(signs) < 2 and all(pattern.fullmatch(x) for x in bare if isinstance(x, str))
    }


def _number(cell: str, mark: str) -> float:
    if not cell.isdigit():
        cell = re.sub(rf"[^\d{mark}eE+-]", "", cell).replace(",", ".")
    return int(cell) if cell.lstrip("+-").isdigit() and len(cell) < 19 else float(cell)


def one_spelling(name: Any, values: list[Any], codes: np.ndarray) -> list[Any]:
    """Texts that differ in letter case alone take their commonest spelling."""
    counts = np.bincount(codes[codes >= 0], minlength=len(values))
    usual: dict[str, Any] = {}
    for k in sorted(range(len(values)), key=lambda k: (-counts[k], text(values[k]))):
        usual.setdefault(fold(values[k]), values[k])
    result = [usual[fold(each)] for each in values]
    if changes := [f"'{a}' as '{b}'" for a, b in zip(values, result, strict=True) if a != b]:
        warn(f"Column '{name}' spells labels in two cases. Reading {', '.join(changes[:4])}.")
    return result


def match_case(table: pd.DataFrame, name: str, *others: str, usual: Any = None) -> pd.DataFrame:
    """With one spelling of each label in column ``name``, which ``others`` then follow."""
    codes, values = _distinct(table[name])
    usual = one_spelling(name, values, codes) if usual is None else usual
    spellings = {fold(x): x for x in usual}
    for each in (name, *others):
        codes, values = _distinct(table[each])
        odd = {x for x in values if isinstance(x, str)}.difference(usual)
        if changes := {x: spellings[fold(x)] for x in odd if fold(x) in spellings}:
            column = _expand(codes, [changes.get(x, x) for x in values])
            table = table.assign(**{each: column.set_axis(table.index)})
    return table
