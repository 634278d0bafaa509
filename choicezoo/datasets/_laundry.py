"""A simulated laundry panel, from the estimates of Katsumata and Abe (2012)."""

from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.choice_data import ChoiceData
from choicezoo.models.experiential.model import ExperientialProbit

HOUSEHOLDS = 300
FIRST = 2  # purchases that start each household's set
LATER = 10
# The diagonal of Table 5. The first brand is the base.
ERROR_VARIANCES = {
    "ariel": 1.00,
    "attack": 2.93,
    "bold": 3.63,
    "new_beads": 3.83,
    "top": 5.05,
    "blue_dia": 5.79,
    "private": 3.05,
    "fafa": 3.57,
    "liquid_top": 3.58,
    "style_fit": 6.86,
}
# Table 4, which has Δ for two of the brands.
EFFECTS = pd.DataFrame(
    {
        "alternative[ariel]": [-4.88, 2.56, 0.82],
        "alternative[ariel]:sale": [-1.91, 2.49, -0.21],
        "alternative[ariel]:holiday": [-0.04, -0.73, 0.23],
        "alternative[private]": [-6.13, -8.14, 3.52],
        "alternative[private]:sale": [5.19, -7.04, 0.73],
        "alternative[private]:holiday": [8.89, -3.95, -1.18],
    },
    ["Intercept", "female", "log(age)"],
)
_ERROR_SD = {brand: x**0.5 for brand, x in list(ERROR_VARIANCES.items())[1:]}


def simulated_laundry(*, random_seed: Any = None) -> ChoiceData:
    """**Simulated** purchases of ten laundry detergents by 300 households.

    They follow the experiential probit of Katsumata and Abe (2012), at its Table 4 and the
    variances of its Table 5. Each brand has its own constant, and its own response to ``sale`` days
    and ``holiday``. Households have ``female`` and ``age``.

    The rest is our guess. The errors are independent. The eight brands that Table 4 leaves out have
    mean coefficients of 0, and every coefficient has a standard deviation of 1. Each household
    starts with two random purchases, which are not scored, and makes ten more.
    """
    rng = np.random.default_rng(random_seed)
    model = ExperientialProbit(
        ChoiceData.from_long(_trips(rng)).initialize(first=FIRST),
        utility="alternative + alternative:sale + alternative:holiday",
        demographics="female + log(age)",
        heteroskedastic=True,
        base="ariel",
    )
    effects = EFFECTS.reindex(columns=model.graph.coords["utility_term"], fill_value=0)
    params = {"utility_demographics": effects, "utility_sd": 1, "error_sd": _ERROR_SD}
    return model.simulate(params, random_seed=rng)


def truth() -> pd.Series:
    """Only what the paper prints."""
    rows = {
        f"utility_demographics[{trait}, {term}]": x
        for term, column in EFFECTS.items()
        for trait, x in column.items()
    }
    return pd.Series(rows | {f"error_sd[{brand}]": x for brand, x in _ERROR_SD.items()})


def _trips(rng: np.random.Generator) -> pd.DataFrame:
    shape = (HOUSEHOLDS, FIRST + LATER, len(ERROR_VARIANCES))
    by_trip, by_household = (*shape[:2], 1), (HOUSEHOLDS, 1, 1)
    columns = {
        "choice": rng.integers(shape[2], size=by_trip) == np.arange(shape[2]),
        "sale": 1 * (rng.random(by_trip) < 0.3),
        "holiday": 1 * (rng.random(by_trip) < 0.3),
        "female": 1 * (rng.random(by_household) < 0.7),
        "age": rng.integers(20, 70, by_household),
    }
    keys = [range(shape[0]), range(shape[1]), list(ERROR_VARIANCES)]
    index = pd.MultiIndex.from_product(keys, names=["household", "occasion", "alternative"])
    flat = {name: np.broadcast_to(x, shape).ravel() for name, x in columns.items()}
    return pd.DataFrame(flat, index).reset_index()
