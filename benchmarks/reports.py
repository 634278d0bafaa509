"""Time and memory of the reports on a default fit. Needs Linux.

    python benchmarks/reports.py cracker logit probit

Run it with nothing else running. Kernels are compiled before the clock starts.
"""

import argparse
import time
import warnings

from cases import CASES
from fits import run, watch_memory

REPORTS = {
    "predict": lambda fit: fit.predict(),
    "elasticities": lambda fit: fit.elasticities("price"),
    "loo": lambda fit: fit.loo(),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    warnings.simplefilter("ignore", UserWarning)
    for case in parser.parse_args().cases:
        CASES[case]().fit(draws=4, tune=10, chains=1, progressbar=False).predict()
        fit, _ = run(CASES[case](), 0)
        for name, report in REPORTS.items():
            start = time.perf_counter()
            with watch_memory() as readings:
                report(fit)
            seconds, gigabytes = time.perf_counter() - start, max(readings) * 1024 / 1e9
            print(f"{case}, {name}: {seconds:.1f} s, {gigabytes:.2f} GB", flush=True)


if __name__ == "__main__":
    main()
