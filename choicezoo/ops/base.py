"""PyTensor ops that are thin wrappers around numba kernels."""

import functools
import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from choicezoo.ops.precision import IN_FORCE, ROUGH
from choicezoo.support.compat import DifferentiableOp
from choicezoo.support.interrupts import plain_interrupts
from choicezoo.support.private import of_pytensor

Tensor = Any  # a PyTensor variable, or an array that can become one


class PythonOp(DifferentiableOp):
    """An op whose ``perform`` does its work, on any back end. Calling it gives its first output."""

    default_output = 0
    is_thread_safe = True

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.register()
        self.__dict__.update(state)

    def all_outputs(self, *inputs: Tensor) -> list[Tensor]:
        return self.make_node(*inputs).outputs

    @staticmethod
    @functools.cache
    def register() -> None:
        of_pytensor.call_perform_from_numba(PythonOp)


class KernelOp(PythonOp):
    """A kernel as an op.

    Parameters
    ----------
    kernel
        A numba function of arrays that returns a tuple of arrays.
    inputs, outputs
        Each array's axes, one letter an axis, as in ``"nj j n"``. Arrays hold floats, unless the
        letters follow ``#``, which marks integers.
    derivatives
        The inputs that have a gradient. The kernel finds value and derivatives in one pass: its
        first output has one value per row, and the outputs after it hold each row's derivative in
        each of these inputs.
    may_be_rough
        Whether the kernel takes one more argument: the type of float in which to work.
    """

    __props__ = ("module", "name", "inputs", "outputs", "derivatives", "may_be_rough")

    def __init__(
        self,
        kernel: Any,
        inputs: str,
        outputs: str,
        derivatives: tuple[int, ...] = (),
        may_be_rough: bool = False,
    ) -> None:
        # By name, as a pickled kernel would be compiled anew in every process.
        self.module = kernel.__module__
        self.name = kernel.__name__
        self.inputs = tuple(inputs.split())
        self.outputs = tuple(outputs.split())
        self.derivatives = derivatives
        self.may_be_rough = may_be_rough

    def __str__(self) -> str:
        return self.name.strip("_")

    @property
    def kernel(self) -> Any:
        return _find(self.module, self.name)

    def make_node(self, *inputs: Tensor) -> Apply:
        self.register()
        tensors = []
        for value, axes in zip(inputs, self.inputs, strict=True):
            tensor = pt.as_tensor(value).astype(_dtype(axes))
            if tensor.ndim != len(axes.lstrip("#")):
                raise TypeError(f"{self} needs axes {axes!r}, and got {tensor.ndim} axes.")
            tensors.append(tensor)
        lengths = _lengths(self.name, self.inputs, tuple(each.type.shape for each in tensors))
        outputs = [
            pt.tensor(dtype=_dtype(axes), shape=[lengths.get(a) for a in axes.lstrip("#")])
            for axes in self.outputs
        ]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: Sequence[list]) -> None:
        _lengths(self.name, self.inputs, tuple(array.shape for array in inputs))
        # One memory layout means one compiled version of the kernel.
        arrays = [a if a.flags.carray else a.copy() for a in inputs]
        dtype = np.float32 if IN_FORCE.get() is ROUGH else np.float64
        precision = [dtype] if self.may_be_rough else []
        with plain_interrupts:
            results = self.kernel(*arrays, *precision)
        for cell, result in zip(storage, results, strict=True):
            cell[0] = result

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        gradients = self._no_gradients(inputs)
        if all(isinstance(extra.type, DisconnectedType) for extra in cotangents[1:]):
            for i, by_row in zip(self.derivatives, outputs[1:], strict=False):
                if by_row.ndim > inputs[i].ndim:  # an input that all rows share
                    product = (
                        pt.dot if by_row.ndim == 2 else functools.partial(pt.tensordot, axes=1)
                    )
                    gradients[i] = product(cotangents[0], by_row)
                else:
                    gradients[i] = pt.atleast_Nd(cotangents[0], n=by_row.ndim, left=False) * by_row
        return gradients

    def _no_gradients(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        return [
            x.zeros_like(dtype="float64") if axes[0] == "#" else grad_not_implemented(self, i, x)
            for i, (x, axes) in enumerate(zip(inputs, self.inputs, strict=True))
        ]


class LinearOp(KernelOp):
    """A kernel that is linear in its first input. Its other inputs are data.

    ``transpose`` maps the output's cotangent, followed by all the inputs, to the gradient.
    """

    def __init__(self, kernel: Any, inputs: str, outputs: str, transpose: Any) -> None:
        super().__init__(kernel, inputs, outputs)
        self._transpose = KernelOp(transpose, f"{outputs} {inputs}", self.inputs[0])

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        rest = super().pullback(inputs, outputs, cotangents)[1:]
        return [self._transpose(cotangents[0], *inputs), *rest]


@functools.lru_cache(1024)
def _lengths(name: str, inputs: tuple[str, ...], shapes: tuple[tuple, ...]) -> dict[str, int]:
    """The length of each axis. Kernels check no bounds, so inputs must agree."""
    lengths: dict[str, int] = {}
    for axes, shape in zip(inputs, shapes, strict=True):
        for axis, length in zip(axes.lstrip("#"), shape, strict=True):
            if length is not None and lengths.setdefault(axis, length) != length:
                raise ValueError(f"{name} needs axes {inputs}, and got shapes {shapes}.")
    return lengths


@functools.cache
def _find(module: str, name: str) -> Any:
    return getattr(importlib.import_module(module), name)


def _dtype(axes: str) -> str:
    return "int64" if axes.startswith("#") else "float64"
