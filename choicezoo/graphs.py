"""Turning PyTensor graphs into functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymc.pytensorf import compile as compile_graph
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.vm import VMLinker
from pytensor.tensor.elemwise import Elemwise


class _Ufunc(Op):
    """A NumPy ufunc without the checks of ``Elemwise``, which take ten times as long."""

    __props__ = ("name", "output")

    def __init__(self, name: str, output: Any) -> None:
        self.name, self.output, self._ufunc = name, output, getattr(np, name)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(inputs), [self.output()])

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: Sequence[list]) -> None:
        result = self._ufunc(*inputs[:2])
        for further in inputs[2:]:  # sums and products take any number
            result = self._ufunc(result, further)
        storage[0][0] = np.asarray(result)


@node_rewriter([Elemwise])
def _use_ufunc(graph: Any, node: Apply) -> list[Any] | None:
    name = (getattr(node.op.scalar_op, "nfunc_spec", None) or [""])[0]
    ufunc = getattr(np, name, None)
    if not isinstance(ufunc, np.ufunc) or len(node.inputs) < ufunc.nin:
        return None
    if any(x.dtype != "float64" for x in (*node.inputs, *node.outputs)):
        return None
    return [_Ufunc(name, node.outputs[0].type)(*node.inputs)]


# PyTensor 2 compiles a graph to C and PyTensor 3 to numba, each for many seconds per model. Our
# graphs spend their time in kernels that are compiled already, so we run the rest through NumPy.
NUMPY_MODE = Mode(
    VMLinker(use_cloop=False, c_thunks=False),
    RewriteDatabaseQuery(
        include=["fast_run"], exclude=["cxx_only", "fusion", "inplace", "BlasOpt", "numba"]
    ).register((in2out(_use_ufunc), 200)),
)


class Compiled:
    """A graph as a function of arrays, which must have their inputs' exact types.

    NumPy stays quiet inside it: −inf is an ordinary log probability, and callers check for NaN.
    """

    def __init__(self, inputs: Sequence[Any], outputs: Any, random_seed: Any = None) -> None:
        with np.errstate(all="ignore"):
            self._function: Callable[..., Any] = compile_graph(
                list(inputs),
                outputs,
                mode=NUMPY_MODE,
                random_seed=random_seed,
                on_unused_input="ignore",
                trust_input=True,
            )

    def __call__(self, *arrays: np.ndarray) -> Any:
        with np.errstate(all="ignore"):
            return self._function(*arrays)
