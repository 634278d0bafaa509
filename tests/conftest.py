import gc
import os
import time

import pytest

# Our matrices are small, and threads that wait for each other make test runs side by side crawl.
# ``fit`` limits them itself. This does so for the tests that call step methods directly.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Building graphs makes many small objects, and collecting them took a tenth of the time.
gc.set_threshold(100_000)


def pytest_runtest_setup(item):
    """``.ci/run`` sets this time, so that it ends on a slow machine too."""
    if item.get_closest_marker("slow") and time.time() > float(os.getenv("SLOW_UNTIL", "inf")):
        pytest.skip("NOT RUN: this machine is too slow to reach it. Run it with `pytest -m slow`.")
