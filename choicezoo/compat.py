"""Every difference between the two supported stacks.

Python 3.11 installs PyMC 5, PyTensor 2 and ArviZ 0.23. Later Pythons install PyMC 6, PyTensor 3
and ArviZ 1.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pymc.step_methods.compound import BlockedStep
from pytensor.graph.op import Op


class DifferentiableOp(Op):
    """An op whose gradient is written once, as ``pullback``."""

    if not hasattr(Op, "pullback"):

        def L_op(self, inputs: Sequence[Any], outputs: Sequence[Any], grads: Sequence[Any]) -> Any:
            return self.pullback(inputs, outputs, grads)


class ChainStep(BlockedStep):
    """A step method that learns of each new chain through ``start_chain``."""

    def start_chain(self, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:  # PyMC 6
        self.start_chain(rng)

    def set_rng(self, rng: np.random.Generator) -> None:  # PyMC 5
        self.start_chain(rng)


def group(idata: Any, name: str) -> xr.Dataset:
    """One group of an ``InferenceData`` or a ``DataTree``."""
    found = idata[name]
    return found.to_dataset() if isinstance(found, xr.DataTree) else found


def arviz_summary(draws: xr.Dataset, probability: float) -> pd.DataFrame:
    """ArviZ's summary, unrounded, with highest-density intervals."""
    import arviz as az  # takes seconds, and PyMC 6 no longer imports it

    if az.__version__.startswith("0."):
        return az.summary(draws, hdi_prob=probability, round_to="none")
    return pd.DataFrame(az.summary(draws, ci_prob=probability, ci_kind="hdi", round_to="none"))
