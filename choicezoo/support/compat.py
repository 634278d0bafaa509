"""Every difference between the two supported stacks.

Python 3.11 installs PyMC 5, PyTensor 2 and ArviZ 0.23. Later Pythons install PyMC 6, PyTensor 3
and ArviZ 1.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from pymc.backends.arviz import dict_to_dataset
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


def groups(idata: Any) -> dict[str, xr.Dataset]:
    names = idata.children if isinstance(idata, xr.DataTree) else idata
    return {name: group(idata, name) for name in names}


def dataset(
    arrays: Mapping[str, Any], coords: Any, dims: Any, attrs: Mapping[str, Any] | None = None
) -> xr.Dataset:
    """A group as PyMC labels it. With ``attrs`` it holds draws, and else data."""
    is_old = pm.__version__.startswith("5.")
    options: dict[str, Any] = {"library" if is_old else "inference_library": pm}
    if attrs is None:
        options["default_dims" if is_old else "sample_dims"] = []
    return dict_to_dataset(arrays, attrs=dict(attrs or {}), coords=coords, dims=dims, **options)


def mend(graph: pm.Model) -> None:
    """PyMC 5's ``sample_posterior_predictive`` lists each observed variable in the graph again."""
    del graph.observed_RVs[len(set(graph.observed_RVs)) :]


def drop_group(idata: Any, name: str) -> None:
    if isinstance(idata, xr.DataTree):
        del idata[name]
    else:
        delattr(idata, name)


def container(datasets: Mapping[str, xr.Dataset]) -> Any:
    """The installed ArviZ's own, with these groups."""
    import arviz as az

    if az.__version__.startswith("0."):
        return az.InferenceData(**datasets)
    return xr.DataTree.from_dict(datasets)


def arviz_summary(draws: xr.Dataset, probability: float) -> pd.DataFrame:
    """ArviZ's summary, unrounded, with highest-density intervals."""
    import arviz as az  # takes seconds, and PyMC 6 no longer imports it

    with np.errstate(invalid="ignore"):  # the error of an sd can be the root of a rounding error
        if az.__version__.startswith("0."):
            return az.summary(draws, hdi_prob=probability, round_to="none")
        # Its tail ESS is for the quantiles at 1 − ci_prob and ci_prob of the user's rcParams.
        with az.rc_context({"stats.ci_prob": 0.95}):
            table = az.summary(draws, ci_prob=probability, ci_kind="hdi", round_to="none")
        return pd.DataFrame(table)
