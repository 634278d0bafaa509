"""Turning PyTensor graphs into functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pymc.pytensorf import compile as compile_graph

from choicezoo.compat import NUMPY_MODE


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
