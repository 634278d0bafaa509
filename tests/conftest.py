import gc
import os

# Our matrices are small, and threads that wait for each other make test runs side by side crawl.
# ``fit`` limits them itself. This does so for the tests that call step methods directly.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# PyTensor notes the call stack of each new variable, which takes a fifteenth of the time.
os.environ.setdefault("PYTENSOR_FLAGS", "traceback__limit=0")

# Building graphs makes many small objects, and collecting them took a tenth of the time.
gc.set_threshold(100_000)
