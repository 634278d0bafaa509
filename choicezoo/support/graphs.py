"""Turning PyTensor graphs into functions."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pytensor
from pymc.pytensorf import compile as compile_graph
from pymc.pytensorf import rewrite_pregrad
from pytensor.compile.mode import Mode
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import ancestors, toposort
from pytensor.link.vm import VMLinker

from choicezoo.support.interrupts import plain_interrupts
from choicezoo.support.program import Program

# PyTensor 2 compiles a graph to C and PyTensor 3 to numba, each for many seconds per model. Our
# graphs spend their time in kernels that are compiled already, so we run the rest through NumPy.
_LEFT_OUT = ["cxx_only", "fusion", "inplace", "BlasOpt", "numba", "local_pow_to_nested_squaring"]
# These search every product for special matrices, in a fifth of the time that compiling takes.
_LEFT_OUT += ["dot_diag_to_elemwise", "selection_dot_to_indexing", "useless_symmetric_transpose"]
NUMPY_MODE = Mode(
    VMLinker(use_cloop=False, c_thunks=False),
    RewriteDatabaseQuery(include=["fast_run"], exclude=_LEFT_OUT),
)
_AS_WRITTEN = Mode(VMLinker(use_cloop=False, c_thunks=False), "None")


class Compiled:
    """A graph as a function of arrays, which must have their inputs' exact types.

    NumPy stays quiet inside it: −inf is an ordinary log probability, and callers check for NaN.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Any, random_seed: Any = None) -> None:
        with np.errstate(all="ignore"):
            self._function = compile_graph(
                list(inputs),
                outputs,
                mode=NUMPY_MODE,
                random_seed=random_seed,
                on_unused_input="ignore",
                trust_input=True,
            )

    def __getstate__(self) -> dict[str, Any]:
        return {"_function": self._function}

    @cached_property
    def _program(self) -> Program | None:
        """None for a graph with loops or branches, which need PyTensor's own machine."""
        graph = self._function.maker.fgraph
        if any(type(node.op).__name__ in ("Scan", "IfElse") for node in graph.apply_nodes):
            return None
        return Program(graph.inputs, graph.outputs, graph.toposort())

    @property
    def is_thread_safe(self) -> bool:
        """It is not if it keeps anything between calls, as a random generator does."""
        return self._program is not None and not self._function.maker.fgraph.update_mapping

    def __call__(self, *arrays: np.ndarray) -> Any:
        function = self._function
        with np.errstate(all="ignore"), plain_interrupts:
            if (program := self._program) is None:
                return function(*arrays)
            cells = function.input_storage  # the last hold the random generators
            outputs = program(*arrays, *(each.storage[0] for each in cells[len(arrays) :]))
        for new, old in sorted(function.maker.fgraph.update_mapping.items(), reverse=True):
            cells[old].storage[0] = outputs.pop(new)
        return outputs[0] if function.unpack_single else outputs


def evaluate(outputs: Any) -> Any:
    """A graph without inputs. Rewriting it would take longer than its one run."""
    with np.errstate(all="ignore"), plain_interrupts:
        return pytensor.function([], outputs, mode=_AS_WRITTEN)()


def first_dim(graph: Any, variable: Any) -> str:
    """That of a PyMC graph's variable, or "" if it has no dims."""
    return graph.named_vars_to_dims.get(variable.name, [""])[0]


def depends_on(output: Any, inputs: Sequence[Any]) -> bool:
    return not set(inputs).isdisjoint(ancestors([output]))


class Watched:
    """The ``values`` of some parts of a graph, computed again only when their inputs change."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        needed = set(ancestors(outputs))
        inputs = [each for each in inputs if each in needed]
        self._names = [each.name for each in inputs]
        self._function = Compiled(inputs, list(outputs))
        self._key: list[bytes] | None = None

    def update(self, point: Mapping[str, np.ndarray]) -> bool:
        """Returns whether they were computed."""
        arrays = [point[name] for name in self._names]
        if (key := [each.tobytes() for each in arrays]) == self._key:
            return False
        self._key = key
        self.values = [np.array(each, order="C") for each in self._function(*arrays)]
        return True

    def set(self, point: Mapping[str, np.ndarray], values: Sequence[np.ndarray]) -> None:
        """From a caller that has them already."""
        self._key, self.values = [point[name].tobytes() for name in self._names], list(values)


class Gradient:
    """Some terms of a log density, and the gradient of their sum in the ``moving`` inputs.

    What depends only on the other inputs is computed once, by ``fix``, for many calls.
    """

    def __init__(self, terms: Sequence[Any], moving: Sequence[Any], inputs: Sequence[Any]) -> None:
        others = [each for each in inputs if each not in moving]
        terms = [rewrite_pregrad(term) for term in terms]
        moves = set(moving)
        is_fixed = set(others)
        parts: dict[Any, Any] = {}
        for node in toposort(terms):
            if not moves.isdisjoint(node.inputs):
                moves.update(node.outputs)
                parts |= {x: x.type() for x in node.inputs if x in is_fixed}
            elif not is_fixed.isdisjoint(node.inputs):
                is_fixed.update(node.outputs)
        parts |= {term: term.type() for term in terms if term in is_fixed}
        terms = clone_replace(terms, parts)
        gradients = pytensor.grad(sum(x.sum() for x in terms), moving, disconnected_inputs="ignore")
        self._count = len(terms)
        self._parts = Watched(others, list(parts))
        self._function = Compiled([*moving, *parts.values()], [*terms, *gradients])

    def fix(self, values: Mapping[str, np.ndarray]) -> bool:
        """Set the other inputs. Returns whether any that matters has changed."""
        return self._parts.update(values)

    def __call__(self, *arrays: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
        outputs = self._function(*arrays, *self._parts.values)
        return outputs[: self._count], outputs[self._count :]
