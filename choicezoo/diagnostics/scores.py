"""How well predicted probabilities match the choices made."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from choicezoo.data.design import Design


def score(draws: Iterable[np.ndarray], design: Design) -> pd.Series:
    """The measures of ``Fit.score``, from each draw's (N, J) probabilities in turn."""
    chosen = (np.arange(len(design.choice)), design.choice)
    household = np.asarray(design.occasions.codes[0])
    total, sequences, count = np.zeros(design.available.shape), np.array(-np.inf), 0
    with np.errstate(divide="ignore"):
        for probabilities in draws:
            total, count = total + probabilities, count + 1
            sequence = np.bincount(household, np.log(probabilities[chosen]))
            sequences = np.logaddexp(sequences, sequence)
        mean = total / count
        best = np.isclose(mean, mean.max(axis=1, keepdims=True), rtol=1e-9, atol=0)
        return pd.Series(
            {
                "log_likelihood": np.log(mean[chosen]).sum(),
                "household_log_likelihood": (sequences - np.log(count)).sum(),
                "hit_rate": (best[chosen] / best.sum(axis=1)).mean(),  # ties share the hit
                "hit_probability": mean[chosen].mean(),
            }
        )
