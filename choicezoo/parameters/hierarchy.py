"""Normal household coefficients, for any model.

All stages' coefficients, side by side, are β_h ~ N(Δ'd_h, Σ), where d_h is an intercept and the
household's demographics. This is equation 16 of Gilbride and Allenby (2004), with a regression in
place of its mean. A shared coefficient is left out, and a signed one enters as its logarithm.
In place of that one normal there may be a mixture: see ``components``.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import astuple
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
from choicezoo.parameters import default_priors
from choicezoo.parameters.base import Parameter, entries
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.components import components_of
from choicezoo.parameters.covariance import Covariance
from choicezoo.parameters.joint import Joint
from choicezoo.parameters.priors import (
    Prior,
    check_prior,
    declare_joint,
    distribution_of,
    mixed_rows,
    normal_logp,
    normal_rows,
)
from choicezoo.parameters.reading import as_pandas, read_table
from choicezoo.parameters.scaling import spread
from choicezoo.parameters.stage import COMPONENT_COV, COMPONENT_MEAN, COMPONENT_SHARE, Stage, Theta
from choicezoo.parameters.utility_scale import UtilityScale
from choicezoo.support.messages import unknown


def check_heterogeneity(heterogeneity: Any, demographics: Any, components: int) -> None:
    if heterogeneity not in (None, *(known := ("auto", "tastes", "diagonal", "by_stage", "full"))):
        raise unknown("value of `heterogeneity`,", heterogeneity, (*known, None))
    if heterogeneity is None and components > 1:
        raise ValueError(
            "`components` describes the population of household coefficients. Pass "
            "heterogeneity='full' with it, or use `segments` for groups that are alike within."
        )
    if heterogeneity is None and demographics is not None:
        raise ValueError(
            "`demographics` describes the mean of household coefficients. Pass "
            "heterogeneity='full' or 'diagonal' with it."
        )


def with_households(
    parameters: Sequence[Parameter],
    heterogeneity: str,
    demographics: pd.DataFrame | None,
    shared: Mapping[str, Collection[str]],
    components: int,
) -> list[Parameter]:
    """The same parameters, with each stage's coefficients now the mean of a population."""
    stages = []
    for each in parameters:
        if isinstance(each, Coefficients):
            each.stage.varies = np.array([x not in shared.get(each.name, ()) for x in each.groups])
            if each.stage.by_household:
                each.level = "population"
                stages.append(each)
    if heterogeneity == "tastes":
        # A full covariance of many brands has more entries than a panel can tell.
        count = sum(
            x.own.is_constant @ x.stage.varies[: len(x.own.labels)].astype(int) for x in stages
        )
        heterogeneity = "diagonal" if count > default_priors.FEW else "full"
    learners = [each for each in stages if each.learns_scale and each.joint]
    for each in learners:
        each.measure_in_unit()
    covariance = Covariance(stages, heterogeneity, components)
    mixture = components_of(stages, covariance) if components > 1 else []
    effects = [] if demographics is None else [Effects(x, covariance, demographics) for x in stages]
    households = [HouseholdCoefficients(x, stages[:k], covariance) for k, x in enumerate(stages)]
    rest = [each for each in parameters if each not in stages]
    scale = [UtilityScale([covariance, each, *effects]) for each in learners]
    return [*scale, *mixture, covariance, *stages, *effects, *households, *rest]


def varying_stages(parameters: Mapping[str, Parameter]) -> list[Coefficients]:
    """Those that have household coefficients, in the order of ``household_cov``."""
    return [x for x in parameters.values() if isinstance(x, Coefficients) and x.stage.by_household]


def population_normals(
    stages: Sequence[Coefficients], components: int, theta: Theta, design: Design
) -> list[tuple[Tensor, Tensor]]:
    """For each component: some stages' means (H, K), and the Cholesky factor of all stages."""

    def mean(stage: Coefficients, c: int) -> Tensor:
        ones, effects = np.ones((len(design.households), 1)), f"{stage.name}_demographics"
        if components == 1 and design.demographics is not None:
            return pt.dot(design.demographics, theta[effects])
        own = theta[COMPONENT_MEAN][c, stage.columns] if components > 1 else stage.location(theta)
        if design.demographics is None:
            return pt.dot(ones, own[None, :])
        return own + pt.dot(design.demographics[:, 1:] - stage.average, theta[effects][1:])

    return [
        (
            pt.concatenate([mean(each, c) for each in stages], axis=1),
            pt.as_tensor(theta[COMPONENT_COV][c] if components > 1 else theta[Covariance.name]),
        )
        for c in range(components)
    ]


