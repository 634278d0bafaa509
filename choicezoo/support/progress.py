"""A progress bar that shows only for slow work, and only in a terminal or a notebook."""

import sys
import threading
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

from tqdm import tqdm

Item = TypeVar("Item")
_PATIENCE = 2.0  # seconds
_running: list["Bar"] = []


class _Meter(tqdm):
    """tqdm's own thread would be unsafe in a fork, and its lock would fix the start method."""

    monitor_interval = 0


_Meter.set_lock(threading.RLock())


class Bar:
    """It erases itself when done. Of loops within loops, the outermost has the bar."""

    def __init__(self, total: int, label: str, is_wanted: bool = True) -> None:
        is_watched = "ipykernel" in sys.modules or sys.stdout.isatty()
        is_shown = is_wanted and is_watched and not _running
        self._meter = _Meter(
            desc=label,
            total=total,
            file=sys.stdout,
            leave=False,
            delay=_PATIENCE,
            miniters=0,
            disable=not is_shown,
        )

    def __enter__(self) -> Self:
        _running.append(self)
        return self

    def show(self, done: int) -> None:
        self._meter.update(done - self._meter.n)

    def __exit__(self, *_: Any) -> None:
        _running.remove(self)
        self._meter.close()


def track(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    with Bar(total, label) as bar:
        for done, item in enumerate(items):
            bar.show(done)
            yield item
