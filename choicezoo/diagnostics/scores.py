"""How well predicted probabilities match the choices made."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from choicezoo.data.design import Design


def score(draws: Iterable[np.ndarray], design: Design) -> pd.Series:
    """The measures of ``Fit.score``, from each draw's (N, J) probabilities in turn."""
    chosen = (np.arange(len(design.choice)), design.choice)
    household = design.household
    total, sequences, count = np.zeros(design.available.shape), np.array(-np.inf), 0
    hits = 0.0
    with np.errstate(divide="ignore"):
        for probabilities in draws:
            total, count = total + probabilities, count + 1
            hits += _hits(probabilities, design.choice)
            sequence = np.bincount(household, np.log(probabilities[chosen]))
            sequences = np.logaddexp(sequences, sequence)
        mean = total / count
        return pd.Series(
            {
                "log_likelihood": np.log(mean[chosen]).sum(),
                "household_log_likelihood": (sequences - np.log(count)).sum(),
                "hit_rate": _hits(mean, design.choice) / len(mean),
                "hit_probability": mean[chosen].mean(),
                "hit_frequency": hits / count,
            }
        )


def _hits(probabilities: np.ndarray, choice: np.ndarray) -> float:
    """The occasions on which the most probable alternative was chosen. Ties share the hit."""
    columns = probabilities.T.copy()  # NumPy reduces a short last axis slowly
    best = columns >= columns.max(axis=0) * (1 - 1e-9)
    return (best[choice, np.arange(len(choice))] / best.sum(axis=0)).sum()
