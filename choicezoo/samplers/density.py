"""A graph's log posterior as a function of one unconstrained vector."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from pymc.blocking import DictToArrayBijection, RaveledVars
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import join_nonshared_inputs, rewrite_pregrad

from choicezoo.ops.precision import Precision, working_in
from choicezoo.samplers.base import Point
from choicezoo.samplers.hamiltonian import State
from choicezoo.support.graphs import Compiled
from choicezoo.support.threads import Item, Result, in_threads

_COSTLY = 0.004  # seconds a call. Cheaper ones spend them mostly under Python's lock.


class Density:
    """Calling it gives the log density, up to a constant, and its gradient.

    Where either is not finite, the log density is −inf. ``logp`` may stand in for the graph's.
    """

    def __init__(self, graph: pm.Model, logp: Any = None) -> None:
        if graph.discrete_value_vars:
            raise ValueError(f"{graph.discrete_value_vars} are discrete, and have no gradient.")
        self._names = [variable.name for variable in graph.value_vars]
        point = graph.initial_point(0)
        self.initial, self._layout = DictToArrayBijection.map({k: point[k] for k in self._names})
        logp = graph.logp() if logp is None else logp
        (logp,), vector = join_nonshared_inputs(point, [logp], graph.value_vars)
        logp = rewrite_pregrad(logp)
        self._function = Compiled([vector], [logp, pytensor.grad(logp, vector)])

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = self._function(x)
        if np.isfinite(logp + gradient.sum()):
            return float(logp), gradient
        return -np.inf, np.zeros_like(x)

    def state(self, x: np.ndarray, precision: Precision) -> State:
        """As the target of a Hamiltonian move."""
        with working_in(precision):
            return State(x, *self(x))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        return self(x)[1]

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """For work that calls this density. Threads share it if that pays, to the same result."""
        return (in_threads if self._suits_threads else map)(function, items)

    @cached_property
    def _suits_threads(self) -> bool:
        if not self._function.is_thread_safe:
            return False
        self(self.initial)  # the first call loads the kernels
        began = time.perf_counter()
        self(self.initial)
        return time.perf_counter() - began > _COSTLY

    def entries_of(self, graph: pm.Model, names: Sequence[str]) -> np.ndarray:
        """Where some free variables are in the vector."""
        numbers = self.point(np.arange(float(len(self.initial))))
        parts = [np.ravel(numbers[graph.rvs_to_values[graph[name]].name]) for name in names]
        return np.concatenate([[], *parts]).astype(int)

    def vector(self, point: Point) -> np.ndarray:
        return np.concatenate([np.ravel(point[name]) for name in self._names], dtype=float)

    def point(self, x: np.ndarray) -> Point:
        return DictToArrayBijection.rmap(RaveledVars(x.copy(), self._layout))


def of_vector(graph: pm.Model, part: Any) -> Compiled:
    """A part of the graph, as a function of the vector of a ``Density``."""
    outputs = graph.replace_rvs_by_values([part])
    (part,), vector = join_nonshared_inputs(graph.initial_point(0), outputs, graph.value_vars)
    return Compiled([vector], part)


def prior_draws(graph: pm.Model, density: Density, count: int, seed: int = 0) -> np.ndarray:
    """``count`` unconstrained draws from the prior."""
    try:
        draw = make_initial_point_fn(model=graph, default_strategy="prior")
        with np.errstate(all="ignore"):
            return np.array([density.vector(draw(seed + k)) for k in range(count)])
    except NotImplementedError:  # a flat prior, or one that has only a density
        noise = np.random.default_rng(seed).standard_normal((count, len(density.initial)))
        return density.initial + 5 * noise


class NaturalValues:
    """Converts between PyMC's points and the variables' values on their own scale."""

    def __init__(self, graph: pm.Model) -> None:
        self._point_names = [variable.name for variable in graph.value_vars]
        self._free = [rv.name for rv in graph.free_RVs]
        named = [*graph.free_RVs, *graph.deterministics]
        self._names = [variable.name for variable in named]
        self._backward = Compiled(graph.value_vars, graph.replace_rvs_by_values(named))
        inputs = [rv.type() for rv in graph.free_RVs]
        outputs = [
            transform.forward(x, *rv.owner.inputs)
            if (transform := graph.rvs_to_transforms[rv])
            else x
            for rv, x in zip(graph.free_RVs, inputs, strict=True)
        ]
        self._forward = Compiled(inputs, outputs)

    def from_point(self, point: Point) -> dict[str, np.ndarray]:
        """The free variables, and the deterministics."""
        values = self._backward(*(point[name] for name in self._point_names))
        return {name: np.array(value) for name, value in zip(self._names, values, strict=True)}

    def to_point(self, values: dict[str, np.ndarray]) -> Point:
        unconstrained = self._forward(*(values[name] for name in self._free))
        return dict(zip(self._point_names, unconstrained, strict=True))
