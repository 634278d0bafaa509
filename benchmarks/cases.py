"""The models that the benchmarks fit.

The ice cream study is ``icecream`` of R's echoice2, saved as CSV. Put its path in ``ICE_CREAM``.
The MaxDiff study is ``vdata.rda`` of R's bwsTools. Put its path in ``MAXDIFF``.
"""

import os
from typing import Any

import numpy as np
import pandas as pd

import choicezoo as cz
from choicezoo.core.front import construction_of

ATTENTION = "alternative + display + feature + previous()"
AS_WRITTEN: dict[str, Any] = {"heterogeneity": None, "attention_only": True}
KEYS = {name: name for name in ("household", "occasion", "alternative", "choice")}


def cracker(**options: Any) -> Any:
    return cz.ConsiderationProbit(
        cz.datasets.cracker().initialize(first=1),
        consideration=ATTENTION,
        utility="alternative + price",
        base="private",
        **AS_WRITTEN | options,
    )


def salience(**options: Any) -> Any:
    return cz.SalienceLogit(
        cz.datasets.cracker().initialize(first=5),
        consideration="display + feature + recency()",
        utility="alternative + preference() + price",
        base="sunshine",
        **{"heterogeneity": None} | options,
    )


def margarine(**options: Any) -> Any:
    return cz.ExperientialProbit(
        cz.datasets.margarine().initialize(first=1),
        utility="alternative + price",
        demographics="log(income) + family_size",
        **options,
    )


CAMERA = "brand + pixels + zoom + video + swivel + wifi + price"
FEATURES = [cz.AtLeast(name) for name in ("pixels", "zoom", "video", "swivel", "wifi")]


def camera(model: Any, **options: Any) -> Any:
    return model(cz.datasets.camera(), utility=CAMERA, heterogeneity="full", **options)


def cola(model: Any, incidence: str, **options: Any) -> Any:
    return model(
        cz.datasets.simulated_cola(random_seed=0),
        incidence=f"{incidence} + inventory(quantity, rate=consumption_rate)",
        utility="alternative + price + display + feature",
        **options,
    )


def by_brand(model: Any, **options: Any) -> Any:
    utility = CAMERA.replace("brand", "alternative")
    return model(cz.datasets.camera(by_brand=True), utility=utility, **options)


def ice_cream(model: Any, **options: Any) -> Any:
    table = pd.read_csv(os.environ["ICE_CREAM"], dtype={"Size": str}).rename(columns={"p": "price"})
    keys = {"household": "id", "occasion": "task", "alternative": "alt", "choice": "x"}
    data = cz.ChoiceData.from_long(table, **keys, outside="none")
    return model(data, utility="Brand + Flavor + C(Size) + price", heterogeneity="full", **options)


def maxdiff(**options: Any) -> Any:
    import rdata

    table = rdata.read_rda(os.environ["MAXDIFF"])["vdata"]
    table = table.assign(choice=table["value"] == 1, worst=table.pop("value") == -1)
    keys = {"household": "id", "occasion": "block", "alternative": "issue", "worst": "worst"}
    data = cz.ChoiceData.from_long(table, **keys)
    return cz.MultinomialLogit(data, utility="alternative", heterogeneity="full", **options)


def detergent(**options: Any) -> Any:
    return cz.SalienceLogit(
        cz.datasets.simulated_detergent(random_seed=0).split(last=6)[0],
        consideration="shelf_space + display + recency() + tier(price, 3)",
        utility="alternative + preference() + price + price_cut",
        base="supercroix",
        segments=2,
        shared="alternative + preference()",
        **options,
    )


def many_households(**options: Any) -> Any:
    """10,000 of them, with 20 occasions of 4 alternatives, and 10 coefficients."""
    rng, terms = np.random.default_rng(0), [f"x{k}" for k in range(10)]
    index = pd.MultiIndex.from_product([range(10_000), range(20), range(4)], names=list(KEYS)[:3])
    table = pd.DataFrame(rng.normal(0, 0.7, (len(index), 10)), index, terms).reset_index()
    data = cz.ChoiceData.from_long(table, **KEYS | {"choice": None})
    model = cz.MultinomialLogit(data, utility=" + ".join(terms), heterogeneity="full", **options)
    means = dict(zip(terms, np.linspace(-1, 1, 10), strict=True))
    truth = {"utility": means, "utility_sd": 0.7}
    return construction_of(model).on(model.simulate(truth, random_seed=0))


