"""Running chains of a step method, here or elsewhere.

``pm.sample`` would give the same draws, but loses all chains when one worker dies.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
from pymc.util import get_random_generator
from threadpoolctl import threadpool_limits

from choicezoo.samplers import trace
from choicezoo.samplers.density import NaturalValues
from choicezoo.support import jobs
from choicezoo.support.interrupts import Interrupted, checkpoint, plain_interrupts
from choicezoo.support.messages import check_count


class _Chain:
    """A step method, with what records its draws."""

    def __init__(self, graph: pm.Model, steps: Callable[[], list[Any]]) -> None:
        # Our matrices are too small to gain from threads, which would also change their rounding.
        with threadpool_limits(1):
            (self._step,) = steps()
        self._start = graph.initial_point(0)
        self._natural = NaturalValues(graph)
        self._types = trace.narrow_types(graph)

    def run(self, draws: int, tune: int, rng: np.random.Generator) -> trace.Trace:
        step = self._step
        point = self._start
        kept = trace.Trace(draws, self._types)
        rng.integers(2**30)  # PyMC spends this on the starting point
        step.start_chain(rng)
        try:
            with threadpool_limits(1), np.errstate(divide="ignore"), plain_interrupts:
                for k in range(tune + draws):
                    step.tune = k < tune
                    point, (stats,) = step.step(point)
                    if k >= tune:
                        kept.add(self._natural.from_point(point), stats)
                    checkpoint()
        except KeyboardInterrupt:
            raise Interrupted(kept) from None
        return kept


def sample(
    graph: pm.Model,
    steps: Callable[[], list[Any]],
    draws: int,
    tune: int,
    chains: int,
    cores: int | None,
    random_seed: Any,
    progressbar: bool,
    executor: Any = None,
    build: Callable[[], tuple[pm.Model, Callable[[], list[Any]]]] | None = None,
) -> Any:
    """The draws, in ArviZ's container. On an ``executor``, ``build`` makes the first two again.

    After Ctrl-C or a chain's failure, the posterior has the attribute ``incomplete``, and after
    Ctrl-C ``interrupted`` too.
    """
    check_count("draws", draws, 1)
    check_count("tune", tune, 0)
    check_count("chains", chains, 1)
    trace.check_size(graph, draws, chains)
    run = _Chain(graph, steps).run if executor is None else partial(_build_and_run, build)
    generators = get_random_generator(random_seed).spawn(chains)
    work = {k: partial(run, draws, tune, rng) for k, rng in enumerate(generators)}
    kind = jobs.Kind("Chain", "The fit has the others.", tune + draws)
    began = time.monotonic()
    outcome = jobs.run(work, kind, executor, cores, progressbar)

    traces, length = trace.of_one_length(outcome.results.values())
    if not length:
        raise KeyboardInterrupt("Stopped while tuning, so there are no draws yet.")
    attrs: dict[str, Any] = {"sampling_time": time.monotonic() - began, "tuning_steps": tune}
    if (len(traces), length) != (chains, draws):
        attrs["incomplete"] = f"{chains} chains of {draws:,} draws"
    if outcome.is_interrupted:
        attrs["interrupted"] = 1
    return trace.to_arviz(graph, traces, length, attrs)


def _build_and_run(build: Any, draws: int, tune: int, rng: np.random.Generator) -> trace.Trace:
    return _Chain(*build()).run(draws, tune, rng)
