"""The files through which a sampler gets its data from ``speed.py``, and hands back its draws."""

import json
from pathlib import Path

import numpy as np
import pandas as pd


def read_cells(folder: Path) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """The terms (H, T, J, K) of a balanced panel, its choices (H, T), and the terms' names."""
    cells = pd.read_csv(folder / "cells.csv")
    shape = (cells["household"].nunique(), -1, cells["alternative"].nunique())
    terms = cells.iloc[:, 3:]
    x = np.ascontiguousarray(terms.to_numpy(float)).reshape(*shape, terms.shape[1])
    return x, cells["chosen"].to_numpy().reshape(shape).argmax(axis=2), list(terms)


def population_names(terms: list[str]) -> list[str]:
    return [f"{name}[{term}]" for name in ("utility", "utility_sd") for term in terms]


def write_draws(folder: Path, draws: pd.DataFrame, seconds: float, compilation: float) -> None:
    """``seconds`` includes the warm-up, and ``draws`` does not."""
    draws.to_csv(folder / "draws.csv", index=False)
    (folder / "times.json").write_text(json.dumps({"seconds": seconds, "compilation": compilation}))
