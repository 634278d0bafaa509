"""Refusing work that cannot fit in memory, before it starts."""

import contextlib
import functools
from pathlib import Path

import psutil

_CONTAINER = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@functools.cache
def memory() -> int:
    """The machine's bytes, or its container's. What is free changes too often to refuse by."""
    sizes = [psutil.virtual_memory().total]
    for path in _CONTAINER:
        with contextlib.suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes)


def check_memory(size: float, what: str, cure: str) -> None:
    if size > memory():
        raise ValueError(
            f"{what} would need about {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{memory() / 1e9:,.1f}. {cure}"
        )
