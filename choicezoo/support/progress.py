"""A progress bar that shows only for slow work, and only in a terminal or a notebook."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import Any, Self, TypeVar

Item = TypeVar("Item")
# seconds, seconds and characters
_PATIENCE = 2.0
_REFRESH = 0.25
_WIDTH = 30
_running: list["Bar"] = []


class Bar:
    """rich's bar would need ipywidgets in a notebook. This one erases itself when done.

    Of loops within loops, the outermost has the bar.
    """

    def __init__(self, total: int, label: str, is_wanted: bool = True) -> None:
        self._total = total
        self._label = label
        self._line = ""
        is_watched = "ipykernel" in sys.modules or sys.stdout.isatty()
        self._is_shown = is_wanted and is_watched and not _running
        self._due = time.monotonic() + _PATIENCE

    def __enter__(self) -> Self:
        _running.append(self)
        return self

    def show(self, done: int) -> None:
        if self._is_shown and time.monotonic() > self._due:
            self._due = time.monotonic() + _REFRESH
            bar = "█" * (_WIDTH * done // self._total)
            self._line = f"{self._label} {bar:·<{_WIDTH}} {done:,} of {self._total:,}"
            print(f"\r{self._line}", end="", flush=True)

    def __exit__(self, *_: Any) -> None:
        _running.remove(self)
        if self._line:
            print(f"\r{' ' * len(self._line)}\r", end="", flush=True)


def track(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    with Bar(total, label) as bar:
        for done, item in enumerate(items):
            bar.show(done)
            yield item
