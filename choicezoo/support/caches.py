"""Where compiled code is kept, and what happens if there is nowhere to keep it."""

import atexit
import contextlib
import functools
import hashlib
import os
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGE = Path(__file__).parents[1]

if numba.config.DISABLE_JIT:
    raise ImportError(
        "choicezoo cannot run with NUMBA_DISABLE_JIT set, as its kernels use vector instructions "
        "that exist only when compiled. Unset that variable."
    )


def keep_on_disk(kernel: Any) -> Any:
    """Have numba keep a kernel's machine code, if there is a folder that it can write to."""
    with contextlib.suppress(RuntimeError):  # there is none, so each session compiles
        kernel._cache = _KernelCache(kernel.py_func)  # noqa: SLF001
    return kernel


class _KernelCache(FunctionCache):
    """numba's own watches a kernel's file, and would miss a change to a helper in another.

    It also writes its index before the code. If the disk fills in between, the index points at
    whatever has that name. So the digest of the source is part of the name.
    """

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        name = f"{self._impl.filename_base}.{_digest()}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, _digest())

    def save_overload(self, signature: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk
            super().save_overload(signature, data)
            for path in Path(self.cache_path).glob(f"{self._impl.filename_base}.*"):
                if _digest() not in path.name:
                    path.unlink()


@functools.cache
def _digest() -> str:
    """Of every file that has compiled code, and of the compiler's version."""
    sources = (path.read_bytes() for path in sorted(_PACKAGE.rglob("*.py")))
    compiled = [each for each in sources if b"jit import" in each or b"numba" in each]
    return hashlib.sha256(b"".join([*compiled, numba.__version__.encode()])).hexdigest()[:16]


def lend_folders() -> None:
    """PyTensor and ArviZ cannot be imported without a folder to write to, which is at home."""
    if os.access(Path("~").expanduser(), os.W_OK):
        return
    folder = tempfile.mkdtemp(prefix="choicezoo-")
    owner = os.getpid()
    atexit.register(lambda: os.getpid() == owner and shutil.rmtree(folder, ignore_errors=True))
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    if "compiledir" not in flags and "pytensor" not in sys.modules:
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={folder},{flags}"
    if not os.access(os.environ.get("XDG_CACHE_HOME", ""), os.W_OK):
        os.environ["XDG_CACHE_HOME"] = folder
