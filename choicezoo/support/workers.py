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
from collections.abc import Callable, Iterable, Iterator, Mapping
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
_UNGUARDED = (
    "A worker process stopped as it started. On macOS and Windows, and from Python 3.14 on Linux, "
    "each worker first runs your script again. Put the script's work under "
    '`if __name__ == "__main__":`, or pass cores=1.'
)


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
    if getattr(multiprocessing.current_process(), "_inheriting", False):
        raise SystemExit(1)  # this is a worker, in an unguarded script. Its parent says so.
    stop = StopSignal()
    waiting = list(jobs.items())
    steps = multiprocessing.RawArray("q", len(jobs))
    is_forked = multiprocessing.get_start_method() == "fork"
    running: dict[Any, tuple[int, multiprocessing.Process]] = {}
    # Unless it is forked, a worker asks for its job. To hand over so much as it starts would
    # block for ever, if it died first.
    starting: set[Any] = set()

    def start(key: int, job: Any) -> None:
        ours, theirs = multiprocessing.Pipe(duplex=not is_forked)
        arguments = (job if is_forked else None, theirs, stop, steps, len(waiting))
        process = multiprocessing.Process(target=_serve, args=arguments, daemon=True)
        of_threads = warnings.catch_warnings(action="ignore", category=DeprecationWarning)
        with held_interrupts(), of_threads, theirs, _starting():
            process.start()
            running[ours] = key, process
            starting.update([] if is_forked else [ours])

    def collect(pipes: Iterable[Any]) -> None:
        ready: list[Any] = wait(list(pipes), timeout=0.2)
        for pipe in ready:
            key, process = running[pipe]
            if pipe in starting:
                with _starting():
                    pipe.recv_bytes()
                    pipe.send_bytes(cloudpickle.dumps(jobs[key]))
                starting.remove(pipe)
            else:
                replies[key] = _receive(pipe, process)
                del running[pipe]

    try:
        while waiting or running:
            while waiting and len(running) < cores:
                start(*waiting.pop(0))
            collect(running)
            report(sum(steps))
    except KeyboardInterrupt:
        stop.give()
        deadline = time.monotonic() + _GRACE
        while (busy := running.keys() - starting) and time.monotonic() < deadline:
            collect(busy)
        raise
    finally:
        for _, process in running.values():
            process.kill()
            process.join()
        stop.withdraw()


@contextlib.contextmanager
def _starting() -> Iterator[None]:
    try:
        yield
    except (EOFError, ConnectionError):
        raise RuntimeError(_UNGUARDED) from None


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
        # Nothing is cancelled yet, as Dask would call a job done that still runs. One that has not
        # begun sees the signal at once.
        deadline = time.monotonic() + _GRACE
        for key, future in futures.items():
            replies[key] = _result(future, max(deadline - time.monotonic(), 0.001))
        raise
    finally:
        unfinished = [future for future in futures.values() if not future.done()]
        for future in unfinished:
            future.cancel()
        if not unfinished:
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
    if job is None:
        pipe.send_bytes(b"ready")
        job = pipe.recv_bytes()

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
