"""Running a PyTensor graph as a list of NumPy calls.

PyTensor's own Python route checks each op's inputs anew, which on small arrays takes several times
as long as the work. Here the common ops are plain calls. Any other keeps its ``perform``.
Several threads may run one program at once.
"""

import contextlib
import functools
import itertools
import operator
import threading
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.traversal import toposort
from pytensor.tensor.basic import Alloc, Join, MakeVector, Split
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Dot, Max, Sum
from pytensor.tensor.shape import Reshape, Shape_i
from pytensor.tensor.subtensor import (
    AdvancedIncSubtensor,
    AdvancedSubtensor,
    IncSubtensor,
    Subtensor,
    indices_from_subtensor,
)
from scipy import special

Call = Callable[..., Any]  # from a node's inputs to its output, or to a list if it has several

# By the name of PyTensor's scalar op: those that name no ufunc of their own.
_ELEMENTWISE: dict[str, Call] = {
    "Switch": np.where,
    "Second": lambda like, values: np.full(np.broadcast(like, values).shape, values),
    "Sigmoid": special.expit,
    "Softplus": functools.partial(np.logaddexp, 0.0),
    "Clip": lambda x, low, high: np.where(x < low, low, np.where(x > high, high, x)),
    "Cast": np.array,
}
_LONG = 200  # rows, from which BLAS sums a matrix faster than NumPy does
_SHORT = 16  # columns


class Program:
    """Gives a list of the outputs. ``nodes`` is their order, if it is not free."""

    def __init__(
        self, inputs: Sequence[Any], outputs: Sequence[Any], nodes: Sequence[Apply] | None = None
    ) -> None:
        nodes = list(toposort(outputs, inputs) if nodes is None else nodes)
        used = [*inputs, *outputs, *(x for node in nodes for x in (*node.inputs, *node.outputs))]
        slot = {x: k for k, x in enumerate(dict.fromkeys(used))}
        self._start = [x.data if isinstance(x, Constant) else None for x in slot][len(inputs) :]
        self._outputs = [slot[x] for x in outputs]

        last_user = {x: node for node in nodes for x in (*node.outputs, *node.inputs)}
        self._lines = []
        for node in nodes:
            own = {*node.inputs, *node.outputs} - {*outputs}
            spent = [slot[x] for x in own if last_user[x] is node]
            reads = [slot[x] for x in node.inputs]
            writes = [slot[x] for x in node.outputs]
            self._lines.append((_call_of(node), _getter(reads), writes, spent))

    def __call__(self, *arrays: Any) -> list[Any]:
        values = [*arrays, *self._start]
        for call, read, writes, spent in self._lines:
            if len(writes) == 1:
                values[writes[0]] = call(*read(values))
            else:
                for k, result in zip(writes, call(*read(values)), strict=True):
                    values[k] = result
            for k in spent:
                values[k] = None
        return [values[k] for k in self._outputs]


def _getter(places: list[int]) -> Callable[[list], Any]:
    if len(places) > 1:
        return operator.itemgetter(*places)
    return operator.itemgetter(slice(places[0], places[0] + 1) if places else slice(0))


def _call_of(node: Apply) -> Call:
    op = node.op
    if isinstance(op, OpFromGraph):  # whose own function would be compiled to C
        inner = Program(op.inner_inputs, op.inner_outputs)
        return inner if len(node.outputs) > 1 else lambda *arrays: inner(*arrays)[0]
    direct = _DIRECT.get(type(op))
    return (direct and direct(node)) or _through_perform(node)


def _through_perform(node: Apply) -> Call:
    node.op.prepare_node(node, None, None, "py")
    # Some of PyTensor's ops, such as Blockwise, keep their work in the node.
    is_safe = getattr(node.op, "is_thread_safe", False)
    turn = contextlib.nullcontext() if is_safe else threading.Lock()

    def call(*arrays: Any) -> Any:
        storage: list[list] = [[None] for _ in node.outputs]
        with turn:
            node.op.perform(node, arrays, storage)
        return storage[0][0] if len(storage) == 1 else [cell[0] for cell in storage]

    return call


def _elementwise(node: Apply) -> Call | None:
    scalar_op = node.op.scalar_op
    dtype = np.dtype(node.outputs[0].dtype)
    if len(node.outputs) > 1 or node.op.inplace_pattern:
        return None
    if plain := _ELEMENTWISE.get(type(scalar_op).__name__):
        return lambda *arrays: np.asarray(plain(*arrays), dtype)
    module, _, name = (getattr(scalar_op, "nfunc_spec", None) or [""])[0].rpartition(".")
    ufunc = getattr(special if module else np, name, None)
    if not isinstance(ufunc, np.ufunc) or len(node.inputs) < ufunc.nin:
        return None
    if dtype == np.float64:
        is_mixed = any(x.dtype != dtype for x in node.inputs)
        pair = functools.partial(ufunc, dtype=dtype) if is_mixed else ufunc
    elif dtype == np.bool_:
        pair = ufunc
    else:
        return None
    if len(node.inputs) > ufunc.nin:  # sums and products take any number
        return lambda *arrays: np.asarray(functools.reduce(pair, arrays))
    return pair if node.outputs[0].ndim else lambda *arrays: np.asarray(pair(*arrays))


