"""Normal household coefficients, for any model.

All stages' coefficients, side by side, are β_h ~ N(Δ'd_h, Σ), where d_h is an intercept and the
household's demographics. This is equation 16 of Gilbride and Allenby (2004), with a regression in
place of its mean.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from choicezoo.data.checks.outliers import tamed
from choicezoo.data.design import Design
from choicezoo.data.labels import text
from choicezoo.ops.base import Tensor
from choicezoo.parameters.base import Coefficients, Parameter, Vector, entries
from choicezoo.parameters.covariance import Covariance
from choicezoo.parameters.priors import Prior, check_prior, distribution_of
from choicezoo.parameters.reading import read_table
from choicezoo.parameters.scaling import spread
from choicezoo.parameters.stage import Theta
from choicezoo.support.messages import unknown


def check_heterogeneity(heterogeneity: Any, demographics: Any) -> None:
    if heterogeneity not in (None, *(known := ("diagonal", "by_stage", "full"))):
        raise unknown("value of `heterogeneity`,", heterogeneity, (*known, None))
    if heterogeneity is None and demographics is not None:
        raise ValueError(
            "`demographics` describes the mean of household coefficients. Pass "
            "heterogeneity='full' or 'diagonal' with it."
        )


def with_households(
    parameters: Sequence[Parameter], heterogeneity: str, demographics: pd.DataFrame | None
) -> list[Parameter]:
    """The same parameters, with each stage's coefficients now the mean of a population."""
    stages = [each for each in parameters if isinstance(each, Coefficients)]
    for each in stages:
        each.level = "population"
        each.stage.by_household = True
    covariance = Covariance(stages, heterogeneity)
    effects = [] if demographics is None else [Effects(each, demographics) for each in stages]
    households = [HouseholdCoefficients(each, covariance.columns) for each in stages]
    rest = [each for each in parameters if each not in stages]
    return [covariance, *stages, *effects, *households, *rest]


def population_mean(stage: str, theta: Theta, design: Design) -> Tensor:
    """Δ'd_h for one stage: (H, K)."""
    if design.demographics is not None:
        return pt.dot(design.demographics, theta[f"{stage}_demographics"])
    return pt.dot(np.ones((len(design.households), 1)), theta[stage][None, :])


class HouseholdCoefficients(Parameter):
    """``<stage>_household``. A later stage is declared given the earlier, which keeps the joint."""

    level = "household"

    def __init__(self, stage: Coefficients, columns: Mapping[str, slice]) -> None:
        self.name = f"{stage.name}_household"
        self._stage = stage
        self._columns = columns

    def declare(self, theta: Theta, design: Design) -> Tensor:
        stage = self._stage
        chol = pt.as_tensor(theta["household_cov"])
        own = self._columns[stage.name]
        mean = population_mean(stage.name, theta, design)
        if earlier := [name for name, each in self._columns.items() if each.stop <= own.start]:
            gaps = [theta[f"{s}_household"] - population_mean(s, theta, design) for s in earlier]
            whitened = pt.linalg.solve_triangular(
                chol[: own.start, : own.start], pt.concatenate(gaps, axis=1).T, lower=True
            )
            mean = mean + (chol[own, : own.start] @ whitened).T
        pm.modelcontext(None).add_coord(stage.dim, stage.labels)
        shape = (len(design.households), len(stage.labels))
        return _normal_rows(self.name, mean, chol[own, own], shape, ("household", stage.dim))

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        return read_table(self.name, params[self.name], list(design.households), self._stage.labels)


def _normal_rows(
    name: str, mean: Tensor, chol: Tensor, shape: tuple[int, ...], dims: tuple[str, ...]
) -> Tensor:
    """``pm.MvNormal``, without its detour from the Cholesky factor to the covariance and back."""

    def logp(value: Tensor, mean: Tensor, chol: Tensor) -> Tensor:
        z = pt.linalg.solve_triangular(chol, (value - mean).T, lower=True, check_finite=False)
        return -(z**2 + np.log(2 * np.pi)).sum(axis=0) / 2 - pt.log(pt.diagonal(chol)).sum()

    axes = "(h,k)" if len(shape) == 2 else "(k)"
    return pm.CustomDist(
        name,
        pt.specify_shape(mean, shape),
        pt.specify_shape(chol, 2 * shape[-1:]),
        dist=lambda mean, chol, size: mean + pm.Normal.dist(size=shape) @ chol.T,
        logp=logp,
        support_point=lambda rv, size, mean, chol: mean,
        signature=f"{axes},(k,k)->{axes}",
        dims=dims,
    )


