"""Predictions as a classifier's, from a table of probabilities and the columns chosen."""

import numpy as np
import pandas as pd

_TIE = 1e-9  # probabilities this close differ by rounding


def roc_area(probabilities: pd.DataFrame, choice: np.ndarray) -> pd.Series:
    """By column: P(an occasion that chose it outranks one that did not). Ties count a half."""
    is_chosen = np.eye(probabilities.shape[1], dtype=bool)[choice]
    with np.errstate(divide="ignore"):
        ranks = pd.DataFrame(np.round(np.log(probabilities.to_numpy()) / _TIE)).rank()
    count = pd.Series(is_chosen.sum(axis=0))
    wins = (ranks * is_chosen).sum() - count * (count + 1) / 2
    return (
        (wins / (count * (len(choice) - count))).set_axis(probabilities.columns).rename("roc_area")
    )


def confusion(probabilities: pd.DataFrame, choice: np.ndarray) -> pd.DataFrame:
    """Occasions by what was predicted and what was observed. Ties are shared."""
    best = most_probable(probabilities.to_numpy())
    counts = best @ np.eye(len(best))[choice]
    labels = probabilities.columns
    table = pd.DataFrame(counts, labels.rename("predicted"), labels.rename("observed"))
    return table.astype(int) if (counts == counts.round()).all() else table


def most_probable(probabilities: np.ndarray) -> np.ndarray:
    """(J, N): 1 for each occasion's most probable alternative, shared among any that tie."""
    columns = probabilities.T.copy()  # NumPy reduces a short last axis slowly
    best = columns >= columns.max(axis=0) * (1 - _TIE)
    return best / best.sum(axis=0)
