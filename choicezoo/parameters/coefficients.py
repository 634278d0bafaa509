"""A stage's coefficients or, if they vary by household, their population's mean."""

import itertools
from collections.abc import Mapping
from dataclasses import astuple, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from choicezoo.data.design import Design
from choicezoo.data.formulas.formula import Formula
from choicezoo.ops.base import Tensor
from choicezoo.parameters import default_priors
from choicezoo.parameters.base import Vector
from choicezoo.parameters.joint import Joint
from choicezoo.parameters.link import Link
from choicezoo.parameters.priors import Prior, check_prior, declare_vector, normal_rows
from choicezoo.parameters.reading import read_labelled
from choicezoo.parameters.scaling import Columns, Widths
from choicezoo.parameters.stage import COMPONENT_COV, COMPONENT_MEAN, COMPONENT_SHARE, Stage, Theta

# The logarithm of a signed coefficient: the spread of its mean's prior, and its unit in the priors
# of the population. A wider one would give exp(σ² / 2), and so the mean, an absurd tail.
_LOG_SIGMA, _LOG_UNIT = 1.25, 0.3
# A step between levels is this many units, times a softplus. Under the prior its quartiles are
# 0.08, 0.66 and 1.9 units.
_STEP, _STEP_PRIOR = 0.5, Prior("Normal", mu=1, sigma=4)


