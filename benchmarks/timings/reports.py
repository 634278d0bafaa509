"""Time and memory of the reports on a default fit. Needs Linux.

    python -m benchmarks.timings.reports cracker logit probit [--signed]

Run it with nothing else running. Kernels are compiled before the clock starts.
"""

import argparse
import gc
import time
import warnings

import pandas as pd

from benchmarks.cases import CASES
from benchmarks.timings.fits import run, watch_memory

REPORTS = {
    "predict": lambda fit: fit.predict(),
    "elasticities": lambda fit: fit.elasticities("price"),
    "loo": lambda fit: fit.loo(),
}
PRODUCTS = pd.DataFrame(
    {"brand": ["canon", "sony", "nikon", "panasonic"], "price": [2.29, 1.79, 1.29, 0.79]},
    index=list("abcd"),
).assign(pixels=[1, 1, 0, 0], zoom=[1, 0, 1, 0], video=1, swivel=0, wifi=[1, 0, 0, 1])
ON_CAMERA = {"a market's shares": lambda fit: fit.shares(fit.market(PRODUCTS))}
FIVE = pd.concat([PRODUCTS, PRODUCTS[:1].assign(zoom=0, wifi=0, price=1.29).set_axis(["e"])])
COSTS = {"a": 0.9, "b": 0.7, "c": 0.6, "d": 0.5, "e": 0.6}
ON_SIGNED_CAMERA = {
    "best price": lambda fit: fit.best_price("a", 0.8, fit.market(PRODUCTS)),
    "equilibrium": lambda fit: fit.equilibrium_prices(COSTS, fit.market(FIVE)),
}
ON_CRACKER = {"lift": lambda fit: fit.lift("keebler", {"display": 1})}


def measure(case: str, is_signed: bool) -> None:
    options = {"signs": {"price": -1}} if is_signed else {}
    CASES[case](**options).fit(draws=4, tune=10, chains=1, progressbar=False).predict()
    gc.collect()  # the last fit
    fit, _ = run(CASES[case](**options), 0)
    is_camera = "zoom" in fit.model.data.to_frame()
    decisions = ON_CAMERA if is_camera else ON_CRACKER if "cracker" in case else {}
    if is_camera and is_signed:
        decisions = decisions | ON_SIGNED_CAMERA
    for name, report in (decisions | REPORTS).items():
        with watch_memory() as readings:
            start = time.perf_counter()
            report(fit)
            seconds = time.perf_counter() - start
        print(f"{case}, {name}: {seconds:.1f} s, {max(readings) * 1024 / 1e9:.2f} GB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--signed", action="store_true", help="price, which a best price needs")
    warnings.simplefilter("ignore", UserWarning)
    arguments = parser.parse_args()
    for case in arguments.cases:
        measure(case, arguments.signed)


if __name__ == "__main__":
    main()
