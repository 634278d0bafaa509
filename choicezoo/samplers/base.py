"""What our step methods share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods.compound import StepMethodState, infer_warn_stats_info

from choicezoo.support.compat import ChainStep

Point = dict[str, np.ndarray]  # PyMC's: each value variable, unconstrained


class Step(ChainStep):
    """A step method that updates some free variables of a graph, by name, or else all of them.

    PyMC reuses one instance for chains that run in turn, and copies it for chains that run at
    once. ``reset`` must therefore forget all that a chain changes, so both give the same draws.
    """

    _state_class = StepMethodState

    def __new__(cls, *args: Any, **kwargs: Any) -> "Step":
        # PyMC's version would split the variables into blocks, and pickle the whole graph.
        return object.__new__(cls)

    def __getnewargs_ex__(self) -> tuple[tuple, dict]:
        return (), {}

    def __init__(self, graph: pm.Model, names: Sequence[str] | None = None) -> None:
        rvs = graph.free_RVs if names is None else [graph[name] for name in names]
        self.names = [rv.name for rv in rvs]
        self.vars = [graph.rvs_to_values[rv] for rv in rvs]
        self.var_names = [variable.name for variable in self.vars]
        self.stats_dtypes, _ = infer_warn_stats_info([], self.stats_dtypes_shapes, self.name)
        self.start_chain(np.random.default_rng())

    def start_chain(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.tune = True
        self.reset()

    def reset(self) -> None:
        raise NotImplementedError

    def starting_point(self, point: Point) -> Point:
        """A point of high density, for a slower method to start from."""
        for _ in range(30):
            point = self.step(point)[0]
        return point
