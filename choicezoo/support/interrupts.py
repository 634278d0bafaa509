"""Ctrl-C: that it arrives as itself, keeps what is done, and reaches jobs in other processes."""

import contextlib
import secrets
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

_PERIOD = 0.1  # seconds between a job's looks at the stop signal


class Interrupted(KeyboardInterrupt):
    """Ctrl-C, with what a job had finished."""

    def __init__(self, partial: Any = None) -> None:
        super().__init__()
        self.partial = partial


class _PlainInterrupts:
    """numba wraps a KeyboardInterrupt in a SystemError, if it comes as a kernel returns."""

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, traceback: Any) -> None:
        while isinstance(error, SystemError):
            error = error.__cause__ or error.__context__
            if isinstance(error, KeyboardInterrupt):
                raise KeyboardInterrupt from None


plain_interrupts = _PlainInterrupts()


@contextlib.contextmanager
def held_interrupts() -> Iterator[None]:
    """Ctrl-C waits for the end of this. Python drops one that comes in the hooks of a fork."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    held: list[tuple] = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])


class StopSignal:
    """Stops the jobs that hold a copy. An executor offers no way to, so the signal is a file.

    Jobs on other machines do not see it.
    """

    def __init__(self) -> None:
        self._path = Path(tempfile.gettempdir(), f"choicezoo-stop-{secrets.token_hex(8)}")
        self._due = 0.0

    def give(self) -> None:
        with contextlib.suppress(OSError):
            self._path.touch()

    def withdraw(self) -> None:
        with contextlib.suppress(OSError):
            self._path.unlink()

    def obey(self) -> None:
        if (now := time.monotonic()) > self._due:
            if self._path.exists():
                raise KeyboardInterrupt
            self._due = now + _PERIOD


class _Watchers(threading.local):
    def __init__(self) -> None:
        self.stack: list[Callable[[], Any]] = []


_watchers = _Watchers()


@contextlib.contextmanager
def watching(watcher: Callable[[], Any]) -> Iterator[None]:
    """Call ``watcher`` at each ``checkpoint`` of this thread."""
    _watchers.stack.append(watcher)
    try:
        yield
    finally:
        _watchers.stack.pop()


def checkpoint() -> None:
    """A long job calls this after each step, so that it can be followed and stopped."""
    for watcher in _watchers.stack:
        watcher()
