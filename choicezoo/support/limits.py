"""The memory and the cores that this process may use, and refusing work that needs more."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

from choicezoo.support.messages import check_count

_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")
_MOST_ON_WINDOWS = 61  # it cannot wait for more processes at once


class TooLarge(ValueError):
    """Input past a limit."""


def memory() -> int:
    """The least of the machine's bytes and any limit. What is free changes too often to refuse by.

    Containers, Slurm and systemd set their limits on a control group.
    """
    sizes = [psutil.virtual_memory().total, *_slurm_memory(), *_address_space()]
    for folder in _groups("memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            sizes += _numbers(folder / name)
    return min(sizes)


def check_memory(size: float, what: str, cure: str) -> None:
    if size > 1e6 and size > (limit := memory()):
        raise TooLarge(
            f"{what} would need about {size / 1e9:,.1f} GB of memory, and this process may use "
            f"{limit / 1e9:,.1f}. {cure}"
        )


def check_range(name: str, value: int, most: int, cure: str) -> None:
    """Of a count, from 0, for which a stated limit lies well above any real use."""
    check_count(name, value, 0)
    if value > most:
        raise ValueError(f"`{name}` can be at most {most:,}. {cure}")


def count_cores(cores: int | None, jobs: int) -> int:
    """How many jobs to run at once. By default, as many as there are cores to run them."""
    if cores is None:
        own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        cores = min([own or 1, *_quotas()])
    check_count("cores", cores, 1)
    return min(jobs, cores, _MOST_ON_WINDOWS if sys.platform == "win32" else cores)


def _quotas() -> Iterator[int]:
    for folder in _groups("cpu"):
        old = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        match _numbers(folder / "cpu.max") or old:
            case [quota, period] if quota > 0:
                yield math.ceil(quota / period)


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of those above it, in both layouts."""
    yield from (_GROUPS, _GROUPS / controller)
    with contextlib.suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                yield from (_GROUPS / controllers / each for each in (own, *own.parents))


def _numbers(path: Path) -> list[int]:
    """Empty if there is no such file, or it says "max"."""
    try:
        return [int(word) for word in path.read_text().split()]
    except (OSError, ValueError):
        return []


def _slurm_memory() -> Iterator[int]:
    """Some clusters enforce this by watching, with no control group. 0 means the whole node."""
    per_node, per_cpu, cpus = (
        int(value) if (value := os.environ.get(f"SLURM_{name}", "")).isdecimal() else 0
        for name in ("MEM_PER_NODE", "MEM_PER_CPU", "CPUS_ON_NODE")
    )
    if megabytes := per_node or per_cpu * cpus:
        yield megabytes * 2**20


def _address_space() -> Iterator[int]:
    """What ``ulimit -v`` and ``ulimit -d`` leave. The libraries alone take gigabytes of it."""
    if sys.platform == "win32":
        return
    import resource

    for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            yield max(limit - getattr(psutil.Process().memory_info(), field, 0), 0)