class Coefficients(Vector):
    """The priors are those of the free values. The default is in ``default_priors``.

    Parameters
    ----------
    sigma
        The width of the prior of a column's effect.
    offset
        That of a level which the constants must also be able to offset.
    set_error_sd
        For a stage that decides what is considered: the standard deviation of its error.
    is_scaled
        Whether the model has ``error_sd``, so that these are measured in ``Theta.unit``.
    learns_scale
        Whether that unit has a ``UtilityScale`` too, if these vary by household.
    """

    #: If not 0, the mean's prior is N(``tied_to``, Σ / tie), as in bayesm.
    tie = 0.0
    tied_to: Any = 0.0
    #: Where those that vary are in ``household_cov``.
    columns = slice(0)
    #: The estimation data's average demographics, without the intercept.
    average = np.zeros(0)
    _per_utility = 1.0  # the money that a unit of utility is typically worth, under ``money``

    def __init__(
        self,
        formula: Formula,
        design: Design,
        sigma: float,
        offset: float = 0,
        set_error_sd: float | None = None,
        is_scaled: bool = False,
        learns_scale: bool = False,
    ) -> None:
        self.sigma = sigma
        self.own = Columns(formula, design)
        sigmas, self.offset, _ = self.own.widths(sigma, offset)
        self._typical = sigmas / sigma
        plain = {
            label: Prior("Normal", mu=0, sigma=sd)
            for label, sd in zip(formula.labels, sigmas, strict=True)
        }
        groups = [column.term for column in formula.columns]
        super().__init__(formula.stage, f"{formula.stage}_term", plain, groups)
        self.stage = Stage(self.name, self.labels, self.own.units)
        #: The labels that are in no formula of the user's. In ``params`` they are 0 unless named.
        self.added = formula.added
        self.is_scaled, self.learns_scale = is_scaled, learns_scale
        #: Whether the likelihood is flat in these over much of their prior, as all is considered.
        self.levels_off = set_error_sd is not None
        self.with_base = Columns(formula, design, with_base=True) if formula.left_out else self.own
        #: The default, in place of the ``plain`` priors.
        self.joint: Joint | None = None
        if set_error_sd and self.own.level is not None:
            widths = self.with_base.widths(sigma, None)
            self.joint = default_priors.of_consideration(
                self.with_base, widths, set_error_sd, design.has_outside
            )
        else:
            widths = self.with_base.widths(sigma, offset)
            nu = np.inf if self.name == "consideration" else default_priors.NU
            self.joint = default_priors.of_coefficients(self.with_base, widths, nu, is_scaled)

    @property
    def needs_unit(self) -> bool:
        return self.is_scaled and bool((joint := self.jointly()) and joint.is_scaled.any())

    def measure_in_unit(self) -> None:
        self.is_scaled = True
        self.joint = self.joint and replace(
            self.joint, is_scaled=np.ones_like(self.joint.is_scaled)
        )

    def make_independent(self) -> None:
        self.joint = None

    def jointly(self, which: Any = slice(None)) -> Joint | None:
        """The prior of those of some entries that have the joint default."""
        if self.joint is None:
            return None
        own = set(self.joint.labels) & set(super().default_entries())
        labels = np.array(self.labels, object)[which][self.stage.link.is_own[which]]
        labels = [label for label in labels if label in own]
        return self.joint.only(labels) if labels else None

    def default_entries(self) -> dict[str, Prior]:
        together = joint.labels if (joint := self.jointly()) else ()
        return {k: prior for k, prior in super().default_entries().items() if k not in together}

    def joint_default(self) -> Joint | None:
        if self.tie or not (joint := self.jointly()):
            return None
        return joint.named([f"{self.name}[{label}]" for label in joint.labels])

    def record(self) -> Any:
        return super().record(), self.joint and astuple(self.joint)

    def restore(self, record: Any) -> None:
        entries, joint = record
        super().restore(entries)
        self.joint = joint and Joint(*joint)

    def add(self, label: str, prior: Prior, unit: float) -> None:
        """One more coefficient, which is in no formula."""
        self._defaults[label] = prior
        self.labels = [*self.labels, label]
        self.groups = [*self.groups, label]
        self._typical = np.append(self._typical, prior.parameters["mu"])
        self.stage = Stage(self.name, self.labels, np.append(self.stage.units, unit))

    def set_link(self, link: Link) -> None:
        """The default priors follow. Under ``money`` they are those of β, over a typical λ."""
        self.stage.link = link
        if link.has_money:
            self._per_utility = 1 / abs(link.to_lambda @ self._typical)
            self.is_scaled = self.learns_scale = False  # a sum of money has no error in its unit
            if joint := self.joint:
                unscaled = np.zeros_like(joint.is_scaled)
                self.joint = replace(joint.times(self._per_utility), is_scaled=unscaled)
        typical = self._typical * self._units_of_utility
        self.stage.link = replace(link, step_size=_STEP * self.stage.units * self._units_of_utility)
        for k in np.flatnonzero(link.is_signed | link.is_money):
            prior = Prior("Normal", mu=0, sigma=self.sigma * typical[k])
            if link.is_exponential[k]:
                prior = Prior("Normal", mu=np.log(typical[k]), sigma=_LOG_SIGMA)
            self._defaults[self.labels[k]] = _STEP_PRIOR if link.is_step[k] else prior

    @property
    def _units_of_utility(self) -> np.ndarray:
        """(K,): a typical unit of utility, in the units of each reported value."""
        return np.where(self.stage.link.is_money, self._per_utility, 1.0)

    def _free_units(self, of_logarithm: float) -> np.ndarray:
        """(K,)."""
        units = self.stage.units * self._units_of_utility
        link = self.stage.link
        return np.select([link.is_step, link.is_signed], [1.0, of_logarithm], units)

    @property
    def free_units(self) -> np.ndarray:
        """The stage's units, for the free values that vary."""
        return self._free_units(_LOG_UNIT)[self.stage.varies]

    @property
    def added_varying(self) -> list[int]:
        """The places of the ``added`` coefficients among those that vary."""
        varying = itertools.compress(self.labels, self.stage.varies)
        return [k for k, label in enumerate(varying) if label in self.added]

    def far(self, signed: bool) -> np.ndarray:
        """(K,): the columns far from 0 whose coefficients vary, with or without the signed ones."""
        usable = self.stage.varies & (signed | self.stage.link.is_own)
        own = len(self.own.labels)  # those that are in no formula come last
        return np.pad(self.own.far(usable[:own]), (0, len(usable) - own))

    def slope_prior(self) -> Joint:
        """That of the free values' change with a demographic term, with a width of one unit."""
        stage, columns = self.stage, self.with_base
        widths = Widths(columns.units, 0.0, np.zeros(len(columns.units)))
        joint = default_priors.of_coefficients(columns, widths, default_priors.NU, self.is_scaled)
        joint = joint.times(self._per_utility)
        labels = np.array(self.labels, object)
        is_plain = stage.varies & stage.link.is_own & np.isin(labels, joint.labels)
        is_other = stage.varies & ~is_plain
        # A logarithm's unit is small for the sake of σ's tail, which slopes do not have.
        sds = self._free_units(2 * _LOG_UNIT)[is_other]
        parts = [joint.only(labels[is_plain])] if is_plain.any() else []
        parts += [Joint.normal(labels[is_other], 0 * sds, sds)] if is_other.any() else []
        return Joint.beside(parts).only(labels[stage.varies])

    def covariance_axes(self) -> list[np.ndarray]:
        """The parts of ``default_priors.of_covariance``, for the free values that vary."""
        varies = self.stage.varies
        link = self.stage.link
        units = np.where(link.is_signed, self._free_units(_LOG_UNIT), self.stage.units)
        parts = default_priors.of_covariance(self.with_base, varies & link.is_own, units, varies)
        factors = np.where(link.is_signed, 1.0, self._units_of_utility)[varies, None]
        return [factors * axes for axes in parts]

    def set_prior(self, name: str, prior: Any) -> None:
        if isinstance(prior, Mapping):  # a signed term may be named as the model prints it
            labels = dict(zip(self.stage.free_labels, self.labels, strict=True))
            prior = {labels.get(key, key): each for key, each in prior.items()}
        super().set_prior(name, prior)

    def priors(self) -> dict[str, Any]:
        joint = self.jointly()
        if self.stage.is_linear and not self.tie and not joint:
            return super().priors()
        keys = [f"{self.name}[{label}]" for label in self.stage.free_labels]
        priors: dict[str, Any] = dict(zip(keys, self._each_prior(), strict=True))
        if joint:
            priors |= {f"{self.name}[{label}]": text for label, text in joint.describe().items()}
        if not self.tie:
            return priors
        center = np.asarray(self.tied_to).tolist() if np.any(self.tied_to) else 0
        name, cov = (
            (COMPONENT_MEAN, COMPONENT_COV) if self.stage.is_mixed else (self.name, "household_cov")
        )
        tied = {name: f"MvNormal(mu={center}, cov={1 / self.tie:g} * {cov})"}
        return tied | {key: priors[key] for key in np.array(keys)[~self.stage.varies].tolist()}

    def defaults(self) -> dict[str, Prior]:
        labels = dict(zip(self.labels, self.stage.free_labels, strict=True))
        entries = {} if self.tie else self.default_entries()
        return {f"{self.name}[{labels[label]}]": prior for label, prior in entries.items()}

    def declare(self, theta: Theta, design: Design) -> Tensor:
        stage = self.stage
        if stage.is_linear and not self.tie:
            if isinstance(self._priors, Prior):  # it may be a multivariate one
                return self.declare_as(self.name)
            return self._declare_part(self.name, self.dim, slice(None), theta)
        pm.modelcontext(None).add_coord(self.dim, self.labels)
        if not stage.by_household:
            dim = f"{self.name}_free_term"
            free = self._declare_part(stage.free_variable, dim, ~stage.varies, theta)
            reported = pm.Deterministic(self.name, stage.link.reported(free), dims=self.dim)
            return self.for_likelihood(reported)
        location = theta[stage.mean_variable] = self._declare_location(theta)
        return location if stage.is_linear else self._declare_moments(location, theta)

    def for_likelihood(self, value: Tensor) -> Tensor:
        """A population's mean enters no likelihood, and stays as it is reported."""
        return value if self.stage.by_household else self.stage.link.in_utility(value)

    def declare_centre(self, theta: Theta) -> Tensor:
        stage = self.stage
        return self._declare_part(stage.centre_variable, stage.varying_dim, stage.varies, theta)

    def _declare_location(self, theta: Theta) -> Tensor:
        stage = self.stage
        pm.modelcontext(None).add_coord(stage.varying_dim, list(stage.free_labels[stage.varies]))
        if stage.is_mixed:
            location = theta[COMPONENT_SHARE] @ theta[COMPONENT_MEAN][:, self.columns]
            return pm.Deterministic(stage.mean_variable, location, dims=stage.varying_dim)
        if not self.tie:
            return self.declare_centre(theta)
        K = int(stage.varies.sum())
        chol = theta["household_cov"] / np.sqrt(self.tie)
        center = pt.as_tensor(np.zeros(K) + self.tied_to)
        return normal_rows(stage.mean_variable, center, chol, (K,), (stage.varying_dim,))

    def _declare_moments(self, location: Tensor, theta: Theta) -> Tensor:
        """The population's mean, and beside it its standard deviation, in their own units."""
        stage = self.stage
        varying, shared = np.flatnonzero(stage.varies), np.flatnonzero(~stage.varies)
        if stage.is_mixed:
            own, sd = self._moments_of_mixture(theta)
        else:
            own, sd = stage.varying_link.moments(location, theta["household_cov"][self.columns])
        zeros = pt.zeros(len(self.labels))
        pm.Deterministic(f"{self.name}_sd", zeros[varying].set(sd), dims=self.dim)
        mean = zeros[varying].set(own)
        if len(shared):
            name = f"{self.name}_shared"
            free = self._declare_part(name, f"{name}_term", shared, theta)
            theta[f"{self.name}_shared"] = zeros[shared].set(stage.link.only(shared).reported(free))
            mean = mean + theta[f"{self.name}_shared"]
        return pm.Deterministic(self.name, mean, dims=self.dim)

    def _moments_of_mixture(self, theta: Theta) -> tuple[Tensor, Tensor]:
        share, link, own = theta[COMPONENT_SHARE], self.stage.varying_link, self.columns
        moments = [
            link.moments(theta[COMPONENT_MEAN][c, own], theta[COMPONENT_COV][c, own])
            for c in range(len(pm.modelcontext(None).coords["component"]))
        ]
        means, sds = map(pt.stack, zip(*moments, strict=True))
        return share @ means, pt.sqrt(share @ (sds**2 + (means - share @ means) ** 2))

    def components_in(self, posterior: xr.Dataset) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draws of the population's C normals, of which there may be one.

        They are the shares (..., C), the reported means (..., C, K), and the free values'
        covariances (..., C, K, K), with 0 for those that are shared.
        """
        stage, own = self.stage, self.columns
        mean, places = posterior[self.name].to_numpy(), np.eye(len(self.labels))[stage.varies]
        if not stage.is_mixed:
            free = posterior["household_cov"].to_numpy()[..., None, own, own]
            return np.ones(free.shape[:-2]), mean[..., None, :], places.T @ free @ places
        free = posterior[COMPONENT_COV].to_numpy()[..., own, own]
        locations = posterior[COMPONENT_MEAN].to_numpy()[..., own]
        means = stage.varying_link.mean(locations, np.diagonal(free, axis1=-2, axis2=-1))
        means = means @ places + ~stage.varies * mean[..., None, :]
        return posterior[COMPONENT_SHARE].to_numpy(), means, places.T @ free @ places

    def _declare_part(self, name: str, dim: str, which: Any, theta: Theta) -> Tensor:
        """The free values of some entries."""
        pm.modelcontext(None).add_coord(dim, list(self.stage.free_labels[which]))
        priors = list(np.array(self._each_prior(), object)[which])
        joint = self.jointly(which)
        return declare_vector(name, priors, dim, joint, theta.unit if self.needs_unit else 1.0)

    def _each_prior(self) -> list[Prior]:
        try:
            priors = self.entry_priors()
            if isinstance(self._priors, Prior):  # it may be a joint one
                check_prior(priors[0], self.name, (), positive=False)
        except ValueError:
            raise ValueError(
                f"With `shared` or `signs`, give {self.name} a prior for each term."
            ) from None
        return priors

    def _variances(self, theta: Theta) -> Tensor:
        return (theta["household_cov"][self.columns] ** 2).sum(axis=1)

    def location(self, theta: Theta) -> Tensor:
        """The mean of the free values that vary. Outside a graph, it follows from the mean of β."""
        stage = self.stage
        if stage.mean_variable in theta:
            return theta[stage.mean_variable]
        if stage.varying_link.is_identity:
            return stage.to_free(theta[self.name])
        mean = theta[self.name][..., np.flatnonzero(stage.varies)]
        return stage.varying_link.location(mean, self._variances(theta))

    def shared_values(self, theta: Theta) -> Tensor:
        """In a graph: the coefficients that do not vary by household."""
        if self.stage.varies.all():
            return pt.zeros(0)
        if self.stage.by_household:
            return theta[f"{self.name}_shared"][np.flatnonzero(~self.stage.varies)]
        return theta[self.name]

    def scaled_with(self, stage: str) -> dict[str, tuple[Any, Any]]:
        link, variables = self.stage.link, self.stage.free_variables if stage == self.name else {}
        return {
            name: (link.is_multiplied[own], link.is_logarithm[own])
            for name, own in variables.items()
        }

    def of_households(self, free: Tensor, theta: Theta) -> Tensor:
        if self.stage.varies.all():
            return self.stage.link.reported(free)
        shared = f"{self.name}_shared"
        return self.stage.of_households(free, theta[shared if shared in theta else self.name])

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        return self.values_of(params[self.name])

    def values_of(self, given: Any) -> np.ndarray:
        unnamed = dict.fromkeys(self.added, 0.0)
        return self.checked(self.name, read_labelled(self.name, given, self.labels, unnamed))

    def checked(self, name: str, values: np.ndarray) -> np.ndarray:
        """Some values of β, which must have their signs and their order."""
        if fault := self.stage.link.fault(name, self.labels, values):
            raise ValueError(fault)
        return values

    def also_judged(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        """The free values behind signed coefficients."""
        stage = self.stage
        if stage.link.is_identity:
            return {}
        names = [stage.mean_variable, f"{self.name}_shared"]
        parts = [posterior[x] for x in (*names, f"{self.name}_free") if x in posterior]
        dim = f"{self.name}_logarithm"
        free = xr.concat([each.rename({each.dims[2]: dim}) for each in parts], dim)
        return {self.name: free.sel({dim: list(stage.free_labels[stage.link.is_signed])})}
