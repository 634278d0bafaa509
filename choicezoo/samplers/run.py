"""Running PyMC's sampler with our step methods."""

import contextlib
import logging
import os
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from threadpoolctl import threadpool_limits

from choicezoo.messages import check_count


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
    """``pm.sample``, leaving the verdict on convergence to the caller."""
    check_count("draws", draws, 1)
    check_count("tune", tune, 0)
    check_count("chains", chains, 1)
    cores = count_cores(cores, chains)
    # Our matrices are too small to gain from threads, which would also change their rounding.
    # FAST_COMPILE spares PyMC from compiling the little function that records each draw.
    with (
        threadpool_limits(1),
        pytensor.config.change_flags(mode="FAST_COMPILE"),
        np.errstate(divide="ignore"),
        _log_level("pymc", logging.NOTSET if progressbar else logging.ERROR),
    ):
        return pm.sample(
            draws,
            tune=tune,
            chains=chains,
            cores=cores,
            step=steps(),
            model=graph,
            random_seed=random_seed,
            progressbar=progressbar,
            compute_convergence_checks=False,
            blas_cores=cores,
        )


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
