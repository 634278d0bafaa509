"""A simulated cola panel, from the estimates of Chib, Seetharaman and Strijnev (2004)."""

from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.choice_data import ChoiceData
from choicezoo.parameters.covariance import AT_THE_CENTRE

BRANDS = ["private", "pepsi", "coke", "rc"]
HOUSEHOLDS = 312
WEEKS = 104
VISITS = 20_236
PURCHASE_SHARE = 0.225
MARKETING = {  # Table 1
    "price": [0.56, 0.77, 0.84, 0.80],
    "display": [0.08, 0.18, 0.11, 0.08],
    "feature": [0.06, 0.27, 0.19, 0.09],
}
# Table 2
ERROR_VARIANCE = np.array([0.21, 0.29, 0.14])
INCIDENCE_COV = np.array([0.22, 0.42, 0.29])

# The mean of each coefficient is from Tables 3 and 4. Its variance is assumed, but for the two
# that Table 5 gives: those of the intercept and of Pepsi's price.
COEFFICIENTS = pd.DataFrame.from_dict(
    {
        "incidence[Intercept]": (1.40, 2.67),
        "incidence[price[private]]": (0.18, 1.5),
        "incidence[price[pepsi]]": (-2.48, 6.47),
        "incidence[price[coke]]": (-0.74, 1.2),
        "incidence[price[rc]]": (-0.72, 1.2),
        "incidence[display[private]]": (0.15, 0.15),
        "incidence[display[pepsi]]": (0.44, 0.15),
        "incidence[display[coke]]": (0.42, 0.25),
        "incidence[display[rc]]": (0.33, 0.15),
        "incidence[feature[private]]": (0.21, 0.15),
        "incidence[feature[pepsi]]": (0.23, 0.15),
        "incidence[feature[coke]]": (0.16, 0.15),
        "incidence[feature[rc]]": (0.06, 0.15),
        "incidence[inventory(quantity, rate=consumption_rate)]": (-0.04, 0.0016),
        "utility[alternative[pepsi]]": (1.50, 1.2),
        "utility[alternative[coke]]": (0.94, 1.2),
        "utility[alternative[rc]]": (0.73, 1.0),
        "utility[price]": (-2.85, 4.0),
        "utility[display]": (0.58, 0.15),
        "utility[feature]": (0.19, 0.15),
    },
    orient="index",
    columns=["mean", "variance"],
)
COVARIANCES = {  # Table 5
    ("incidence[price[pepsi]]", "incidence[Intercept]"): -3.46,
    ("incidence[price[rc]]", "incidence[price[private]]"): -0.60,
    ("incidence[display[coke]]", "incidence[price[coke]]"): -0.31,
    ("incidence[feature[private]]", "incidence[price[private]]"): 0.21,
    ("utility[alternative[pepsi]]", "incidence[Intercept]"): 0.91,
    ("utility[alternative[coke]]", "incidence[Intercept]"): 0.74,
    ("utility[alternative[coke]]", "utility[alternative[pepsi]]"): 0.77,
    ("utility[alternative[rc]]", "incidence[Intercept]"): 0.68,
    ("utility[price]", "incidence[Intercept]"): -1.74,
    ("utility[price]", "incidence[price[pepsi]]"): 3.01,
    ("utility[feature]", "incidence[feature[pepsi]]"): 0.07,
}


def simulated_cola(*, random_seed: Any = None) -> ChoiceData:
    """**Simulated** store visits by 312 households, over 104 weeks: about 20,000 in all.

    On about 22% of them, one unit of private, pepsi, coke or rc is bought, and otherwise ``none``.
    ``price`` is in dollars. ``display`` and ``feature`` are the shares of a brand's items that have
    one. ``quantity`` is 1 in the row bought. ``consumption_rate`` is the household's true rate, in
    units a week, for ``inventory(quantity, rate=consumption_rate)``.

    The choices follow :class:`NoPurchaseProbit` at the estimates of Chib, Seetharaman and Strijnev
    (2004), whose panel is not public. ``docs/no-purchase.md`` lists what had to be assumed.
    """
    rng = np.random.default_rng(random_seed)
    shelf = _shelves(rng)[rng.integers(2, size=(HOUSEHOLDS, WEEKS)), np.arange(WEEKS)]
    share = VISITS / HOUSEHOLDS / WEEKS
    visits = rng.random((HOUSEHOLDS, WEEKS)) < rng.beta(8 * share, 8 * (1 - share), (HOUSEHOLDS, 1))
    visits[:, 0] = True
    rate = rng.gamma(4, share * PURCHASE_SHARE / 4, HOUSEHOLDS)
    choice = _choose(shelf, visits, rate, rng)

    household, week, brand = np.nonzero(np.repeat(visits[..., None], len(BRANDS), axis=2))
    bought = (choice[household, week] == brand).astype(int)
    table = {
        "household": household + 1,
        "week": week + 1,
        "alternative": pd.Categorical.from_codes(brand, pd.Index(BRANDS)),
        "choice": bought,
        **{name: shelf[household, week, k, brand] for k, name in enumerate(MARKETING)},
        "quantity": bought,
        "consumption_rate": rate[household],
    }
    return ChoiceData.from_long(pd.DataFrame(table), occasion="week", outside="none")


