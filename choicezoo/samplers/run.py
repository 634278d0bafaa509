"""Running chains of a step method, here or elsewhere.

``pm.sample`` would give the same draws, but loses all chains when one worker dies.
"""

import contextlib
import time
import zlib
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from pymc.util import get_random_generator
from threadpoolctl import threadpool_limits

from choicezoo.samplers import trace
from choicezoo.samplers.base import Point
from choicezoo.samplers.density import NaturalValues
from choicezoo.support import jobs, threads
from choicezoo.support.interrupts import Interrupted, checkpoint, plain_interrupts
from choicezoo.support.messages import check_count
from choicezoo.support.progress import Bar


class _Course(NamedTuple):
    """What one chain is to do."""

    draws: int  # to keep
    tune: int
    thin: int  # steps for each draw that is kept
    rng: np.random.Generator
    start: dict[str, np.ndarray] | None = None  # the free variables, on their own scale
    given: Point | None = None  # free variables that no step moves


class _Chain:
    """A step method, with what records its draws."""

    def __init__(self, graph: pm.Model, steps: Callable[[], list[Any]]) -> None:
        # Our matrices are too small to gain from threads, which would also change their rounding.
        with threadpool_limits(1):
            (self._step,) = steps()
        self._start = graph.initial_point(0)
        self._natural = NaturalValues(graph)
        self._types = trace.narrow_types(graph)

    def run(self, course: _Course) -> trace.Trace:
        draws, tune, thin, rng, start, given = course
        step = self._step
        point = self._start if start is None else self._natural.to_point(start)
        point = point | (given or {})
        kept = trace.Trace(draws, self._types)
        rng.integers(2**30)  # PyMC spends this on the starting point
        step.start_chain(rng)
        try:
            with threadpool_limits(1), np.errstate(divide="ignore"), plain_interrupts:
                for k in range(tune + draws * thin):
                    step.tune = k < tune
                    point, (stats,) = step.step(point)
                    if k >= tune and (k - tune + 1) % thin == 0:
                        kept.add(self._natural.from_point(point), stats)
                    checkpoint()
        except KeyboardInterrupt:
            raise Interrupted(kept) from None
        return kept


class Runner:
    """Gives draws in ArviZ's container. On an ``executor``, ``build`` makes the first two again.

    After Ctrl-C or a chain's failure, the posterior has the attribute ``incomplete``, and after
    Ctrl-C ``interrupted`` too.
    """

    def __init__(
        self,
        graph: pm.Model,
        steps: Callable[[], list[Any]],
        cores: int | None,
        progressbar: bool,
        executor: Any = None,
        build: Callable[[], tuple[pm.Model, Callable[[], list[Any]]]] | None = None,
    ) -> None:
        self._graph = graph
        self._steps = steps
        self._executor = executor
        self._settings = (executor, cores, progressbar)
        self._build = build

    def start(
        self, draws: int, tune: int, chains: int, random_seed: Any, given: Point | None = None
    ) -> Any:
        """``given`` holds the data, if the graph has them as free variables."""
        check_count("draws", draws, 1)
        check_count("tune", tune, 0)
        check_count("chains", chains, 1)
        trace.check_size(self._graph, draws, chains)
        generators = get_random_generator(random_seed).spawn(chains)
        return self._sample([_Course(draws, tune, 1, rng, None, given) for rng in generators], {})

    def resume(
        self, posterior: xr.Dataset, stats: xr.Dataset, draws: int, tune: int, thin: int
    ) -> Any:
        """Those draws and more. Each chain starts at its last draw, and tunes again."""
        check_count("draws", draws, 1)
        chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
        trace.check_size(self._graph, length + draws, chains)
        courses = []
        for k in range(chains):
            rvs = self._graph.free_RVs
            last = {x.name: np.array(posterior[x.name][k, -1], x.dtype, order="C") for x in rvs}
            # The first run's seed would replay its random numbers, and so repeat its draws.
            seed = [k, length, thin, *(zlib.crc32(each.tobytes()) for each in last.values())]
            courses.append(_Course(draws, tune, thin, np.random.default_rng(seed), last))
        return self._sample(courses, {"posterior": posterior, "sample_stats": stats})

    @cached_property
    def _run(self) -> Callable[[_Course], trace.Trace]:
        if self._executor is None:
            _, cores, show = self._settings
            bars = contextlib.nullcontext() if show else Bar(1, "", is_wanted=False)
            with bars, threads.limited_to(cores):
                return _Chain(self._graph, self._steps).run
        return partial(_build_and_run, self._build)

    def _sample(self, courses: list[_Course], earlier: Mapping[str, xr.Dataset]) -> Any:
        draws, tune, thin, *_ = courses[0]
        work = {k: partial(self._run, course) for k, course in enumerate(courses)}
        kind = jobs.Kind("Chain", "The fit has the others.", tune + draws * thin)
        began = time.monotonic()
        outcome = jobs.run(work, kind, *self._settings)
        seconds = time.monotonic() - began

        results = outcome.results
        if earlier:
            draws += earlier["posterior"].sizes["draw"]
            seconds += earlier["posterior"].attrs.get("sampling_time", 0)
            results = {k: trace.joined(earlier, k, results.get(k)) for k in work}
        traces, length = trace.of_one_length(results.values())
        if not length:
            raise KeyboardInterrupt("Stopped while tuning, so there are no draws yet.")
        attrs: dict[str, Any] = {"sampling_time": seconds, "tuning_steps": tune}
        if thin > 1:
            attrs["thinning"] = thin
        if (len(traces), length) != (len(work), draws):
            attrs["incomplete"] = f"{len(work)} chains of {draws:,} draws"
        if outcome.is_interrupted:
            attrs["interrupted"] = 1
        return trace.to_arviz(self._graph, traces, length, attrs)


def _build_and_run(build: Any, course: _Course) -> trace.Trace:
    return _Chain(*build()).run(course)
