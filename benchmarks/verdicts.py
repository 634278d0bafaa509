"""The null check's verdict on a default fit to real data, and the time that it takes.

    python benchmarks/verdicts.py cracker conjunctive

Run it with nothing else running. It prints figures in docs/null-check.md.
"""

import argparse
import time

from cases import CASES
from fits import run, warm_up

import choicezoo as cz


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    for case in parser.parse_args().cases:
        warm_up(case)
        fit, figures = run(CASES[case](), 0)
        print(f"{case}, the fit: {figures}", flush=True)
        start = time.perf_counter()
        check = cz.null_check(fit, random_seed=0, progressbar=False)
        print(check.table.round(3).to_string())
        print(f"{case}, the check: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
