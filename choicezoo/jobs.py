"""Running independent jobs here, or on a user's executor. The executor does the scheduling."""

import pickle
import threading
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

import cloudpickle

from choicezoo.messages import listing, warn
from choicezoo.progress import track

# PyTensor's settings, BLAS threads and warning filters belong to the process, so jobs that share
# one take turns. They would gain nothing from threads, as they hold Python's lock.
_TURN = threading.RLock()


def run(
    jobs: Mapping[int, Callable[[], Any]], executor: Any, name: str, risk: str, progressbar: bool
) -> tuple[dict[int, Any], dict[int, str]]:
    """The results of the jobs that finished, and the errors of the others, of which it warns.

    If all fail, it raises the first error. ``name`` is what a job is called, and ``risk`` says what
    a failure means for the result.
    """
    futures: list[Any] = []
    results, errors = {}, {}
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            "`executor` must be a concurrent.futures executor or a Dask Client, such as "
            f"ProcessPoolExecutor(4), and not {executor!r}."
        )
    try:
        waits: Iterable[Callable[[], Any]] = [partial(_record, job) for job in jobs.values()]
        if executor is not None:
            # cloudpickle also carries a model class that was defined in a notebook.
            futures.extend(executor.submit(_work, cloudpickle.dumps(job)) for job in jobs.values())
            waits = [future.result for future in futures]
        waits = track(waits, len(jobs), f"{name}s") if progressbar else waits
        for key, wait in zip(jobs, waits, strict=True):
            try:
                results[key] = wait()
            except Exception as error:
                errors[key] = error
    finally:
        for future in futures:  # after Ctrl-C
            if not future.done():
                future.cancel()

    if not results:
        first = next(iter(errors.values()))
        first.add_note(f"Every {name.lower()} failed. This is the first one's error.")
        raise first
    failures = {key: f"{type(error).__name__}: {error}" for key, error in errors.items()}
    if failures:
        names, reason = listing(failures, len(failures)), next(iter(failures.values()))
        warn(f"{name} {names} failed, the first with {reason.rstrip('.')}. {risk}")
    for message, category in dict.fromkeys(x for _, said in results.values() for x in said):
        warn(message, category)
    return {key: result for key, (result, _) in results.items()}, failures


def _work(pickled: bytes) -> Any:
    with _TURN:
        return _record(pickle.loads(pickled))


def _record(job: Callable[[], Any]) -> tuple[Any, list[tuple[str, type[Warning]]]]:
    """A job's result with its warnings, which a worker would show to nobody."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", UserWarning)
        return job(), [(str(each.message), each.category) for each in said]
