"""How time and memory grow with households, and with brands. Needs Linux.

    python -m benchmarks.timings.scale households logit conjunctive cracker cola
    python -m benchmarks.timings.scale brands

``households`` times the draws of one chain, on the data and on ten copies of its households.
``brands`` builds models of 10 and 100 brands, and times reports on draws from a prior.
"""

import argparse
import time
import tracemalloc
import warnings
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import choicezoo as cz
from benchmarks.cases import AS_WRITTEN, CASES, KEYS
from choicezoo.core.front import construction_of

SECONDS = 3  # for which a chain is timed
OCCASIONS, DRAWS = 10_000, 500  # of the elasticities
PREDICTION_DRAWS = 200


def copies(case: str, count: int) -> Any:
    model = CASES[case]()
    table = model.data.to_frame()
    own, labels = pd.factorize(table["household"])
    # Prices differ a little, as equal rows would be computed only once.
    table = pd.concat(
        table.assign(household=own + k * len(labels), price=table["price"] * (1 + k / 1000))
        for k in range(count)
    )
    data = cz.ChoiceData.from_long(table, **KEYS, outside=model.data.outside)
    return construction_of(model).on(
        data.initialize(first=1) if case.startswith("cracker") else data
    )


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
    while (seconds := time.perf_counter() - start) < SECONDS:
        point, count = step.step(point)[0], count + 1
    return 1000 * seconds / count, memory / 1e6


def brands(count: int, occasions: int, outside: str | None = None) -> cz.ChoiceData:
    """Households with 20 occasions each, whose choices are at random."""
    rng, sizes = np.random.default_rng(0), (occasions // 20, 20, count + bool(outside))
    labels = [*(f"brand {j:02}" for j in range(count)), outside][: sizes[2]]
    index = pd.MultiIndex.from_product([*map(range, sizes[:2]), labels], names=list(KEYS)[:3])
    table = index.to_frame(index=False).assign(
        price=rng.normal(2, 0.3, len(index)),
        choice=np.eye(sizes[2], dtype=int)[rng.integers(sizes[2], size=occasions)].ravel(),
    )
    return cz.ChoiceData.from_long(table, outside=outside)


def report_seconds(model: Any, draws: int, report: Any) -> float:
    for count in (1, draws):  # the first compiles
        prior = model._specification.prior_draws(count, np.random.default_rng(0))
        fit, start = model._fit_class(model, {"posterior": prior}), time.perf_counter()
        report(fit)
    return time.perf_counter() - start


def with_many_brands() -> None:
    options: dict[str, Any] = {
        "utility": "alternative + price",
        "priors": {"utility": cz.Prior("Normal", sigma=0.5)},
    }
    for count in (10, 100):
        data = brands(count, OCCASIONS)
        tracemalloc.start()
        model = cz.MultinomialLogit(data, **options)
        model.graph.logp()
        print(f"Building, {count} brands: {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB")
        tracemalloc.stop()
    few = {"consideration": cz.Prior("Normal", mu=-1.5, sigma=0.1)}  # about 7 brands in a set
    two_stage = options | {"consideration": "1", "priors": options["priors"] | few} | AS_WRITTEN
    for each in (model, cz.ConsiderationProbit(data, **two_stage)):
        seconds = report_seconds(each, DRAWS, lambda fit: fit.elasticities("price"))
        size = f"{DRAWS} draws, 100 brands, {OCCASIONS:,} occasions"
        work = f"{type(each).__name__}.elasticities, {size}"
        print(f"{work}: {seconds:.0f} s")
    model = cz.NoPurchaseProbit(
        brands(40, 200, "none"), incidence="1", heterogeneity=None, **options
    )
    seconds = report_seconds(model, PREDICTION_DRAWS, lambda fit: fit.predict())
    work = f"NoPurchaseProbit.predict, {PREDICTION_DRAWS} draws, 40 brands, 200 occasions"
    print(f"{work}: {seconds:.0f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["households", "brands"])
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cz.ConvergenceWarning)
    if arguments.what == "brands":
        with_many_brands()
    for case in arguments.cases:
        CASES[case]().fit(draws=4, tune=4, chains=1, progressbar=False)  # compiles
        with threadpool_limits(1):
            small, large = (cost(copies(case, count)) for count in (1, 10))
        for a, b, unit in zip(small, large, ("ms a draw", "MB"), strict=True):
            print(f"{case}: {a:.1f} and {b:.1f} {unit}, {b / a:.1f}-fold", flush=True)


if __name__ == "__main__":
    main()
