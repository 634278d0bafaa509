"""Rows of a file that are no data: a second or repeated header, totals, and footnotes."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from choicezoo.data.labels import fold, text
from choicezoo.data.reading.spelling import stripped
from choicezoo.support.messages import listing, warn

_SUMMARY = re.compile(r"\b(sub)?totals?\b|^(sum|summe|gesamt|mean|average)\b")
_NOTE = re.compile(r"^(\W*(source|notes?|quelle)\b|[*†#]+\s*\w)")
_FIGURE = re.compile(r"[\W\d]*\d[\W\d]*")
_EDGE = 30  # rows at either end that are looked at in full


def without_strays(table: pd.DataFrame, keys: Collection[str]) -> pd.DataFrame:
    """With a warning for each kind. Any other row that lacks a key is refused later, by number."""
    if not keys or len(table) < 3:
        return table
    own = [_where(table[x], re.compile(rf"^\W?{re.escape(fold(x))}$")) for x in keys]
    kinds = {
        "repeats the header": np.all(own, axis=0),
        "is a second header": _second_header(table),
        "is a total or a footnote": _is_total(table, keys) | _is_footnote(table),
    }
    is_stray = np.zeros(len(table), bool)
    for what, rows in kinds.items():
        if (rows := rows & ~is_stray).any():
            cells = listing(table[rows].iloc[0].dropna().head(3).map(text))
            numbers = listing(np.flatnonzero(rows), rows.sum())
            warn(f"Row {numbers} (counting from 0) {what}, and is left out: '{cells}'.")
            is_stray |= rows
    return table[~is_stray].reset_index(drop=True).apply(stripped) if is_stray.any() else table


def _where(column: pd.Series, pattern: re.Pattern[str]) -> np.ndarray:
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return np.zeros(len(column), bool)
    levels = column.cat.categories
    found = [isinstance(x, str) and bool(pattern.search(x.casefold())) for x in levels]
    return np.array([*found, False])[column.cat.codes]


def _second_header(table: pd.DataFrame) -> np.ndarray:
    """First rows with words in all of the columns that hold figures further down."""
    result = np.zeros(len(table), bool)
    head = table.head(_EDGE).astype(object)
    is_figure = head.map(lambda x: bool(_FIGURE.fullmatch(text(x))))
    is_word = head.map(lambda x: isinstance(x, str) and len(x) > 3) & ~is_figure
    numeric = (is_figure | head.isna())[2:].all() & is_figure[2:].any()
    for row in range(2):
        if is_figure.iloc[row][numeric].any() or is_word.iloc[row][numeric].sum() < 2:
            break
        result[row] = True
    return result


def _is_total(table: pd.DataFrame, keys: Collection[str]) -> np.ndarray:
    """A word for it in the first column or in a key, and a key that is empty."""
    names = dict.fromkeys([table.columns[0], *keys])
    says_so = np.any([_where(table[name], _SUMMARY) for name in names], axis=0)
    return says_so & table[list(keys)].isna().any(axis=1).to_numpy()


def _is_footnote(table: pd.DataFrame) -> np.ndarray:
    """Last rows that start with words, and have nothing else, or else with "Source" or the like."""
    result = np.zeros(len(table), bool)
    for row in range(len(table) - 1, max(len(table) - _EDGE, 1), -1):
        cells = table.iloc[row].dropna()
        first = fold(cells.iloc[0])
        is_alone = len(cells) == 1 < table.shape[1] and bool(re.search(r"[^\W\d]{2}", first))
        if not (is_alone or (_NOTE.match(first) and len(cells) < table.shape[1])):
            break
        result[row] = True
    return result
