"""Time, memory and convergence of fits with default settings. Needs Linux.

    python benchmarks/fits.py cracker --seeds 10

Run it with nothing else running. Kernels are compiled before the clock starts.
"""

import argparse
import contextlib
import os
import re
import threading
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import choicezoo as cz


def cracker(**options: Any) -> Any:
    return cz.ConsiderationProbit(
        cz.datasets.cracker().initialize(first=1),
        consideration="alternative + display + feature + previous()",
        utility="alternative + price",
        base="private",
        **options,
    )


def salience(**options: Any) -> Any:
    return cz.SalienceLogit(
        cz.datasets.cracker().initialize(first=5),
        consideration="display + feature + recency()",
        utility="alternative + preference() + price",
        base="sunshine",
        **options,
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
}


def memory(pid: int) -> int:
    """Kilobytes used by a process and its descendants, counting shared pages once."""
    try:
        own = re.findall(r"^Pss:\s+(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.M)
        lists = [path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")]
    except OSError:  # it has just ended
        return 0
    return sum(map(int, own)) + sum(memory(int(child)) for child in " ".join(lists).split())


@contextlib.contextmanager
def watch_memory() -> Iterator[list[int]]:
    readings, done = [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.5):
            readings.append(memory(os.getpid()))

    threading.Thread(target=watch, daemon=True).start()
    yield readings
    done.set()


def run(case: str, model: Any, seed: int, **settings: int) -> Any:
    start = time.perf_counter()
    with watch_memory() as readings:
        fit = model.fit(**settings, random_seed=seed, progressbar=False)
    seconds, table = time.perf_counter() - start, fit.summary()
    print(
        f"{case}, seed {seed}: {seconds:.0f} s, {max(readings) * 1024 / 1e9:.2f} GB, "
        f"R-hat {table.r_hat.max():.3f} ({table.r_hat.idxmax()}), "
        f"bulk ESS {table.ess_bulk.min():.0f} ({table.ess_bulk.idxmin()})",
        flush=True,
    )
    return fit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--priors", choices=["paper", "bayesm"])
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cz.ConvergenceWarning)
    warnings.filterwarnings("ignore", ".*have no scored occasion")
    for case in arguments.cases:
        CASES[case]().fit(draws=4, tune=10, chains=1, progressbar=False)
        for seed in range(arguments.seeds):
            run(case, CASES[case](priors=arguments.priors), seed)


if __name__ == "__main__":
    main()
