"""Simulation-based calibration of every model and screening rule, at small size.

    python -m benchmarks.studies.calibration [case ...] [--record FILE]

It prints the table in docs/checking.md.
"""

import argparse
import gc
import math
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import choicezoo as cz
from benchmarks import record
from choicezoo.studies.calibration import Calibration

BATCH = 200  # replications that are recorded together
DEPENDENT = ("disjunctive", "many-screens", "mixed")  # cases whose draws need more thinning
NORMAL = cz.Prior("Normal", mu=0, sigma=1)
SPREAD = {"household_cov": cz.Prior("InverseWishart", nu=8, scale=4)}
SCREEN = [cz.AtLeast("display"), cz.AtMost("price", continuous=True)]
MORE_SCREENS = [
    cz.Levels("alternative"),
    cz.AtMost("I(price > 0.5)"),
    cz.AtLeast("I(price > -0.5)"),
]


def panel(outside: str | None = None, first: int = 0) -> cz.ChoiceData:
    """10 households, each with 4 scored occasions and 3 brands."""
    rng, keys = np.random.default_rng(0), ["household", "occasion", "alternative"]
    index = pd.MultiIndex.from_product([range(10), range(4 + first), list("abc")], names=keys)
    columns = {"price": rng.normal(0, 0.7, len(index)), "display": rng.integers(2, size=len(index))}
    table = pd.DataFrame(columns, index).reset_index().assign(age=lambda x: x.household / 5 - 1)
    data = cz.ChoiceData.from_long(table, choice=None, outside=outside)
    return data.initialize(first=first) if first else data


def build(kind: Any, data: cz.ChoiceData, more: Any = None, **options: Any) -> Any:
    options = {"utility": "price + display"} | options
    stages = [stage for stage in ("utility", "consideration", "incidence") if stage in options]
    return kind(data, priors=dict.fromkeys(stages, NORMAL) | (more or {}), **options)


def screening(rule: str, more: Any = (), kind: Any = cz.ScreeningProbit) -> Any:
    screen = None if rule == "compensatory" else [*SCREEN, *more]
    model = build(kind, panel("none"), SPREAD, rule=rule, screen=screen)
    inner = model._specification  # the same steps, twice in a draw under every rule
    inner.plan = replace(inner.plan, schedule=inner.plan.schedule._replace(sweeps=2, scans=1))
    return model


CASES = {
    "logit": lambda: build(cz.MultinomialLogit, panel(), heterogeneity="full", demographics="age"),
    "probit": lambda: build(cz.MultinomialProbit, panel(), heteroskedastic=True),
    "two-stage": lambda: build(
        cz.ConsiderationProbit, panel(first=1), consideration="1 + previous()", utility="price"
    ),
    "salience": lambda: build(
        cz.SalienceLogit,
        panel(first=1),
        {"threshold": NORMAL},
        consideration="recency()",
        utility="price",
        segments=2,
        shared="threshold + recency()",
    ),
    "experiential": lambda: build(
        cz.ExperientialProbit, panel(first=2), SPREAD, correlated=True, heteroskedastic=True
    ),
    "no-purchase": lambda: build(
        cz.NoPurchaseProbit, panel("none"), SPREAD, incidence="1", utility="price"
    ),
    "nested": lambda: build(cz.NestedLogit, panel("none"), SPREAD, incidence="1", utility="price"),
    "signed": lambda: build(
        cz.MultinomialLogit, panel(), heterogeneity="full", shared="display", signs={"price": -1}
    ),
    "two-stage-logit": lambda: build(
        cz.ConsiderationLogit, panel(first=1), consideration="1 + previous()", utility="price"
    ),
    "screening-logit": lambda: screening("conjunctive", kind=cz.ScreeningLogit),
    "conjunctive": lambda: screening("conjunctive"),
    "many-screens": lambda: screening("conjunctive", MORE_SCREENS),
    "disjunctive": lambda: screening("disjunctive"),
    "compensatory": lambda: screening("compensatory"),
    "mixed": lambda: screening("mixed"),
}


def batch(case: str, seed: int, cores: int | None) -> dict[str, Any]:
    draws = 91 if case in DEPENDENT else 37
    settings = {"draws": draws, "tune": 20, "cores": cores, "random_seed": seed}
    result = cz.calibrate(CASES[case](), replications=BATCH, progressbar=False, **settings)
    return {"ranks": result.ranks.to_dict("list"), "failures": [*result.failures.values()]}


def row(case: str, replications: int, cores: int | None, path: Path | None) -> str:
    batches = [
        record.once(path, f"{case}, seed {seed}", partial(batch, case, seed, cores))
        for seed in range(math.ceil(replications / BATCH))
    ]
    ranks = pd.concat([pd.DataFrame(each["ranks"]) for each in batches])
    result = Calibration(ranks, dict(enumerate(x for each in batches for x in each["failures"])))
    cells = [case, *result.ranks.shape, f"{result.p_value:.2g}"]
    cells += [f"`{result.summary()['p_value'].idxmin()}`"]
    line = f"| {' | '.join(map(str, cells))} |"
    return line if result.passed else f"{line}\n{result.summary()}\n{result.failures}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="case", help=", ".join(CASES))
    parser.add_argument("--replications", type=int, default=1000)
    parser.add_argument("--cores", type=int)
    parser.add_argument("--record", type=Path, help=record.HELP)
    arguments = parser.parse_args()
    gc.set_threshold(100_000)  # building graphs makes many small objects
    print("| Case | Finished | Quantities | p | Least uniform |\n" + "| --- " * 5 + "|")
    for case in arguments.cases or CASES:
        print(row(case, arguments.replications, arguments.cores, arguments.record), flush=True)


if __name__ == "__main__":
    main()
