"""The cost of importing choicezoo, and of the first demo, which compiles the kernels.

python -m benchmarks.timings.startup
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time

IMPORTS = 7
DEMO = [sys.executable, "-m", "choicezoo", "demo"]
IMPORT = (
    "import pymc, time; t = time.perf_counter(); import choicezoo; print(time.perf_counter() - t)"
)


def main() -> None:
    runs = [float(subprocess.check_output([sys.executable, "-c", IMPORT])) for _ in range(IMPORTS)]
    print(f"import choicezoo, after pymc: {statistics.median(runs):.2f} s")
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": empty, "PYTENSOR_FLAGS": f"base_compiledir={empty}"}
        start = time.perf_counter()
        subprocess.run(DEMO, env=os.environ | caches, check=True, capture_output=True)
        print(f"first demo, with empty caches: {time.perf_counter() - start:.0f} s")


if __name__ == "__main__":
    main()