def many_brands(
    kind: Any, consideration: str, truth: dict, households: int = 500, **options: Any
) -> Any:
    """100 of them, each with its constant, on 20 occasions a household."""
    rng, names = np.random.default_rng(0), [f"brand {j:02}" for j in range(100)]
    index = pd.MultiIndex.from_product([range(households), range(20), names], names=list(KEYS)[:3])
    table = index.to_frame(index=False).assign(
        price=rng.normal(2, 0.3, len(index)),
        display=rng.binomial(1, 0.1, len(index)),
        feature=rng.binomial(1, 0.05, len(index)),
    )
    data = cz.ChoiceData.from_long(table, **KEYS | {"choice": None})
    model = kind(data, consideration=consideration, utility="alternative + price", **options)
    constants = {f"alternative[{name}]": rng.normal(0, 0.4) for name in names[1:]}
    truth = truth | {"utility": constants | {"price": -2}}
    return construction_of(model).on(model.simulate(truth, random_seed=0))


ICE_SCREENS = [*map(cz.Levels, ["Brand", "Flavor", "C(Size)"]), cz.AtMost("price", continuous=True)]
EACH = "each(price) + each(display) + each(feature)"
CASES = {
    "cola": lambda **more: cola(cz.NoPurchaseProbit, EACH, **more),
    "cola-nested": lambda **more: cola(cz.NestedLogit, "1", **more),
    "brand-probit": lambda **more: by_brand(cz.NoPurchaseProbit, incidence="each(price)", **more),
    "brand-nested": lambda **more: by_brand(cz.NestedLogit, incidence="1", **more),
    "brand-logit": lambda **more: by_brand(cz.MultinomialLogit, heterogeneity="full", **more),
    "logit": lambda **more: camera(cz.MultinomialLogit, **more),
    "probit": lambda **more: camera(cz.MultinomialProbit, **more),
    "conjunctive-logit": lambda **more: camera(cz.ScreeningLogit, screen=FEATURES, **more),
    "price-screen": lambda **more: camera(
        cz.ScreeningProbit, screen=[*FEATURES, cz.AtMost("price")], **more
    ),
    "cracker-logit": lambda **more: cz.MultinomialLogit(
        cz.datasets.cracker(),
        utility="alternative + price + display + feature",
        heterogeneity="full",
        **more,
    ),
    "conjunctive": lambda **more: camera(cz.ScreeningProbit, screen=FEATURES, **more),
    "disjunctive": lambda **more: camera(
        cz.ScreeningProbit, rule="disjunctive", screen=FEATURES, **more
    ),
    "compensatory": lambda **more: camera(cz.ScreeningProbit, rule="compensatory", **more),
    "mixed": lambda **more: camera(cz.ScreeningProbit, rule="mixed", screen=FEATURES, **more),
    "cracker": cracker,
    "cracker-default": lambda **more: cracker(**more, heterogeneity="auto", attention_only=None),
    "cracker-heteroskedastic": lambda **more: cracker(**more, heteroskedastic=True),
    "cracker-sampled": lambda **more: cracker(**more, sets="sampled"),
    "cracker-households": lambda **more: cracker(**more, heterogeneity="diagonal"),
    "cracker-correlated": lambda **more: cracker(**more, correlated=True),
    "margarine": margarine,
    "margarine-full": lambda **more: margarine(**more, correlated=True, heteroskedastic=True),
    "salience": salience,
    "salience-segments": lambda **more: salience(
        **more, segments=2, shared="alternative + preference()"
    ),
    "cracker-constants": lambda **more: cracker(
        **more,
        heterogeneity="diagonal",
        shared={
            "consideration": ATTENTION,
            "utility": "price",
        },
    ),
    "cracker-full": lambda **more: cracker(**more, heterogeneity="full"),
    "ice-logit": lambda **more: ice_cream(cz.MultinomialLogit, **more),
    "ice-conjunctive": lambda **more: ice_cream(cz.ScreeningProbit, screen=ICE_SCREENS, **more),
    "detergent": detergent,
    "maxdiff": maxdiff,
    "many-households": many_households,
    "many-two-stage": lambda **more: many_brands(
        cz.ConsiderationProbit,
        "1 + display + feature",
        {"consideration": {"Intercept": -1.5, "display": 1, "feature": 1.5}},
        **AS_WRITTEN | more,
    ),
    "many-salience": lambda **more: many_brands(
        cz.SalienceLogit,
        "display + feature",
        {"consideration": {"display": 2, "feature": 3}, "threshold": 2},
        **{"heterogeneity": None} | more,
    ),
}
