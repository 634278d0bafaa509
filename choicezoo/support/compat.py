"""Every difference between the two supported stacks.

Python 3.11 installs PyMC 5, PyTensor 2 and ArviZ 0.23. Later Pythons install PyMC 6, PyTensor 3
and ArviZ 1.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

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
        return pd.DataFrame(az.summary(draws, ci_prob=probability, ci_kind="hdi", round_to="none"))


class Elpd(NamedTuple):
    """A model's predictive log probabilities."""

    values: np.ndarray
    parameters: float = np.nan  # the effective number
    pareto_k: np.ndarray | None = None
    good_k: float = 0.7

    @property
    def doubtful(self) -> int:
        """How many of them cannot be trusted."""
        return 0 if self.pareto_k is None else int((self.pareto_k > self.good_k).sum())


def arviz_compare(results: Mapping[str, Elpd]) -> pd.DataFrame:
    """ArviZ's comparison table, unrounded."""
    import arviz as az

    is_old = az.__version__.startswith("0.")
    filled = {}
    noise = np.random.default_rng(0).normal(0, 0.1, (2, 200, 3))
    groups = {"posterior": {"x": noise}, "log_likelihood": {"y": noise}}
    for name, (values, parameters, pareto_k, good_k) in results.items():
        # Its results have no stable constructor, so we fill in one of its own.
        result = az.loo(az.from_dict(**groups) if is_old else az.from_dict(groups), pointwise=True)
        shapes = np.zeros(len(values)) if pareto_k is None else pareto_k
        fields = {
            "elpd_loo" if is_old else "elpd": values.sum(),
            "p_loo" if is_old else "p": parameters,
            "loo_i" if is_old else "elpd_i": xr.DataArray(values),
            "se": np.sqrt(len(values) * values.var()),
            "n_data_points": len(values),
            "pareto_k": xr.DataArray(shapes),
            "good_k": good_k,
            "warning": bool((shapes > good_k).any()),
        }
        if is_old:
            filled[name] = type(result)([*fields.values(), "log"], [*fields, "scale"])
        else:
            filled[name] = dataclasses.replace(result, **fields)
    return pd.DataFrame(az.compare(filled, **({} if is_old else {"round_to": "none"})))
