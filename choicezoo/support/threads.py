"""Threads, for work that spends its time in kernels and large arrays, outside Python's lock."""

import contextlib
import multiprocessing
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import ContextVar
from typing import TypeVar

from choicezoo.support.limits import count_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST = 4  # more would mostly wait for that lock, and each needs memory of its own
_cores: ContextVar[int | None] = ContextVar("cores", default=None)


@contextlib.contextmanager
def limited_to(cores: int | None) -> Iterator[None]:
    """Within this, ``in_threads`` uses so many cores. None is all."""
    token = _cores.set(cores)
    try:
        yield
    finally:
        _cores.reset(token)


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """``map``, on several cores. Unlike an executor's, it runs only a few items ahead.

    Of loops within loops, the outermost has the threads.
    """
    count = count_cores(_cores.get(), _MOST)
    if count == 1 or multiprocessing.parent_process():  # other jobs have the other cores
        yield from map(function, items)
        return
    with ThreadPoolExecutor(count, initializer=_cores.set, initargs=(1,)) as pool:
        ahead: deque[Future[Result]] = deque()
        for item in items:
            ahead.append(pool.submit(function, item))
            if len(ahead) > 2 * count:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
