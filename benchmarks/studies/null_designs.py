"""Simulated panels with and without limited consideration, and the models for them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks.cases import AS_WRITTEN, FEATURES, KEYS

BRANDS = ["sunshine", "keebler", "nabisco", "private"]
FEATURE_NAMES = ["zoom", "video", "wifi"]
CONJOINT = "1 + price + zoom + video + wifi + previous()"
PART_WORTHS = {"Intercept": 2, "price": -2.5, "zoom": 0.9, "video": 0.7, "wifi": 0.5}
CAMERAS = [f"brand[{name}]" for name in ("canon", "sony", "nikon", "panasonic")]
CAMERAS += [each.column for each in FEATURES] + ["price"]
# The hierarchical probit's posterior means on camera.
CAMERA_MEANS = dict(
    zip(CAMERAS, [1.46, 1.15, 1.24, 0.86, 1.05, 1.29, 0.98, 0.56, 0.89, -2.65], strict=True)
)
CAMERA_SDS = np.array([4.17, 4.37, 4.30, 4.28, 1.43, 1.42, 1.05, 1.09, 1.20, 1.92])


def camera_tastes() -> dict[str, Any]:
    """The brands are liked together, as each stands for buying at all."""
    corr = np.eye(10)
    corr[:4, :4] += 0.9 * (1 - np.eye(4))
    cov = pd.DataFrame(corr * np.outer(CAMERA_SDS, CAMERA_SDS), CAMERAS, CAMERAS)
    return {"utility": CAMERA_MEANS, "household_cov": cov}


def camera(households: int) -> cz.ChoiceData:
    data = cz.datasets.camera()
    return data.split(households=list(data.households[:households]))[1]


def shelves(households: int, occasions: int, brands: list[str], seed: int) -> cz.ChoiceData:
    """A scenario, with prices and promotions about as variable as cracker's."""
    rng = np.random.default_rng(seed)
    keys = [range(households), range(1 + occasions), brands]
    table = pd.MultiIndex.from_product(keys, names=list(KEYS)[:3]).to_frame(index=False)
    table = table.assign(
        alternative=pd.Categorical(table.alternative, brands),
        price=rng.normal(1, 0.15, len(table)).round(2),
        display=rng.binomial(1, 0.2, len(table)),
        feature=rng.binomial(1, 0.1, len(table)),
    )
    return cz.ChoiceData.from_long(table, choice=None).initialize(first=1)


def tasks(seed: int) -> cz.ChoiceData:
    """A small conjoint study: 60 people, and 14 tasks of 4 products and none."""
    rng, table = np.random.default_rng(seed), shelves(60, 14, BRANDS, seed).to_frame()
    features = {name: rng.integers(2, size=len(table)) for name in FEATURE_NAMES}
    data = cz.ChoiceData.from_long(table.assign(**features), choice=None, outside="none")
    return data.initialize(first=1)


def constants(labels: list[str], values: list[float]) -> dict[str, float]:
    return {f"alternative[{x}]": value for x, value in zip(labels, values, strict=False)}


def full_consideration(
    kind: Any, memory: str, habit: float, sd: float, seed: int, households: int = 60
) -> cz.ChoiceData:
    """``sd`` is that of the households' constants, and twice that of their other coefficients."""
    scale = 1.0 if kind is cz.MultinomialProbit else 1.3
    means = constants(BRANDS, [-0.5, 0, 0.5]) | {"price": -2.5, "display": 0.3, "feature": 0.5}
    means = {k: scale * x for k, x in means.items()} | {memory: habit}
    sds = {k: scale * sd * (1 if "[" in k else 0.5) + 1e-6 for k in means} | {memory: 1e-6}
    source = f"alternative + price + display + feature + {memory}"
    model = kind(
        shelves(households, 15, BRANDS, seed),
        utility=source,
        heterogeneity="diagonal",
        base="private",
    )
    return model.simulate({"utility": means, "utility_sd": sds}, random_seed=seed)


