"""How time and memory grow with households, and fits of many alternatives. Needs Linux.

    python benchmarks/scale.py growth logit conjunctive cracker cola
    python benchmarks/scale.py fit many-two-stage many-salience
    python benchmarks/scale.py memory cola

``growth`` times the draws of one chain, on the data and on ten copies of its households. ``fit`` is
a default fit of the ten copies, or a shorter one of 10,000 simulated occasions of 100 alternatives.
``memory`` is that fit with one sweep a draw, which keeps as many draws in far less time.
"""

import argparse
import time
import tracemalloc
import warnings
from dataclasses import replace
from typing import Any

import fits
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import choicezoo as cz

KEYS = {name: name for name in ("household", "occasion", "alternative", "choice")}


def copies(case: str, count: int) -> Any:
    model = fits.CASES[case]()
    table = model.data.to_frame()
    own, labels = pd.factorize(table["household"])
    # Prices differ a little, as equal rows would be computed only once.
    table = pd.concat(
        table.assign(household=own + k * len(labels), price=table["price"] * (1 + k / 1000))
        for k in range(count)
    )
    data = cz.ChoiceData.from_long(table, **KEYS, outside=model.data.outside)
    return model._construction.on(data.initialize(first=1) if case.startswith("cracker") else data)


def many(kind: Any, consideration: str, truth: dict) -> Any:
    rng, names = np.random.default_rng(0), [f"brand {j:02}" for j in range(100)]
    index = pd.MultiIndex.from_product([range(500), range(20), names], names=list(KEYS)[:3])
    table = index.to_frame(index=False).assign(
        price=rng.normal(2, 0.3, len(index)),
        display=rng.binomial(1, 0.1, len(index)),
        feature=rng.binomial(1, 0.05, len(index)),
    )
    data = cz.ChoiceData.from_long(table, **KEYS | {"choice": None})
    model = kind(data, consideration=consideration, utility="alternative + price")
    constants = {f"alternative[{name}]": rng.normal(0, 0.4) for name in names[1:]}
    truth = truth | {"utility": constants | {"price": -2}}
    return model._construction.on(model.simulate(truth, random_seed=0))


MANY = {
    "many-two-stage": lambda: many(
        cz.ConsiderationProbit,
        "1 + display + feature",
        {"consideration": {"Intercept": -1.5, "display": 1, "feature": 1.5}},
    ),
    "many-salience": lambda: many(
        cz.SalienceLogit,
        "display + feature",
        {"consideration": {"display": 2, "feature": 3}, "threshold": 2},
    ),
}
DRAWS = {"many-two-stage": 800, "many-salience": 400}


def cost(model: Any) -> tuple[float, float]:
    """Milliseconds a draw, and the peak megabytes that the steps allocate."""
    tracemalloc.start()
    (step,) = model.steps()
    step.start_chain(np.random.default_rng(0))
    point = step.step(model.graph.initial_point(0))[0]
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    for _ in range(20):
        point = step.step(point)[0]
    step.tune, start, count = False, time.perf_counter(), 0
    while (seconds := time.perf_counter() - start) < 3:
        point, count = step.step(point)[0], count + 1
    return 1000 * seconds / count, memory / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["growth", "fit", "memory"])
    parser.add_argument("cases", nargs="+", choices=[*fits.CASES, *MANY])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cz.ConvergenceWarning)
    for case in arguments.cases:
        if case not in MANY:
            fits.CASES[case]().fit(draws=4, tune=4, chains=1, progressbar=False)  # compiles
        if arguments.what == "growth":
            with threadpool_limits(1):
                small, large = (cost(copies(case, count)) for count in (1, 10))
            for a, b, unit in zip(small, large, ("ms a draw", "MB"), strict=True):
                print(f"{case}: {a:.1f} and {b:.1f} {unit}, {b / a:.1f}-fold", flush=True)
        else:
            model = MANY[case]() if case in MANY else copies(case, 10)
            if arguments.what == "memory":
                inner = model._specification
                inner.plan = replace(
                    inner.plan, schedule=inner.plan.schedule._replace(rounds=1, sweeps=1)
                )
            fits.run(case, model, 0, **{"draws": DRAWS[case], "tune": 100} if case in MANY else {})


if __name__ == "__main__":
    main()
