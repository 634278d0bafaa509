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

from cases import CASES

import choicezoo as cz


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
