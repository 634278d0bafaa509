"""What our step methods share."""

import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pymc.step_methods.compound import infer_warn_stats_info
from pymc.step_methods.state import DataClassState
from pytensor.graph.basic import Variable

from choicezoo.data.panel import Panel
from choicezoo.support.compat import ChainStep
from choicezoo.support.graphs import Compiled
from choicezoo.support.snapshots import Snapshot

Point = dict[str, np.ndarray]  # PyMC's: each value variable, unconstrained
FAST = "fast"  # the route of a likelihood that goes straight to its family's kernel


class Line(NamedTuple):
    """What a user is told of a step."""

    step: str
    moves: tuple[str, ...]
    route: str


@dataclass
class StepState(DataClassState):
    """All that a step holds: its generator, what tuning has learnt, and the steps within it."""

    kind: type
    var_names: list[str]
    snapshot: Snapshot


class Step(ChainStep):
    """A step method that updates some free variables of a graph, by name, or else all of them.

    PyMC reuses one instance for chains that run in turn, and copies it for chains that run at
    once. ``reset`` must therefore forget all that a chain changes, so both give the same draws.
    """

    #: How it computes the likelihood, if it has a choice of routes.
    route = ""
    #: The weight of a posterior's lesser modes, if it has looked for any.
    rival_weight = 0.0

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

    @property
    def owns(self) -> list[str]:
        """Those of its variables that no other step needs to move."""
        return self.names

    def start_chain(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.tune = True
        self.reset()

    @property
    def sampling_state(self) -> StepState:
        fixed = (Compiled, Panel, Variable, pm.Model)
        return StepState(type(self), self.var_names, Snapshot(self, fixed))

    @sampling_state.setter
    def sampling_state(self, state: StepState) -> None:
        if (state.kind, state.var_names) != (type(self), self.var_names):
            raise ValueError("That `sampling_state` is of another step. Use one of this model's.")
        state.snapshot.restore(self)

    def describe(self) -> list[Line]:
        """Itself and the steps within it, in the order of one draw."""
        return [Line(type(self).__name__, tuple(self.names), self.route)]

    def reset(self) -> None:
        raise NotImplementedError

    def starting_point(self, point: Point) -> Point:
        """A point of high density, for a slower method to start from."""
        for _ in range(30):
            point = self.step(point)[0]
        return point


class Steps(list[Step]):
    """A list for ``pm.sample``, which prints as an account of one draw."""

    def __repr__(self) -> str:
        lines = []
        for k, (line, count) in enumerate(
            Counter(x for s in self for x in s.describe()).items(), 1
        ):
            lines.append(f"{k}. {line.step}" + (f", {count} times a draw" if count > 1 else ""))
            about = {"moves": ", ".join(line.moves), "route": line.route}
            lines += [
                textwrap.fill(
                    f"{name}: {words}", 88, initial_indent=" " * 3, subsequent_indent=" " * 10
                )
                for name, words in about.items()
                if words
            ]
        return "\n".join(lines)
