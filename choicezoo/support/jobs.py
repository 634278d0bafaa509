"""Running independent jobs, and keeping the rest when some fail."""

import multiprocessing
from typing import Any, NamedTuple

from choicezoo.support import workers
from choicezoo.support.limits import count_cores
from choicezoo.support.messages import listing, warn
from choicezoo.support.progress import Bar


class Kind(NamedTuple):
    name: str  # what a job is called
    risk: str  # what one's failure means for the result
    steps: int = 0  # the draws in each, if progress is counted in those


class Outcome(NamedTuple):
    results: dict[int, Any]  # after Ctrl-C, some may be partial
    failures: dict[int, str]
    is_interrupted: bool


def run(
    jobs: workers.Jobs,
    kind: Kind,
    executor: Any,
    cores: int | None,
    show: bool,
    needs_one: bool = True,
) -> Outcome:
    """Warns of the jobs that failed. If all did and it ``needs_one``, it raises an error."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(
            "`executor` must be a concurrent.futures executor or a Dask Client, such as "
            f"ProcessPoolExecutor(4), and not {executor!r}."
        )
    replies: dict[int, workers.Reply] = {}
    is_interrupted = False
    try:
        _dispatch(jobs, replies, kind, executor, cores, show)
    except KeyboardInterrupt:
        is_interrupted = True
    replies = dict(sorted(replies.items()))
    results = {key: each.result for key, each in replies.items() if each.result is not None}
    errors = {key: each.error for key, each in replies.items() if each.error and not is_interrupted}
    failures = {key: f"{type(error).__name__}: {error}" for key, error in errors.items()}
    if errors and needs_one and not results:
        first = next(iter(errors.values()))
        first.add_note(f"Every {kind.name.lower()} failed. This is the first one's error.")
        raise first
    if failures:
        names = listing(failures, len(failures))
        reason = next(iter(failures.values()))
        warn(f"{kind.name} {names} failed, the first with {reason.rstrip('.')}. {kind.risk}")
    for message, category in dict.fromkeys(x for each in replies.values() for x in each.warnings):
        warn(message, category)
    return Outcome(results, failures, is_interrupted)


def _dispatch(
    jobs: workers.Jobs,
    replies: dict[int, workers.Reply],
    kind: Kind,
    executor: Any,
    cores: int | None,
    show: bool,
) -> None:
    size = kind.steps if executor is None else 0  # an executor tells only of whole jobs
    with Bar(len(jobs) * (size or 1), "Draws" if size else f"{kind.name}s", show) as bar:

        def report(steps: int) -> None:
            bar.show(steps if size else len(replies))

        if executor is not None:
            workers.run_on(jobs, replies, report, executor)
        elif (count := count_cores(cores, len(jobs))) > 1 and not _is_daemon():
            workers.run_in_processes(jobs, replies, report, count)
        else:
            workers.run_here(jobs, replies, report)


def _is_daemon() -> bool:
    """Such as a Dask worker, which may start no process."""
    return multiprocessing.current_process().daemon
