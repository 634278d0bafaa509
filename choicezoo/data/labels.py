"""Cell values as labels, and as yes or no."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

_YES_NO = dict.fromkeys(["1", "1.0", "true", "wahr", "vrai", "yes", "y", "t"], 1.0) | dict.fromkeys(
    ["0", "0.0", "false", "falsch", "faux", "no", "n", "f"], 0.0
)
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)")
#: The level of an attribute that a conjoint task left out.
NOT_SHOWN = "not shown"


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


def places(values: Any, labels: Any) -> np.ndarray:
    """Each value's place among ``labels``, or −1."""
    return pd.Index(labels).get_indexer(pd.Index(values))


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
    return (0, float(name), name) if NUMBER.fullmatch(name) else (1, 0.0, name)
