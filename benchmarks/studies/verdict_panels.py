"""Simulated panels of 4 brands, with and without limited consideration."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks.studies.null_designs import BRANDS, constants, shelves

FORMULAS = {"consideration": "alternative + display + previous()", "utility": "alternative + price"}
# The price coefficient is that of van Nierop et al.'s own simulation, in their Table A.1.
_MEANS = constants(BRANDS[1:], [0.8, 1.5, 0.5]) | {"price": -7, "display": 0.6, "previous()": 0}
_SDS = constants(BRANDS[1:], [1.3, 1.3, 1.3]) | {"price": 2, "display": 0.3, "previous()": 0}


class Truth(NamedTuple):
    is_limited: bool = False
    is_skewed: bool = False
    habit: float = 0.0
    households: int = 150
    occasions: int = 14


TRUTHS = {
    "full, normal tastes": Truth(),
    "full, skewed tastes": Truth(is_skewed=True),
    "full, with habit": Truth(habit=0.8),
    "sets of 2.3": Truth(is_limited=True),
    "few data, full": Truth(households=15, occasions=5),
    "few data, sets of 2.3": Truth(is_limited=True, households=15, occasions=5),
}


def simulate(kind: Any, truth: Truth, seed: int) -> tuple[cz.ChoiceData, dict[str, Any]]:
    """A panel, and the ``params`` behind it. A logit's are larger, as its errors are."""
    rng = np.random.default_rng(seed)
    is_probit = kind is cz.ConsiderationProbit
    shape = (truth.households, len(_MEANS))
    noise = rng.exponential(size=shape) - 1 if truth.is_skewed else rng.standard_normal(shape)
    noise[:, 3] *= -1  # the long tail is of those who mind the price most
    tastes = pd.Series(_MEANS | {"previous()": truth.habit}) + pd.DataFrame(
        noise * [*_SDS.values()], columns=list(_MEANS)
    )
    level, display = (-0.2, 1.5) if truth.is_limited else (30, 0)
    index = constants(BRANDS, [level] * 4) | {"display": display, "previous()": 0}
    params = {
        "consideration": pd.Series(index) * (1 if is_probit else 1.6),
        "utility_household": tastes * (1 if is_probit else 1.3),
    }
    model = kind(shelves(truth.households, truth.occasions, BRANDS, seed), **FORMULAS)
    return model.simulate(params, random_seed=seed).assign(considered=None), params
