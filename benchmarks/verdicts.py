"""The null check's verdict on a fit to real data, and the time that it takes.

    python benchmarks/verdicts.py cracker conjunctive

Run it with nothing else running. It prints figures in docs/null-check.md.
"""

import argparse
import time

from cases import CASES
from fits import warm_up

import choicezoo as cz


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--draws", type=int, help="of the fit, so that it does not run on")
    arguments = parser.parse_args()
    for case in arguments.cases:
        warm_up(case)
        fit = CASES[case]().fit(draws=arguments.draws, random_seed=0, progressbar=False)
        print(fit.diagnose(), flush=True)
        start = time.perf_counter()
        check = cz.null_check(fit, random_seed=0, progressbar=False)
        print(check.table.round(3).to_string())
        print(f"{case}, the check: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
