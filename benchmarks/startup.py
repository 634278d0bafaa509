"""The cost of importing choicezoo, and of the first demo, which compiles the kernels.

python benchmarks/startup.py
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

IMPORT = (
    "import pymc, time; t = time.perf_counter(); import choicezoo; print(time.perf_counter() - t)"
)


def main() -> None:
    runs = [float(subprocess.check_output([sys.executable, "-c", IMPORT])) for _ in range(7)]
    print(f"import choicezoo, after pymc: {statistics.median(runs):.2f} s")
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        start = time.perf_counter()
        demo = [sys.executable, "-m", "choicezoo", "demo"]
        subprocess.run(demo, env=os.environ | caches, check=True, capture_output=True)
        print(f"first demo, with empty caches: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
