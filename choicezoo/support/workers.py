"""Three places to run jobs: this process, a process for each, and a user's executor.

Each fills in ``replies`` as jobs end. After Ctrl-C it collects what the running jobs had finished,
and then raises KeyboardInterrupt.
"""

import contextlib
import itertools
import multiprocessing
import pickle
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Mapping
from multiprocessing.connection import wait
from typing import Any, NamedTuple

import cloudpickle

from choicezoo.support.interrupts import StopSignal, held_interrupts, plain_interrupts, watching

Jobs = Mapping[int, Callable[[], Any]]
Report = Callable[[int], None]  # takes the number of checkpoints passed, where that is known

_PIECE = 2**20  # bytes
_GRACE = 10  # seconds that jobs get to stop
# PyTensor's settings, BLAS threads and warning filters belong to the process, so jobs that share
# one take turns. They would gain nothing from threads, as they hold Python's lock.
_TURN = threading.RLock()


class Reply(NamedTuple):
    """How a job ended. Its warnings come too, as a worker would show them to nobody."""

    result: Any = None
    warnings: tuple[tuple[str, type[Warning]], ...] = ()
    error: Exception | None = None
    is_interrupted: bool = False


def run_here(jobs: Jobs, replies: dict[int, Reply], report: Report) -> None:
    steps = itertools.count(1)
    with watching(lambda: report(next(steps))):
        for key, job in jobs.items():
            replies[key] = _attempt(job)
            if replies[key].is_interrupted:
                raise KeyboardInterrupt


def run_in_processes(jobs: Jobs, replies: dict[int, Reply], report: Report, cores: int) -> None:
    """Each job has a process of its own, so that one that dies takes no other with it."""
    stop = StopSignal()
    waiting = list(jobs.items())
    steps = multiprocessing.RawArray("q", len(jobs))
    running: dict[Any, tuple[int, multiprocessing.Process]] = {}

    def start(key: int, job: Any) -> None:
        if multiprocessing.get_start_method() != "fork":
            job = cloudpickle.dumps(job)
        ours, theirs = multiprocessing.Pipe(duplex=False)
        arguments = (job, theirs, stop, steps, len(waiting))
        process = multiprocessing.Process(target=_serve, args=arguments, daemon=True)
        of_threads = warnings.catch_warnings(action="ignore", category=DeprecationWarning)
        with held_interrupts(), of_threads, theirs:
            process.start()
            running[ours] = key, process

    def collect() -> None:
        for pipe in wait(list(running), timeout=0.2):
            key, process = running[pipe]
            replies[key] = _receive(pipe, process)
            del running[pipe]

    try:
        while waiting or running:
            while waiting and len(running) < cores:
                start(*waiting.pop(0))
            collect()
            report(sum(steps))
    except KeyboardInterrupt:
        stop.give()
        deadline = time.monotonic() + _GRACE
        while running and time.monotonic() < deadline:
            collect()
        raise
    finally:
        for _, process in running.values():
            process.kill()
            process.join()
        stop.withdraw()


def run_on(jobs: Jobs, replies: dict[int, Reply], report: Report, executor: Any) -> None:
    """The executor does the scheduling."""
    stop = StopSignal()
    futures = {}
    try:
        for key, job in jobs.items():
            # cloudpickle also carries a model class that was defined in a notebook.
            futures[key] = executor.submit(_work, cloudpickle.dumps(job), stop)
        for key, future in futures.items():
            replies[key] = _result(future)
            if replies[key].is_interrupted:
                raise KeyboardInterrupt
            report(0)
    except KeyboardInterrupt:
        stop.give()
        running = [key for key, future in futures.items() if future.done() or not future.cancel()]
        deadline = time.monotonic() + _GRACE
        for key in running:
            replies[key] = _result(futures[key], max(deadline - time.monotonic(), 0.01))
        raise
    finally:
        if all(future.done() for future in futures.values()):
            stop.withdraw()


def _attempt(job: Callable[[], Any]) -> Reply:
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        try:
            with plain_interrupts:
                result = job()
        except KeyboardInterrupt as interruption:
            return Reply(getattr(interruption, "partial", None), is_interrupted=True)
        except Exception as error:
            return Reply(error=error)
    return Reply(result, tuple((str(each.message), each.category) for each in said))


def _work(job: Any, stop: StopSignal) -> Reply:
    """A job, or its pickle, away from its caller."""

    def call() -> Any:
        stop.obey()
        return (pickle.loads(job) if isinstance(job, bytes) else job)()

    with _TURN, watching(stop.obey):
        reply = _attempt(call)
    if reply.error:
        reply.error.add_note("".join(["In a worker:\n", *traceback.format_exception(reply.error)]))
    return reply


def _serve(job: Any, pipe: Any, stop: StopSignal, steps: Any, place: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes it on, between steps
    parent: Any = multiprocessing.parent_process()

    def count() -> None:
        steps[place] += 1
        if steps[place] % 50 == 0 and not parent.is_alive():
            raise SystemExit

    with watching(count):
        reply = _work(job, stop)
    if reply.error:
        try:
            pickle.loads(pickle.dumps(reply.error))
        except Exception:
            reply = Reply(error=RuntimeError(repr(reply.error)))
    _send(reply, pipe)


def _send(reply: Reply, pipe: Any) -> None:
    """Its arrays follow in pieces, so that neither process holds them twice."""
    buffers: list[pickle.PickleBuffer] = []
    head = pickle.dumps(reply, 5, buffer_callback=buffers.append)
    arrays = [each.raw() for each in buffers]
    pipe.send((head, [len(each) for each in arrays]))
    for array in arrays:
        for first in range(0, len(array), _PIECE):
            pipe.send_bytes(array[first : first + _PIECE])


def _read(pipe: Any) -> Reply:
    head, sizes = pipe.recv()
    arrays = [bytearray(size) for size in sizes]
    for array in arrays:
        for first in range(0, len(array), _PIECE):
            pipe.recv_bytes_into(array, first)
    return pickle.loads(head, buffers=arrays)


def _receive(pipe: Any, process: multiprocessing.Process) -> Reply:
    with pipe, contextlib.suppress(EOFError, OSError):
        reply = _read(pipe)
        process.join()
        return reply
    process.join()
    cause = f"its process died, with exit code {process.exitcode}"
    return Reply(error=ChildProcessError(f"{cause}. If memory ran out, use fewer `cores`"))


def _result(future: Any, timeout: float | None = None) -> Reply:
    try:
        return future.result(timeout)
    except Exception as error:
        return Reply(error=error)
