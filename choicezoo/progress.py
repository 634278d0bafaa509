"""A progress bar that shows only for slow work, and only in a terminal or a notebook."""

import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
_PATIENCE, _REFRESH, _WIDTH = 2.0, 0.25, 30  # seconds, seconds and characters
_running: list[str] = []


def track(items: Iterable[Item], total: int, label: str) -> Iterator[Item]:
    """rich's bar would need ipywidgets in a notebook. This one erases itself when done.

    Of loops within loops, the outermost has the bar.
    """
    is_watched = not _running and ("ipykernel" in sys.modules or sys.stdout.isatty())
    due, line = time.monotonic() + _PATIENCE, ""
    _running.append(label)
    try:
        for done, item in enumerate(items):
            if is_watched and time.monotonic() > due:
                due, bar = time.monotonic() + _REFRESH, "█" * (_WIDTH * done // total)
                line = f"{label} {bar:·<{_WIDTH}} {done:,} of {total:,}"
                print(f"\r{line}", end="", flush=True)
            yield item
    finally:
        _running.remove(label)
        if line:
            print(f"\r{' ' * len(line)}\r", end="", flush=True)
