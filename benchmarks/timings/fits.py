"""Time, memory and convergence of fits with default settings. Needs Linux.

    python -m benchmarks.timings.fits cracker logit --seeds 3 --record fits.jsonl

Run it with nothing else running. Kernels are compiled before the clock starts.
"""

import argparse
import contextlib
import gc
import itertools
import os
import re
import threading
import time
import warnings
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any

import choicezoo as cz
from benchmarks import record
from benchmarks.cases import CASES
from choicezoo.diagnostics import verdict

# Smaller cases that compile the same kernels.
ALIKE = {
    "many-households": "logit",
    "many-two-stage": "cracker",
    "many-salience": "salience",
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
    readings, done = [memory(os.getpid())], threading.Event()

    def watch() -> None:
        while not done.wait(0.5):
            readings.append(memory(os.getpid()))

    threading.Thread(target=watch, daemon=True).start()
    yield readings
    done.set()
    readings.append(memory(os.getpid()))


def run(model: Any, seed: int) -> tuple[Any, dict[str, Any]]:
    """A fit, and its figures. They are the worst of all that the verdict judges."""
    with watch_memory() as readings:
        start = time.perf_counter()
        fit = model.fit(random_seed=seed, progressbar=False)
        seconds = time.perf_counter() - start
    table = verdict.judged(fit._posterior)
    return fit, {
        "seconds": round(seconds, 1),
        "GB": round(max(readings) * 1024 / 1e9, 2),
        "converged": verdict.of(fit._posterior, table).converged,
        "length": int(fit._posterior.draws.attrs.get("thinning", 1)),
        "R-hat": round(float(table.r_hat.max()), 3),
        "ESS": round(table.ess_bulk.min()),
        "slowest": table.ess_bulk.idxmin(),
    }


def measure(case: str, seed: int, priors: str | None) -> dict[str, Any]:
    warm_up(ALIKE.get(case, case))
    gc.collect()  # the last fit
    return run(CASES[case](priors=priors), seed)[1]


@cache
def warm_up(case: str) -> None:
    CASES[case]().fit(draws=4, tune=2, chains=1, progressbar=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=CASES)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--priors", choices=["paper", "bayesm"])
    parser.add_argument("--record", type=Path, help=record.HELP)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cz.ConvergenceWarning)
    warnings.filterwarnings("ignore", ".*have no scored occasion")
    for case, seed in itertools.product(arguments.cases, range(arguments.seeds)):
        key = f"{case}, seed {seed}, {arguments.priors or 'default'} priors"
        figures = record.once(arguments.record, key, partial(measure, case, seed, arguments.priors))
        print(f"{key}: {figures}", flush=True)


if __name__ == "__main__":
    main()
