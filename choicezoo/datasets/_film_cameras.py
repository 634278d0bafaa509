"""A simulated conjoint study, from the estimates of Gilbride and Allenby (2004)."""

from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.screens import AtLeast, AtMost
from choicezoo.models.screening.model import ScreeningProbit

RESPONDENTS = 302
TASKS = 12
CAMERAS = 6
PRICES = (41, 499)
# Table 4: the mean and the variance of each part-worth, by attribute and level.
PART_WORTHS = {
    "body": {0: (-0.340, 16.2), 1: (0.577, 15.9), 2: (0.024, 16.4)},
    "midroll": {1: (0.257, 1.9), 2: (0.169, 1.5)},
    "notes": {
        1: (0.289, 0.6),
        2: (0.604, 0.7),
        3: (-0.369, 4.8),
        4: (0.655, 1.3),
        5: (-0.619, 3.9),
    },
    "feedback": {1: (0.413, 1.1)},
    "zoom": {1: (0.841, 1.1), 2: (1.231, 1.7)},
    "viewfinder": {1: (-0.139, 1.2)},
    "settings": {1: (0.374, 0.9), 2: (0.373, 0.9), 3: (0.520, 0.9)},
}
LOG_PRICE = (0.056, 0.8)
COVARIANCES = {
    ("body_0", "body_1"): 15.0,
    ("body_0", "body_2"): 14.8,
    ("body_1", "body_2"): 15.2,
    ("body_0", "log(price)"): -2.3,
    ("body_1", "log(price)"): -2.5,
    ("body_2", "log(price)"): -2.5,
}
# Table 5, from the cutoff that passes all. Each last share is adjusted so that they sum to 1.
CUTOFF_SHARES = {
    "body": [0.598, 0.324, 0.059, 0.019],
    "zoom": [0.808, 0.140, 0.032, 0.020],
    "settings": [0.783, 0.157, 0.021, 0.020, 0.019],
}
CUTOFF_MEAN = 6.269
CUTOFF_SD = 0.5  # which the percentiles in section 6 imply
KEEN_SHARE = 0.44
KEEN_GAP = 0.128  # in the cutoff on log(price): $68 at the mean cutoff


def simulated_film_cameras(*, random_seed: Any = None) -> ChoiceData:
    """**Simulated** choices by 302 respondents, in 12 tasks of six cameras and ``none``.

    They follow the conjunctive model of Gilbride and Allenby (2004), at its Tables 4 and 5, with
    screens on ``body``, ``zoom``, ``settings`` and ``log(price)``. Each attribute is a level from 0
    up, and has a dummy for each part-worth, such as ``zoom_2``. ``price`` is in dollars. The
    respondents who are ``keen`` photographers accept prices about $68 higher.

    The rest is our guess. Levels are random, and prices are spread evenly over the paper's range.
    Of the part-worths' covariances, only those among body styles and price are kept.
    """
    rng = np.random.default_rng(random_seed)
    keen = rng.random(RESPONDENTS) < KEEN_SHARE
    tasks = _tasks(rng).assign(keen=lambda rows: 1 * keen[rows.household])
    moments = _moments()
    model = ScreeningProbit(
        ChoiceData.from_long(tasks, choice=None, outside="none"),
        utility=" + ".join(moments.index),
        screen=[*map(AtLeast, CUTOFF_SHARES), AtMost("log(price)", continuous=True)],
    )
    cov = pd.DataFrame(np.diag(moments["variance"]), moments.index, moments.index)
    for (row, column), value in COVARIANCES.items():
        cov.loc[row, column] = cov.loc[column, row] = value
    params = {"utility": dict(moments["mean"]), "household_cov": cov}
    return model.simulate(params | {"cutoff_household": _cutoffs(keen, rng)}, random_seed=rng)


def truth() -> pd.Series:
    moments = _moments()
    rows = {f"utility[{term}]": x for term, x in moments["mean"].items()}
    rows |= {f"utility_sd[{term}]": x**0.5 for term, x in moments["variance"].items()}
    for name, shares in CUTOFF_SHARES.items():
        passes = ["all", *(f">= {level}" for level in range(1, len(shares) - 1)), "none"]
        rows |= {f"cutoff_share[{name}: {p}]": x for p, x in zip(passes, shares, strict=True)}
    rows |= {"cutoff_mean[log(price)]": CUTOFF_MEAN, "cutoff_sd[log(price)]": CUTOFF_SD}
    return pd.Series(rows)


def _moments() -> pd.DataFrame:
    terms = {
        f"{name}_{level}": pair
        for name, levels in PART_WORTHS.items()
        for level, pair in levels.items()
    }
    return pd.DataFrame(terms | {"log(price)": LOG_PRICE}, ["mean", "variance"]).T


def _tasks(rng: np.random.Generator) -> pd.DataFrame:
    keys = [range(RESPONDENTS), range(TASKS), range(CAMERAS)]
    index = pd.MultiIndex.from_product(keys, names=["household", "occasion", "alternative"])
    tasks = index.to_frame(index=False)
    tasks["price"] = rng.uniform(*PRICES, len(tasks)).round()
    for name, levels in PART_WORTHS.items():
        tasks[name] = rng.integers(max(levels) + 1, size=len(tasks))
        for level in levels:
            tasks[f"{name}_{level}"] = 1 * (tasks[name] == level)
    return tasks


def _cutoffs(keen: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """By respondent and screen. On a grid, −0.5 passes all, and 0.5 passes level 1 and up."""
    cutoffs = {
        name: rng.choice(len(shares), RESPONDENTS, p=shares) - 0.5
        for name, shares in CUTOFF_SHARES.items()
    }
    variance_within = CUTOFF_SD**2 - KEEN_GAP**2 * KEEN_SHARE * (1 - KEEN_SHARE)
    mean = CUTOFF_MEAN + KEEN_GAP * (keen - KEEN_SHARE)
    return pd.DataFrame(cutoffs | {"log(price)": rng.normal(mean, variance_within**0.5)})
