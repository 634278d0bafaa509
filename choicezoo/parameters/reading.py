"""Reading the labelled values that users give in ``params``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.labels import text
from choicezoo.support.messages import quoted, unknown


def as_pandas(value: Any) -> Any:
    return value.to_pandas() if isinstance(value, xr.DataArray) else value


def check_labels(name: str, given: Sequence[str], labels: Sequence[str]) -> None:
    known = set(labels)
    seen = set()
    for label in given:
        if label not in known:
            raise unknown(f"{name} label", label, labels)
        if label in seen:
            raise ValueError(f"`params` has two values of {name} for '{label}'. Drop one.")
        seen.add(label)
    if missing := [label for label in labels if label not in seen]:
        raise ValueError(f"`params` has no value of {name} for {quoted(missing)}. Add each.")


def read_labelled(
    name: str, value: Any, labels: Sequence[str], fixed: Mapping[str, float] | None = None
) -> np.ndarray:
    """Values in the order of ``labels``, from one number for all or from a value per label."""
    value = as_pandas(value)
    if isinstance(value, Mapping | pd.Series):
        given = {**(fixed or {}), **{text(label): each for label, each in value.items()}}
    elif np.ndim(value) == 0:
        given = {**dict.fromkeys(labels, value), **(fixed or {})}
    else:
        raise TypeError(f"Give {name} as a dict with the labels {quoted(labels)}.")
    check_labels(name, list(given), labels)
    values = np.array([pd.to_numeric(given[label], errors="coerce") for label in labels], float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(f"Every value of {name} must be a finite number. Got {value!r}.")
    return values


def read_table(
    name: str, value: Any, rows: Sequence[Any], columns: Sequence[str], zeros: Sequence[str] = ()
) -> np.ndarray:
    """A (row, column) array, from a DataFrame or from a dict of columns.

    One number may stand for a column, or for the whole table. ``zeros`` are 0 unless named.
    """
    value = as_pandas(value)
    if not isinstance(value, Mapping | pd.Series | pd.DataFrame):
        if np.ndim(value):
            raise TypeError(f"Give {name} as a DataFrame with the columns {quoted(columns)}.")
        value = {label: value for label in columns if label not in zeros}
    labels = [text(row) for row in rows]
    given = [(text(label), each) for label, each in value.items()]
    given += [(label, 0.0) for label in zeros if label in columns and label not in dict(given)]
    check_labels(name, [label for label, _ in given], columns)
    if isinstance(value, pd.DataFrame):
        check_labels(name, [text(row) for row in value.index], labels)
    return np.column_stack([read_labelled(name, dict(given)[each], labels) for each in columns])


def read_matrix(
    name: str, value: Any, labels: Sequence[str], ignore: Sequence[str] = ()
) -> np.ndarray:
    """A table with ``labels`` on both axes."""
    value = as_pandas(value)
    if isinstance(value, pd.DataFrame):
        value = value.rename(index=text, columns=text)
        value = value.drop(index=list(ignore), columns=list(ignore), errors="ignore")
    return read_table(name, value, labels, labels)


def is_covariance(matrix: np.ndarray) -> bool:
    if not (np.diag(matrix) > 0).all():
        return False
    corr = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    return np.allclose(corr, corr.T) and np.linalg.eigvalsh(corr)[0] > 1e-12