def _shuffle(node: Apply) -> Call:
    kept = [axis for axis in node.op.new_order if axis != "x"]
    dropped = [axis for axis in range(node.inputs[0].ndim) if axis not in kept]
    key = [None if axis == "x" else slice(None) for axis in node.op.new_order]
    index = (*key, *(0 for _ in dropped), ...)
    return lambda x: x.transpose(kept + dropped)[index]


def _sum(node: Apply) -> Call | None:
    if {node.inputs[0].dtype, node.outputs[0].dtype} != {"float64"}:
        return None
    axis = node.op.axis

    def call(x: np.ndarray) -> np.ndarray:
        if x.ndim == 2 and len(x) > _LONG and axis in ((0,), (1,)):
            return np.ones(len(x)) @ x if axis == (0,) else x @ np.ones(x.shape[1])
        return np.asarray(np.add.reduce(x, axis))

    return call


def _largest(node: Apply) -> Call | None:
    if node.inputs[0].ndim != 2 or node.op.axis != (1,):
        return None
    # NumPy is several times as slow along a short last axis.
    return lambda x: x.T.copy().max(axis=0) if x.shape[1] < _SHORT else x.max(axis=1)


def _fixed_key(node: Apply, indices: Sequence[Any]) -> tuple | None:
    if not all(isinstance(x, Constant) for x in indices):
        return None
    return (*indices_from_subtensor([int(x.data) for x in indices], node.op.idx_list), ...)


def _slice(node: Apply) -> Call | None:
    key = _fixed_key(node, node.inputs[1:])
    return None if key is None else lambda x, *_: x[key]


def _change_slice(node: Apply) -> Call | None:
    if (key := _fixed_key(node, node.inputs[2:])) is None:
        return None
    replaces = node.op.set_instead_of_inc

    def call(x: np.ndarray, y: np.ndarray, *_: Any) -> np.ndarray:
        x = x.copy()
        x[key] = y if replaces else x[key] + y
        return x

    return call


def _is_by_arrays(node: Apply, indices: Sequence[Any]) -> bool:
    """Whether the first axes are indexed by an array of integers each, and by nothing else."""
    in_turn = tuple(range(len(indices)))
    are_arrays = all(getattr(x, "ndim", 0) and x.dtype.startswith("int") for x in indices)
    return are_arrays and getattr(node.op, "idx_list", in_turn) == in_turn


def _pick(node: Apply) -> Call | None:
    return (lambda x, *key: x[key]) if _is_by_arrays(node, node.inputs[1:]) else None


def _change_picked(node: Apply) -> Call | None:
    if node.op.ignore_duplicates or not _is_by_arrays(node, node.inputs[2:]):
        return None
    change: Call = operator.setitem if node.op.set_instead_of_inc else np.add.at

    def call(x: np.ndarray, y: np.ndarray, *key: np.ndarray) -> np.ndarray:
        x = x.copy()
        # np.add.at reads past the end of values that have fewer axes than the index.
        shape = (*np.broadcast(*key).shape, *x.shape[len(key) :])
        change(x, key, y if np.shape(y) == shape else np.broadcast_to(y, shape))
        return x

    return call


def _join(node: Apply) -> Call | None:
    if not hasattr(node.op, "axis"):  # PyTensor 2 takes it as an input
        return None
    return lambda *parts: np.concatenate(parts, node.op.axis, dtype=node.outputs[0].dtype)


def _split(node: Apply) -> Call | None:
    if not hasattr(node.op, "axis") or len(node.outputs) == 1:  # PyTensor 2 takes it as an input
        return None
    before = [slice(None)] * (node.op.axis % node.inputs[0].ndim)

    def call(x: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
        edges = itertools.accumulate(sizes.tolist(), initial=0)
        return [x[(*before, slice(a, b))] for a, b in itertools.pairwise(edges)]

    return call


_DIRECT: dict[type, Callable[[Apply], Call | None]] = {
    Elemwise: _elementwise,
    DimShuffle: _shuffle,
    Sum: _sum,
    Max: _largest,
    Subtensor: _slice,
    IncSubtensor: _change_slice,
    AdvancedSubtensor: _pick,
    AdvancedIncSubtensor: _change_picked,
    Join: _join,
    MakeVector: lambda node: lambda *entries: np.array(entries, node.op.dtype),
    Shape_i: lambda node: lambda x: np.array(x.shape[node.op.i], np.int64),
    Alloc: lambda _: lambda value, *shape: np.full([*map(int, shape)], value),
    Dot: lambda _: lambda x, y: np.asarray(np.matmul(x, y)),
    Split: _split,
    Reshape: lambda _: lambda x, shape: x.reshape(shape.tolist()),
}
