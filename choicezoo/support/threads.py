"""Threads, for work that spends its time in kernels and large arrays, outside Python's lock."""

import multiprocessing
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from choicezoo.support.limits import count_cores

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST = 4  # more would mostly wait for that lock, and each needs memory of its own


def in_threads(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """``map``, on several cores. Unlike an executor's, it runs only a few items ahead."""
    count = count_cores(None, _MOST)
    if count == 1 or multiprocessing.parent_process():  # other jobs have the other cores
        yield from map(function, items)
        return
    with ThreadPoolExecutor(count) as pool:
        ahead: deque[Future[Result]] = deque()
        for item in items:
            ahead.append(pool.submit(function, item))
            if len(ahead) > 2 * count:
                yield ahead.popleft().result()
        while ahead:
            yield ahead.popleft().result()
