"""What happens if the libraries have nowhere to keep their compiled code."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path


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