class TiedMean(Vector):
    """A stage's mean under the prior N(0, Σ / tie), as in bayesm."""

    level = "population"
    tie = 0.01

    def __init__(self, stage: Coefficients) -> None:
        super().__init__(stage.name, stage.dim, dict.fromkeys(stage.labels, Prior("Normal")))

    def priors(self) -> dict[str, Any]:
        return {self.name: f"MvNormal(mu=0, cov={1 / self.tie:g} * household_cov)"}

    def defaults(self) -> dict[str, Prior]:
        return {}

    def declare(self, theta: Theta, design: Design) -> Tensor:
        pm.modelcontext(None).add_coord(self.dim, self.labels)
        K = len(self.labels)
        chol = theta["household_cov"] / np.sqrt(self.tie)
        return _normal_rows(self.name, pt.zeros(K), chol, (K,), (self.dim,))


class Effects(Parameter):
    """``<stage>_demographics``: Δ, with a row per demographic term and a column per coefficient.

    The free variables are the slopes and ``<stage>``, the mean at the estimation data's average
    demographics. Δ's intercept follows from them.
    """

    level = "population"

    def __init__(self, stage: Coefficients, table: pd.DataFrame) -> None:
        self.name = f"{stage.name}_demographics"
        self._stage = stage
        self._rows = list(table)
        values = table.to_numpy()[:, 1:]
        self._center = values.mean(axis=0)
        usual = np.apply_along_axis(tamed, 0, values)
        sigmas = np.outer(2 / spread(usual, usual - usual.mean(axis=0)), stage.units)
        self._prior = Prior("Normal", mu=0, sigma=sigmas)
        self._is_default = True

    def set_prior(self, name: str, prior: Any) -> None:
        shape = (len(self._center), len(self._stage.labels))
        self._prior = check_prior(prior, f"the slopes of {name}", shape, positive=False)
        self._is_default = False

    def priors(self) -> dict[str, Prior]:
        return {self.name: self._prior}

    def defaults(self) -> dict[str, Prior]:
        if not self._is_default:
            return {}
        return {
            f"{self.name}[{row}, {label}]": Prior("Normal", mu=0, sigma=sigma)
            for row, sigmas in zip(self._rows[1:], self._prior.parameters["sigma"], strict=True)
            for label, sigma in zip(self._stage.labels, sigmas, strict=True)
        }

    def record(self) -> Prior:
        return self._prior

    def restore(self, record: Prior) -> None:
        self._prior = record

    def declare(self, theta: Theta, design: Design) -> Tensor:
        graph = pm.modelcontext(None)
        stage = self._stage
        graph.add_coords({"demographic": self._rows, "slope": self._rows[1:]})
        rv = distribution_of(self._prior, (len(self._center), len(stage.labels)))
        slopes = graph.register_rv(rv, f"{stage.name}_slopes", dims=("slope", stage.dim))
        effects = pt.concatenate([(theta[stage.name] - self._center @ slopes)[None, :], slopes])
        return pm.Deterministic(self.name, effects, dims=("demographic", stage.dim))

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        """Δ. Its intercept may be left out, if ``params`` has the stage's mean."""
        value = params[self.name]
        stage = self._stage
        table = value.to_pandas() if isinstance(value, xr.DataArray) else value
        if isinstance(table, Mapping) and all(isinstance(x, Mapping) for x in table.values()):
            table = pd.DataFrame(table)
        has_intercept = "Intercept" in map(text, getattr(table, "index", ()))
        if stage.name not in params:
            return read_table(self.name, table, self._rows, stage.labels)
        given = read_table(self.name, table, self._rows[0 if has_intercept else 1 :], stage.labels)
        slopes = given[-len(self._center) :]
        intercept = stage.read(params, design) - self._center @ slopes
        if has_intercept and not np.allclose(given[0], intercept):
            raise ValueError(
                f"{stage.name} is the mean at average demographics, and disagrees with the "
                f"Intercept of {self.name}. Leave one of the two out."
            )
        return np.vstack([intercept, slopes])

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        draws = posterior[self.name]
        return {self.name: entries(draws, *np.indices(draws.shape[2:]).reshape(2, -1))}
