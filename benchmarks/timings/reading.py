"""Time and memory to read and check a long CSV file. Needs Linux.

    python -m benchmarks.timings.reading 500000 5000000

Households and brands are text, occasions are dates, and no two prices are the same.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import choicezoo as cz


def write(path: Path, rows: int) -> None:
    rng, keys = np.random.default_rng(0), ["household", "occasion", "alternative"]
    days = pd.date_range("2023-01-02", periods=100, freq="7D").strftime("%d/%m/%Y")
    levels = [[f"h{k:06}" for k in range(rows // 1000)], days, [f"brand {k}" for k in range(10)]]
    columns = {
        "choice": np.eye(10, dtype=int)[rng.integers(10, size=rows // 10)].ravel(),
        "price": rng.uniform(1, 3, rows),
        "display": rng.integers(2, size=rows),
        "feature": rng.choice(["yes", "no"], rows),
    }
    pd.DataFrame(columns, pd.MultiIndex.from_product(levels, names=keys)).to_csv(path)


def read(path: Path) -> None:
    start = time.perf_counter()
    data = cz.ChoiceData.from_long(path)
    seconds, peak = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"{10 * len(data):,} rows: {seconds:.1f} s, {peak * 1024 / 1e9:.2f} GB", flush=True)


def apart(job: Callable[..., None], *arguments: Any) -> None:
    """In a process of its own, which has its own peak."""
    process = multiprocessing.Process(target=job, args=arguments)
    process.start()
    process.join()
    if process.exitcode:
        sys.exit(f"`{job.__name__}` ended with code {process.exitcode}.")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for count in sys.argv[1:]:
            apart(write, Path(folder, "panel.csv"), int(count))
            apart(read, Path(folder, "panel.csv"))


if __name__ == "__main__":
    main()
