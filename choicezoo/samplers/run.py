"""Running PyMC's sampler with our step methods."""

import contextlib
import logging
import os
import signal
import threading
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Self

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pymc.util import get_random_generator
from threadpoolctl import threadpool_limits

from choicezoo import compat, jobs, limits
from choicezoo.messages import check_count
from choicezoo.samplers import trace


def sample(
    graph: pm.Model,
    steps: Callable[[], list[Any]],
    draws: int,
    tune: int,
    chains: int,
    cores: int | None,
    random_seed: Any,
    progressbar: bool,
) -> Any:
    """``pm.sample``, leaving the verdict on convergence to the caller.

    After Ctrl-C, the posterior has the attribute ``incomplete``.
    """
    _check_size(graph, draws, tune, chains)
    cores, kinds = count_cores(cores, chains), trace.narrow_types(graph)
    # Our matrices are too small to gain from threads, which would also change their rounding.
    with threadpool_limits(1):
        step = steps()
    # FAST_COMPILE spares PyMC from compiling the little function that records each draw.
    with (
        threadpool_limits(1),
        pytensor.config.change_flags(mode="FAST_COMPILE"),
        np.errstate(divide="ignore"),
        _log_level("pymc", logging.NOTSET if progressbar else logging.ERROR),
        _Interruption(is_deferred=cores == 1) as watch,
    ):
        idata = pm.sample(
            draws,
            tune=tune,
            chains=chains,
            cores=cores,
            step=step,
            model=graph,
            random_seed=random_seed,
            progressbar=progressbar,
            compute_convergence_checks=False,
            blas_cores=cores,
            callback=watch,
            trace=trace.NarrowTrace(model=graph).narrowed(kinds) if kinds else None,
        )
    return _marked(idata, chains, draws)


def sample_on(
    executor: Any,
    model: Any,
    draws: int,
    tune: int,
    chains: int,
    random_seed: Any,
    progressbar: bool,
) -> Any:
    """``sample`` with a job for each chain. The model has ``graph`` and ``steps``."""
    _check_size(model.graph, draws, tune, chains)
    rng, work = get_random_generator(random_seed), {}
    for chain in range(chains):  # PyMC gives each chain the generator's next child
        work[chain] = partial(one_chain, model, draws, tune, get_random_generator(rng))
        rng.spawn(1)
    parts = [*jobs.run(work, executor, "Chain", "The fit has the others.", progressbar)[0].values()]
    groups = parts[0]
    for name in ("posterior", "sample_stats"):
        joined = xr.concat([part[name] for part in parts], "chain")
        groups[name] = joined.assign_coords(chain=range(len(parts)))
    return _marked(compat.container(groups), chains, draws)


def one_chain(model: Any, draws: int, tune: int, rng: np.random.Generator) -> dict:
    """The groups of one whole chain, in this process. Ctrl-C is raised."""
    idata = sample(model.graph, model.steps, draws, tune, 1, 1, rng, False)
    if "incomplete" in idata["posterior"].attrs:
        raise KeyboardInterrupt
    return compat.groups(idata)


def _check_size(graph: pm.Model, draws: int, tune: int, chains: int) -> None:
    check_count("draws", draws, 1)
    check_count("tune", tune, 0)
    check_count("chains", chains, 1)
    # PyMC keeps the tuning draws too, and then copies the rest.
    limits.check_memory(
        chains * (2 * draws + tune) * trace.draw_size(graph, trace.narrow_types(graph)),
        f"{chains} chains of {draws:,} draws",
        "Ask for fewer `draws` or `chains`, or fit fewer households.",
    )


def _marked(idata: Any, chains: int, draws: int) -> Any:
    posterior = idata["posterior"]
    if (posterior.sizes["chain"], posterior.sizes["draw"]) != (chains, draws):
        posterior.attrs["incomplete"] = f"{chains} chains of {draws:,} draws"
    return idata


class _Interruption:
    """Ctrl-C, raised between draws where chains run in this process.

    Inside a kernel it can turn into a SystemError, and PyMC would only go on to the next chain.
    """

    def __init__(self, is_deferred: bool) -> None:
        is_main = threading.current_thread() is threading.main_thread()
        is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        self._listens, self._is_pressed = is_deferred and is_main and is_usual, False

    def __enter__(self) -> Self:
        if self._listens:
            signal.signal(signal.SIGINT, self._press)
        return self

    def _press(self, *_: Any) -> None:
        if self._is_pressed:
            raise KeyboardInterrupt
        self._is_pressed = True

    def __call__(self, **_: Any) -> None:
        if self._is_pressed:
            raise KeyboardInterrupt

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        if self._listens:
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if kind is ValueError and "Not enough samples" in str(error):
            raise KeyboardInterrupt("Stopped while tuning, so there are no draws yet.") from None


def count_cores(cores: int | None, jobs: int) -> int:
    if cores is None:
        # PyMC would take half, guessing that the rest are hyperthreads.
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    check_count("cores", cores, 1)
    return min(jobs, cores or 1)


@contextlib.contextmanager
def _log_level(name: str, least: int) -> Iterator[None]:
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(max(level, least))
    try:
        yield
    finally:
        logger.setLevel(level)