def truth() -> pd.Series:
    """The true means, deviations, ρ and error scales, by their rows in a summary."""
    errors = {"incidence_cov": INCIDENCE_COV, "error_sd": np.sqrt(ERROR_VARIANCE)}
    rows = {f"{k}[{b}]": x for k, v in errors.items() for b, x in zip(BRANDS[1:], v, strict=True)}
    sds = (COEFFICIENTS["variance"] ** 0.5).rename(lambda label: label.replace("[", "_sd[", 1))
    week, constant = usual_week(), "incidence_sd[Intercept]"
    sds[constant] = np.sqrt(week @ household_covariance() @ week)
    sds = sds.rename({constant: constant.replace("]", f"{AT_THE_CENTRE}]")})
    return pd.concat([COEFFICIENTS["mean"], sds, pd.Series(rows)])


def usual_week() -> np.ndarray:
    """The mean of each coefficient's term in the index of buying. The stock's is near 0."""
    terms = np.concatenate([[1], *MARKETING.values()])
    return np.pad(terms, (0, len(COEFFICIENTS) - len(terms)))


def household_covariance() -> np.ndarray:
    """D. Coefficients whose covariance the paper does not print are independent given the rest.

    That is the completion of greatest entropy, found by iterative proportional fitting. Zeros in
    those places would make D indefinite.
    """
    cov = np.diag(COEFFICIENTS["variance"])
    variance = np.diag(cov).copy()
    pairs = {tuple(map(list(COEFFICIENTS.index).index, k)): v for k, v in COVARIANCES.items()}
    for _ in range(50):
        for (i, j), value in pairs.items():
            block = np.ix_([i, j], [i, j])
            precision = np.linalg.inv(cov)
            wanted = np.array([[variance[i], value], [value, variance[j]]])
            precision[block] += np.linalg.inv(wanted) - np.linalg.inv(cov[block])
            cov = np.linalg.inv(precision)
    return cov


def _shelves(rng: np.random.Generator) -> np.ndarray:
    """(store, week, variable, brand), with the means of Table 1. Deals bring promotions."""
    shape = (2, WEEKS, len(BRANDS))
    deal = rng.random(shape) < 0.35
    price = (1 - deal * rng.uniform(0.1, 0.35, shape)) * rng.normal(1, 0.05, shape)
    columns = [price / price.mean(axis=(0, 1)) * MARKETING["price"]]
    for name in ("display", "feature"):
        chance = np.array(MARKETING[name]) / 0.7 * np.where(deal, 1.65, 0.65)
        columns.append((rng.random(shape) < chance) * rng.uniform(0.4, 1, shape))
    return np.stack(columns, axis=2).round(2)


def _choose(
    shelf: np.ndarray, visits: np.ndarray, rate: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(household, week): the brand bought, or −1. shelf: (household, week, variable, brand)."""
    mean = COEFFICIENTS["mean"].to_numpy()
    cov = household_covariance()
    own = rng.multivariate_normal(mean, cov, HOUSEHOLDS, method="cholesky")
    intercept, by_brand, on_stock, constants, slopes = np.split(own, [1, 13, 14, 17], axis=1)
    omega = np.block(
        [[1, INCIDENCE_COV], [INCIDENCE_COV[:, None], 1 + np.diag(ERROR_VARIANCE)]]
    )  # equation 8
    errors = rng.multivariate_normal(np.zeros(4), omega, visits.shape, method="cholesky")

    z = intercept + np.einsum("htk,hk->ht", shelf.reshape(*visits.shape, -1), by_brand)
    u = np.einsum("htkj,hk->htj", shelf, slopes)
    u[..., 1:] += constants[:, None] + errors[..., 1:]
    buys = np.zeros_like(visits)
    stock = rate
    for t in range(WEEKS):
        buys[:, t] = visits[:, t] & (z[:, t] + on_stock[:, 0] * stock + errors[:, t, 0] > 0)
        stock = np.maximum(stock + buys[:, t] - rate, 0)
    return np.where(buys, u.argmax(axis=2), -1)