class HouseholdCoefficients(Parameter):
    """``<stage>_household``. A later stage is declared given the earlier, which keeps the joint."""

    level = "household"

    def __init__(
        self, mean: Coefficients, earlier: Sequence[Coefficients], covariance: Covariance
    ) -> None:
        self._differences = {covariance.name, *covariance.aliases, f"{mean.name}_demographics"}
        self._differences |= {COMPONENT_MEAN, COMPONENT_COV}
        self._components = len(covariance.suffixes)
        self.name = mean.stage.variable
        self._mean = mean
        self._earlier = earlier

    def declare(self, theta: Theta, design: Design) -> Tensor:
        stage = self._mean.stage
        stages = [*self._earlier, self._mean]
        normals = population_normals(stages, self._components, theta, design)
        log_densities, own = zip(*(self._given_earlier(*x, theta) for x in normals), strict=True)
        graph = pm.modelcontext(None)
        graph.add_coord(self._mean.dim, stage.labels)
        graph.add_coord(stage.varying_dim, list(stage.free_labels[stage.varies]))
        shape = (len(design.households), int(stage.varies.sum()))
        dims = ("household", stage.varying_dim)
        if stage.is_mixed:
            log_odds = pt.log(theta[COMPONENT_SHARE]) + pt.stack(log_densities, axis=1)
            free = mixed_rows(stage.free_variable, log_odds, own, shape, dims)
        else:
            free = normal_rows(stage.free_variable, own[0][0], own[0][1], shape, dims)
        if stage.is_linear:
            return free
        theta[stage.free_variable] = free
        reported, dims = self._mean.of_households(free, theta), ("household", self._mean.dim)
        return self.for_likelihood(pm.Deterministic(self.name, reported, dims=dims))

    def _given_earlier(
        self, mean: Tensor, chol: Tensor, theta: Theta
    ) -> tuple[Tensor, tuple[Tensor, Tensor]]:
        """In one component: the earlier stages' log density (H,), and this one's normal."""
        own, before = self._mean.columns, slice(self._mean.columns.start)
        if not self._earlier:
            return pt.zeros(mean.shape[0]), (mean, chol[own, own])
        gaps = pt.concatenate([_free(x.stage, theta) for x in self._earlier], 1) - mean[:, before]
        whitened = pt.linalg.solve_triangular(chol[before, before], gaps.T, lower=True)
        shifted = mean[:, own] + (chol[own, before] @ whitened).T
        return normal_logp(gaps, 0.0, chol[before, before]), (shifted, chol[own, own])

    def for_likelihood(self, value: Tensor) -> Tensor:
        return self._mean.stage.link.in_utility(value)

    def spell_out(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        """The means alone stand for households that are all alike.

        The households' table may leave the shared coefficients to the stage's own entry.
        """
        stage = self._mean.stage
        if stage.name in params and {self.name, *self._differences}.isdisjoint(params):
            alike = self._mean.values_of(params[stage.name])
            return {**params, self.name: dict(zip(stage.labels, alike, strict=True))}
        table, means = (as_pandas(params.get(name)) for name in (self.name, stage.name))
        labelled = Mapping | pd.Series | pd.DataFrame
        if stage.varies.all() or not (isinstance(table, labelled) and isinstance(means, labelled)):
            return params
        shared = set(np.array(stage.labels)[~stage.varies])
        given = {text(label): value for label, value in means.items()}
        columns = {label: given[label] for label in shared & set(given)} | dict(table.items())
        result = {**params, self.name: columns}
        if set(given) <= shared:  # it was there only for that
            del result[stage.name]
        return result

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        stage = self._mean.stage
        rows, zeros = list(design.households), self._mean.added
        values = read_table(self.name, params[self.name], rows, stage.labels, zeros)
        for label in np.array(stage.labels)[~stage.varies & (np.ptp(values, axis=0) > 0)]:
            raise ValueError(f"'{label}' is in `shared`, so give it one value for all households.")
        return self._mean.checked(self.name, values)


def _free(stage: Stage, theta: Theta) -> Tensor:
    if stage.free_variable in theta:
        return theta[stage.free_variable]
    return stage.to_free(stage.link.in_money(theta[stage.variable]))


class Effects(Parameter):
    """``<stage>_demographics``: Δ, with a row per demographic term and a column per coefficient.

    The free variables are the slopes and ``<stage>``, the mean at the estimation data's average
    demographics. Δ's intercept follows from them.
    """

    level = "population"

    def __init__(self, stage: Coefficients, covariance: Covariance, table: pd.DataFrame) -> None:
        self._covariance = covariance
        self.name = f"{stage.name}_demographics"
        self._stage = stage
        self._rows = list(table)
        self._labels = list(stage.stage.free_labels[stage.stage.varies])
        values = table.to_numpy()[:, 1:]
        self._center = stage.average = values.mean(axis=0)
        usual = np.apply_along_axis(tamed, 0, values)
        sigmas = np.outer(2 / spread(usual, usual.std(axis=0)), stage.free_units)
        # A logarithm's unit is small for the sake of σ's tail, which slopes do not have.
        sigmas *= np.where(stage.stage.varying_link.is_signed, 2, 1)
        self._prior = Prior("Normal", mu=0, sigma=sigmas)
        self.joint = None
        if stage.joint:  # each row is like the prior of the mean, with a column's unit as its width
            row = stage.slope_prior()
            rows = [row.times(2 / each) for each in spread(usual, usual.std(axis=0))]
            labels = [
                f"{self.name}[{x}, {label}]" for x in self._rows[1:] for label in self._labels
            ]
            self.joint = Joint.beside(rows).named(labels)
        self._is_default = True

    @property
    def needs_unit(self) -> bool:
        return bool(self.joint and self.joint.is_scaled.any())

    def set_prior(self, name: str, prior: Any) -> None:
        shape = (len(self._center), len(self._labels))
        self._prior = check_prior(prior, f"the slopes of {name}", shape, positive=False)
        self.joint = None
        self._is_default = False

    def priors(self) -> dict[str, Any]:
        return self.joint.describe() if self.joint else {self.name: self._prior}

    def defaults(self) -> dict[str, Prior]:
        if self.joint or not self._is_default:
            return {}
        return {
            f"{self.name}[{row}, {label}]": Prior("Normal", mu=0, sigma=sigma)
            for row, sigmas in zip(self._rows[1:], self._prior.parameters["sigma"], strict=True)
            for label, sigma in zip(self._labels, sigmas, strict=True)
        }

    def scaled_with(self, stage: str) -> dict[str, tuple[Any, Any]]:
        is_multiplied = self._stage.stage.varying_link.is_multiplied
        return {f"{stage}_slopes": (is_multiplied, False)} if stage == self._stage.name else {}

    def record(self) -> Any:
        return self._prior, self.joint and astuple(self.joint)

    def restore(self, record: Any) -> None:
        self._prior, joint = record
        self.joint = joint and Joint(*joint)

    def declare(self, theta: Theta, design: Design) -> Tensor:
        graph = pm.modelcontext(None)
        stage = self._stage
        dim = stage.stage.varying_dim
        graph.add_coord(dim, self._labels)
        graph.add_coords({"demographic": self._rows, "slope": self._rows[1:]})
        name, dims = f"{stage.name}_slopes", ("slope", dim)
        if self.joint:
            unit = theta.unit if self.needs_unit else 1.0
            slopes = declare_joint(name, self.joint, dims, unit)
        else:
            rv = distribution_of(self._prior, (len(self._center), len(self._labels)))
            slopes = graph.register_rv(rv, name, dims=dims)
        intercept = stage.location(theta) - self._center @ slopes
        effects = pt.concatenate([intercept[None, :], slopes])
        return pm.Deterministic(self.name, effects, dims=("demographic", dim))

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        """Δ. Its intercept may be left out, if ``params`` has the stage's mean."""
        value = params[self.name]
        stage = self._stage
        table = as_pandas(value)
        if isinstance(table, Mapping) and all(isinstance(x, Mapping) for x in table.values()):
            table = pd.DataFrame(table)
        has_intercept = "Intercept" in map(text, getattr(table, "index", ()))
        if stage.name not in params and not stage.stage.is_mixed:
            return read_table(self.name, table, self._rows, self._labels, stage.added)
        rows = self._rows[0 if has_intercept else 1 :]
        given = read_table(self.name, table, rows, self._labels, stage.added)
        slopes = given[-len(self._center) :]
        if stage.stage.is_mixed:  # whose components' own means take the place of the intercept
            return np.vstack([0 * slopes[0], slopes])
        theta = Theta({}, {stage.name: stage.read(params, design)})
        if not stage.stage.link.is_identity:
            theta["household_cov"] = np.linalg.cholesky(self._covariance.read(params, design))
        intercept = stage.location(theta) - self._center @ slopes
        if has_intercept and not np.allclose(given[0], intercept):
            raise ValueError(
                f"{stage.name} is the mean at average demographics, and disagrees with the "
                f"Intercept of {self.name}. Leave one of the two out."
            )
        return np.vstack([intercept, slopes])

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        draws = posterior[self.name]
        return {self.name: entries(draws, *np.indices(draws.shape[2:]).reshape(2, -1))}