def no_screens(habit: float, sd: float, seed: int) -> cz.ChoiceData:
    model = cz.MultinomialProbit(tasks(seed), utility=CONJOINT, heterogeneity="diagonal")
    sds = dict.fromkeys(PART_WORTHS, sd) | {"previous()": 1e-6}
    truth = {"utility": PART_WORTHS | {"previous()": habit}, "utility_sd": sds}
    return model.simulate(truth, random_seed=seed)


def two_stage(data: cz.ChoiceData) -> Any:
    return cz.ConsiderationProbit(
        data,
        consideration="alternative + display + feature + previous()",
        utility="alternative + price",
        base="private",
        **AS_WRITTEN,
    )


def salience(data: cz.ChoiceData) -> Any:
    return cz.SalienceLogit(
        data,
        consideration="display + feature + recency(0.79)",
        utility="alternative + price",
        heterogeneity=None,
        base="private",
    )


def conjunctive(data: cz.ChoiceData) -> Any:
    return cz.ScreeningProbit(data, utility=CONJOINT, screen=[*map(cz.AtLeast, FEATURE_NAMES)])


# Table 4 of van Nierop et al.
_SETS = {
    "consideration": constants(BRANDS, [-1.36, -1.33, -0.82, -1.03])
    | {"display": 0.16, "feature": 0.51, "previous()": 1.75},
    "utility": constants(BRANDS, [-0.02, 1.52, 3.30]) | {"price": -9.16},
}
# The salience of the second segment in Table 2 of Bronnenberg and Vanhonacker, with its shelf space
# and price tier at typical values.
_SALIENCE = {
    "consideration": {"display": 1.63, "feature": 1.63, "recency(0.79)": 3.2},
    "threshold": 3.0,
    "utility": constants(BRANDS, [-0.6, 0, 0.6]) | {"price": -3.3},
}
# As in Gilbride and Allenby's study, nine households in ten screen on something.
_SCREENS = {
    "utility": PART_WORTHS | {"previous()": 0},
    "utility_sd": 0.5,
    "cutoff_share": {"zoom": [0.4, 0.6, 0], "video": [0.5, 0.5, 0], "wifi": [0.6, 0.4, 0]},
}


class Cell(NamedTuple):
    model: Callable[[cz.ChoiceData], Any]
    panel: Callable[[int], cz.ChoiceData]


def _limited(model: Callable, scenario: Callable, truth: dict) -> Cell:
    return Cell(model, lambda seed: model(scenario(seed)).simulate(truth, random_seed=seed))


_probit = partial(full_consideration, cz.MultinomialProbit, "previous()")
_logit = partial(full_consideration, cz.MultinomialLogit, "recency(0.79)")
_shelves = partial(shelves, 60, 15, BRANDS)
CELLS = {
    "two-stage: varied tastes": Cell(two_stage, partial(_probit, 0, 1)),
    "two-stage: varied tastes and habit": Cell(two_stage, partial(_probit, 0.8, 1)),
    "two-stage: limited": _limited(two_stage, _shelves, _SETS),
    "salience: varied tastes": Cell(salience, partial(_logit, 0, 1)),
    "salience: varied tastes and habit": Cell(salience, partial(_logit, 1.5, 1)),
    "salience: limited": _limited(salience, _shelves, _SALIENCE),
    "conjunctive: varied tastes": Cell(conjunctive, partial(no_screens, 0, 1)),
    "conjunctive: varied tastes and habit": Cell(conjunctive, partial(no_screens, 0.8, 1)),
    "conjunctive: limited": _limited(conjunctive, tasks, _SCREENS),
    "two-stage: habit alone": Cell(two_stage, partial(_probit, 0.8, 0)),
    "larger two-stage: varied tastes": Cell(two_stage, partial(_probit, 0, 1, households=120)),
    "larger two-stage: varied tastes and habit": Cell(
        two_stage, partial(_probit, 0.8, 1, households=120)
    ),
    "larger two-stage: limited": _limited(two_stage, partial(shelves, 120, 15, BRANDS), _SETS),
}
