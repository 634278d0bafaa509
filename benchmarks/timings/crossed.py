"""Every model with each of its options, beside the hierarchical logit on the same panel.

    python -m benchmarks.timings.crossed cracker small --record crossed.jsonl
    python -m benchmarks.timings.crossed large --models nests salience --options default signed

A cell's speed is the least ESS a second of its default fit. Each report is then timed on that fit.
The simulated panels take a new seed and shape on each run, unless ``--seed`` is given. Needs Linux.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks import record
from benchmarks.timings.fits import run

UTILITY, ATTENTION = "alternative + price + display", "1 + display"
#: The ranges of a simulated panel's households, occasions and brands.
SHAPES = {"small": [(100, 300), (8, 20), (3, 7)], "large": [(1000, 2000), (15, 30), (10, 20)]}
PANELS = ("cracker", "margarine", *SHAPES)
SCREENS = [cz.AtMost("price", continuous=True), cz.AtLeast("display")]
MODELS: dict[str, tuple[Any, dict[str, Any]]] = {
    "logit": (cz.MultinomialLogit, {"heterogeneity": "full"}),
    "probit": (cz.MultinomialProbit, {"heterogeneity": "full"}),
    "nests": (cz.NestedLogit, {"heterogeneity": "full", "nests": None}),
    "non-attendance": (cz.NonAttendanceLogit, {}),
    "two-stage-logit": (cz.ConsiderationLogit, {"consideration": ATTENTION}),
    "two-stage-probit": (cz.ConsiderationProbit, {"consideration": ATTENTION}),
    "salience": (cz.SalienceLogit, {"consideration": ATTENTION}),
    "screening-logit": (cz.ScreeningLogit, {"screen": SCREENS}),
    "screening-probit": (cz.ScreeningProbit, {"screen": SCREENS}),
    "lasting-sets": (cz.ScreeningLogit, {"screen": [cz.Levels("alternative")]}),
    "experiential": (cz.ExperientialProbit, {}),
    "incidence-logit": (cz.NestedLogit, {"incidence": "1"}),
    "incidence-probit": (cz.NoPurchaseProbit, {"incidence": "1"}),
}
OPTIONS: dict[str, dict[str, Any]] = {
    "default": {},
    "pooled": {"heterogeneity": None},
    "diagonal": {"heterogeneity": "diagonal"},
    "full": {"heterogeneity": "full"},
    "segments": {"heterogeneity": None, "segments": 2},
    "components": {"components": 2},
    "shared": {"shared": {"utility": "display"}},
    "signed": {"signs": {"price": -1}},
    "money": {"money": "price"},
    "loyalty": {"utility": f"{UTILITY} + loyalty()"},
    "stock": {"utility": "alternative + price + stock(display)"},
    "scales": {"heteroskedastic": True},
    "correlated": {"correlated": True},
}
REPORTS: dict[str, Callable[[Any], Any]] = {
    "predict": lambda fit: fit.predict(),
    "elasticities": lambda fit: fit.elasticities("price"),
    "lift": lambda fit: fit.lift(fit.model.base, {"display": 1}, horizon=3),
    "loo": lambda fit: fit.loo(),
    "full_consideration": lambda fit: fit.full_consideration(),
    "diagnose": lambda fit: fit.diagnose(),
}


def simulated(shape: list[tuple[int, int]], rng: np.random.Generator) -> pd.DataFrame:
    """Tastes vary, and a display draws attention."""
    H, T, J = (rng.integers(*each, endpoint=True) for each in shape)
    keys = {"household": range(H), "occasion": range(T), "alternative": range(J)}
    table = pd.MultiIndex.from_product([*keys.values()], names=[*keys]).to_frame(index=False)
    table["price"], table["display"] = rng.normal(2, 0.3, len(table)), rng.random(len(table)) < 0.2
    data = cz.ChoiceData.from_long(table.astype({"display": int}), choice=None)
    model = cz.ConsiderationLogit(data, consideration=ATTENTION, utility=UTILITY)
    tastes = {f"alternative[{j}]": rng.normal(0, 0.5) for j in range(1, J)}
    truth = {"utility": tastes | {"price": -2.5, "display": 0.3}, "utility_sd": 0.8}
    truth["consideration"] = {"Intercept": 0.5, "display": 1.5}
    return model.simulate(truth, random_seed=rng).to_frame()


def table_of(panel: str, seed: int) -> pd.DataFrame:
    if panel in SHAPES:
        return simulated(SHAPES[panel], np.random.default_rng(seed))
    table = getattr(cz.datasets, panel)().to_frame()
    if "display" not in table:  # a price cut stands in for it
        usual = table.groupby("alternative", observed=True).price.transform("median")
        table["display"] = 1 * (table.price < 0.9 * usual)
    return table


def model_of(table: pd.DataFrame, name: str, option: str) -> Any:
    """A model of whether to buy takes the last brand's purchases for visits without one."""
    kind, arguments = MODELS[name]
    brands = list(table.alternative.unique())
    outside = brands[-1] if "incidence" in arguments else None
    data = cz.ChoiceData.from_long(table, outside=outside).initialize(first=1)
    nests = {"nests": {"two": brands[:2]}} if "nests" in arguments else {}
    return kind(data, **{"utility": UTILITY} | arguments | nests | OPTIONS[option])


def measure(table: pd.DataFrame, name: str, option: str, seed: int) -> dict[str, Any]:
    try:
        model = model_of(table, name, option)
    except (TypeError, ValueError) as error:
        return {"refused": str(error)}
    model.fit(draws=4, tune=2, chains=1, progressbar=False)  # which compiles the kernels
    fit, figures = run(model, seed)
    for label, report in REPORTS.items():
        start = time.perf_counter()
        try:
            report(fit)
        except ValueError:  # it does not serve this model
            continue
        figures[label] = round(time.perf_counter() - start, 1)
    return figures | {"speed": figures["ESS"] / max(figures["seconds"], 0.1)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", nargs="+", choices=PANELS)
    parser.add_argument("--models", nargs="+", choices=MODELS, default=[*MODELS])
    parser.add_argument("--options", nargs="+", choices=OPTIONS, default=[*OPTIONS])
    parser.add_argument("--seed", type=int, default=int(np.random.default_rng().integers(10**6)))
    parser.add_argument("--record", type=Path, help=record.HELP)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)
    seed = arguments.seed
    for panel in arguments.panels:
        table, cells = table_of(panel, seed), {}
        wanted = itertools.product(arguments.models, arguments.options)
        for cell in dict.fromkeys([("logit", "default"), *wanted]):
            key = f"{panel}, {', '.join(cell)}, seed {seed}"
            cells[cell] = record.once(arguments.record, key, partial(measure, table, *cell, seed))
            print(f"{key}: {cells[cell]}", flush=True)
        found = pd.DataFrame({k: x for k, x in cells.items() if "speed" in x}).T.infer_objects()
        speed = found.pop("speed")
        found.insert(0, "times as slow", speed["logit", "default"] / speed)
        print(found.sort_values("times as slow", ascending=False).round(1).to_string())


if __name__ == "__main__":
    main()
