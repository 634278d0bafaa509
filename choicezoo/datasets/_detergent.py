"""A simulated panel like the detergent data of Bronnenberg and Vanhonacker (1996)."""

from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.choice_data import ChoiceData
from choicezoo.models.salience.model import SalienceLogit
from choicezoo.support.messages import check_count

# The paper's Table 1, and the brand constants of the HCSM in its Table 2.
_BRANDS = pd.DataFrame(
    [
        ("skip", 1.000, 17.36, 0.09, 3.02, 0.100, 1.029),
        ("ariel", 1.000, 17.10, 0.23, 4.26, 0.174, 1.237),
        ("le_chat", 0.980, 16.85, 0.04, 1.42, 0.016, 0.381),
        ("persil", 0.885, 16.55, 0.04, 1.55, 0.064, 0.804),
        ("dash", 1.000, 16.36, 0.02, 1.71, 0.089, 1.460),
        ("axion", 1.000, 16.33, 0.05, 1.34, 0.106, 1.494),
        ("supercroix", 0.977, 15.16, 0.11, 1.43, 0.051, 0.000),
        ("omo", 1.000, 14.97, 0.06, 2.30, 0.134, 0.144),
        ("others", 0.960, 13.91, 0.03, 1.52, 0.018, -0.093),
        ("x_tra", 0.980, 13.54, 0.09, 1.67, 0.084, 0.708),
        ("store_brand", 0.977, 13.44, 0.05, 2.22, 0.016, 0.027),
        ("bonux", 0.986, 13.36, 0.07, 1.49, 0.060, 0.968),
        ("gama", 0.842, 13.35, 0.09, 1.14, 0.089, 0.999),
    ],
    columns=["alternative", "available", "price", "display", "shelf_space", "share", "constant"],
)
# The rest of that column: the loyal segment, and then the one that is sensitive to the store.
_CONSTANTS = _BRANDS.set_index("alternative")["constant"].drop("supercroix")
_PARAMS: dict[str, Any] = {
    "utility": {
        **{f"alternative[{brand}]": value for brand, value in _CONSTANTS.items()},
        "preference()": 0.989,
        "price": [0.114, -0.234],
        "price_cut": [0.306, 0.653],
    },
    "consideration": {
        "shelf_space": [-0.040, 0.230],
        "display": [0.027, 1.627],
        "recency()": [4.584, 3.225],
        "tier(price, 3)[2]": [0.788, 2.006],
        "tier(price, 3)[3]": [-0.970, 0.528],
    },
    "threshold": [4.809, 4.287],
    "segment_share": [0.645, 0.355],
    "recency_decay": 0.79,
}
# purchases by each household
_FIRST = 6
_LATER = 12


def simulated_detergent(households: int = 169, *, random_seed: Any = None) -> ChoiceData:
    """Simulated purchases of 13 detergents, from the paper's two-segment salience model.

    The paper's own data are not public. The brands' availability, mean ``price``, ``display`` rate
    and mean ``shelf_space`` are its Table 1's, and the parameters its Table 2's. The rest is our
    guess: prices vary by 4% and shelf space by 25%, and one brand in ten has a ``price_cut`` of
    0.5 to 2. Each household has 6 initialization purchases, from two brands of its own, and then 12
    that follow the model.
    """
    check_count("households", households, 20)
    rng = np.random.default_rng(random_seed)
    shape = (households, _FIRST + _LATER, len(_BRANDS))
    usual = {name: column.to_numpy() for name, column in _BRANDS.items()}
    favourites = rng.choice(shape[2], (households, 2), p=usual["share"] / usual["share"].sum())
    early = np.take_along_axis(favourites, 1 * (rng.random(shape[:2]) < 0.25), axis=1)
    choice = early[..., None] == np.arange(shape[2])
    available = rng.random(shape) < usual["available"]
    columns = {
        "choice": choice,
        "available": available | choice,
        "price": (usual["price"] * rng.lognormal(0, 0.04, shape)).round(2),
        "price_cut": (rng.uniform(0.5, 2, shape) * (rng.random(shape) < 0.1)).round(2),
        "display": 1 * (rng.random(shape) < usual["display"]),
        "shelf_space": (usual["shelf_space"] * rng.lognormal(0, 0.25, shape)).round(2),
    }
    keys = [range(1, households + 1), range(1, shape[1] + 1), usual["alternative"]]
    index = pd.MultiIndex.from_product(keys, names=["household", "occasion", "alternative"])
    table = pd.DataFrame({k: v.ravel() for k, v in columns.items()}, index).reset_index()
    model = SalienceLogit(
        ChoiceData.from_long(table, available="available").initialize(first=_FIRST),
        consideration="shelf_space + display + recency() + tier(price, 3)",
        utility="alternative + preference() + price + price_cut",
        segments=2,
        shared="alternative + preference()",
        base="supercroix",
    )
    return model.simulate(_PARAMS, random_seed=rng)


def truth() -> pd.Series:
    """Segment 1 is the loyal one."""
    rows: dict[str, float] = {}
    for stage in ("utility", "consideration"):
        for term, value in _PARAMS[stage].items():
            if isinstance(value, list):
                rows |= {f"{stage}[{s}, {term}]": x for s, x in enumerate(value, 1)}
            else:
                rows[f"{stage}[{term}]"] = value
    for name in ("threshold", "segment_share"):
        rows |= {f"{name}[{s}]": x for s, x in enumerate(_PARAMS[name], 1)}
    return pd.Series(rows | {"recency_decay": _PARAMS["recency_decay"]})
