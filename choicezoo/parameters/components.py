"""A population that is a mixture of C normals, as in Rossi, Allenby and McCulloch (2005).

A household is in component c with the probability π_c, and then has β_h ~ N(μ_c + Δ'd_h, Σ_c).
Each Σ_c has the prior that a single covariance would have. The μ_c are N(centre, 4 Σ_c), and the
centre has the prior of a single mean. So a component that no household needs stays near the others,
and cannot distort the whole population's mean and spread.

The graph sums over each household's component. Components are numbered from 1.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.parameters import component_draws
from choicezoo.parameters.base import Parameter, entries
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.covariance import Covariance
from choicezoo.parameters.priors import normal_rows
from choicezoo.parameters.reading import as_pandas, read_labelled
from choicezoo.parameters.segments import Shares, are_numbered, by_number
from choicezoo.parameters.stage import COMPONENT_COV, COMPONENT_MEAN, COMPONENT_SHARE, Theta

_TIE = 0.25  # the households that a component's prior mean counts as


def components_of(stages: Sequence[Coefficients], covariance: Covariance) -> list[Parameter]:
    """Those that come before the whole population's parameters, which then follow from them."""
    for each in stages:
        each.stage.is_mixed = True
    means = ComponentMeans(stages, covariance)
    return [ComponentShares(stages, covariance), ComponentCovariances(covariance), means]


class ComponentShares(Shares):
    name, dim, level = COMPONENT_SHARE, "component", "population"

    def __init__(self, stages: Sequence[Coefficients], covariance: Covariance) -> None:
        super().__init__(len(covariance.suffixes))
        self._tastes = [each.stage.free_variable for each in stages]
        self._covariance = covariance

    def arrange(self, posterior: xr.Dataset) -> None:
        names = [COMPONENT_MEAN, *self._covariance.free_names]
        own = [[name + suffix for suffix in self._covariance.suffixes] for name in names]
        component_draws.relabel(posterior, own)

    def doubt(self, posterior: xr.Dataset) -> str | None:
        return component_draws.spare(posterior, self._tastes, self._covariance.size)


class ComponentCovariances(Parameter):
    """``component_cov``: the Σ_c. Its ``theta`` is their Cholesky factors."""

    name, level = COMPONENT_COV, "population"

    def __init__(self, covariance: Covariance) -> None:
        self._covariance = covariance

    def set_prior(self, name: str, prior: Any) -> None:
        raise ValueError(f"Each {name} has the prior of {Covariance.name}. Set that one instead.")

    def declare(self, theta: Theta, design: Design) -> Tensor:
        own = self._covariance
        chols = [own.declare_factor(theta, design, suffix) for suffix in own.suffixes]
        pm.Deterministic(
            self.name, pt.stack([x @ x.T for x in chols]), dims=("component", *own.dims)
        )
        return pt.stack(chols)

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        own, value = self._covariance, params[self.name]
        parts = by_number(self.name, value, len(own.suffixes), "component")
        return np.array([own.read({own.name: each}, design) for each in parts])

    def for_likelihood(self, value: np.ndarray) -> np.ndarray:
        return np.linalg.cholesky(value)

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        return {}


class ComponentMeans(Parameter):
    """``component_mean``: the μ_c, of the free values that vary, at average demographics."""

    name, level = COMPONENT_MEAN, "population"

    def __init__(self, stages: Sequence[Coefficients], covariance: Covariance) -> None:
        self._stages = stages
        self._covariance = covariance
        #: The free variables, one for each component.
        self.free_names = [self.name + suffix for suffix in covariance.suffixes]

    @property
    def tie(self) -> float:
        """μ_c has the covariance Σ_c / tie."""
        return self._stages[0].tie or _TIE

    def centre(self, graph: pm.Model) -> Tensor:
        """(K,). It is fixed under bayesm's priors."""
        if self._stages[0].tie:
            return pt.as_tensor(np.zeros(len(self._covariance.labels)) + self._stages[0].tied_to)
        return pt.concatenate([graph[each.stage.centre_variable] for each in self._stages])

    def set_prior(self, name: str, prior: Any) -> None:
        raise ValueError(
            f"Each {name} lies around a centre, which has the prior of {self._stages[0].name}. Set "
            "that one instead."
        )

    def priors(self) -> dict[str, str]:
        if self._stages[0].tie:
            return {}
        centre = f"a centre with the priors of {' and '.join(x.name for x in self._stages)}"
        return {self.name: f"MvNormal(mu={centre}, cov={1 / self.tie:g} * {COMPONENT_COV})"}

    def scaled_with(self, stage: str) -> dict[str, tuple[Any, Any]]:
        is_own = np.concatenate([[x.name == stage] * x.stage.varies.sum() for x in self._stages])
        links = [each.stage.varying_link for each in self._stages]
        is_multiplied = is_own & np.concatenate([each.is_multiplied for each in links])
        is_logarithm = is_own & np.concatenate([each.is_logarithm for each in links])
        return dict.fromkeys(self.free_names, (is_multiplied, is_logarithm)) if is_own.any() else {}

    def declare(self, theta: Theta, design: Design) -> Tensor:
        for each in () if self._stages[0].tie else self._stages:
            each.declare_centre(theta)
        centre, K = self.centre(pm.modelcontext(None)), len(self._covariance.labels)
        dim = Covariance.dims[0]
        means = [
            normal_rows(name, centre, theta[COMPONENT_COV][c] / self.tie**0.5, (K,), (dim,))
            for c, name in enumerate(self.free_names)
        ]
        return pm.Deterministic(self.name, pt.stack(means), dims=("component", dim))

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        count, value = len(self.free_names), as_pandas(params[self.name])
        if isinstance(value, pd.DataFrame) and not are_numbered(value.columns, count):
            value = value.T
        parts = by_number(self.name, value, count, "component")
        return np.array([read_labelled(self.name, x, self._covariance.labels) for x in parts])

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        return {}

    def also_judged(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        draws = posterior[self.name]
        return {self.name: entries(draws, *np.indices(draws.shape[2:]).reshape(2, -1))}
