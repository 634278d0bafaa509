"""A stage's coefficients or, if they vary by household, their population's mean."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from choicezoo.data.design import Design
from choicezoo.data.formulas.formula import Formula
from choicezoo.ops.base import Tensor
from choicezoo.parameters import constants, scaling
from choicezoo.parameters.base import Vector
from choicezoo.parameters.priors import Prior, check_prior, declare_vector, normal_rows
from choicezoo.parameters.stage import Stage, Theta
from choicezoo.support import former

# The logarithm of a signed coefficient: the spread of its mean's prior, and its unit in the priors
# of the population. A wider one would give exp(σ² / 2), and so the mean, an absurd tail.
_LOG_SIGMA, _LOG_UNIT = 1.25, 0.3


class Coefficients(Vector):
    """The priors are those of the free values. By default they are normal: see ``scaling``."""

    #: If not 0, the mean's prior is N(``tied_to``, Σ / tie), as in bayesm.
    tie = 0.0
    tied_to: Any = 0.0
    #: Where those that vary are in ``household_cov``.
    columns = slice(0)

    def __init__(self, formula: Formula, design: Design, sigma: float, offset: float = 0) -> None:
        scales = scaling.of_stage(formula, design, sigma, offset)
        units, sigmas, self.offset, offsets, self._origins = scales
        self._typical = sigmas / sigma
        defaults = {
            label: Prior("Normal", mu=0, sigma=sd)
            for label, sd in zip(formula.labels, sigmas, strict=True)
        }
        groups = [column.term for column in formula.columns]
        super().__init__(formula.stage, f"{formula.stage}_term", defaults, groups)
        self.stage = Stage(self.name, self.labels, units)
        self.prior_names = (*self.prior_names, f"{self.name}_spread")
        self._constants = [k for k, x in enumerate(formula.columns) if formula.is_constant(x)]
        self._spread = None
        if len(self._constants) > constants.FEW and not former.in_force().fixed_priors:
            scale = np.hypot(constants.SCALE, offsets[self._constants].max())
            self._spread = constants.LearntSpread(sigmas[self._constants].max(), scale)

    def _learnt(self) -> set[str]:
        """The constants that keep their default prior, if its spread is learnt."""
        if self._spread is None or self.tie:
            return set()
        unsigned = {self.labels[k] for k in self._constants if not self.stage.signs[k]}
        own = unsigned & set(super().default_entries())
        return own if len(own) > 1 else set()

    def default_entries(self) -> dict[str, Prior]:
        learnt = self._learnt()
        return {k: prior for k, prior in super().default_entries().items() if k not in learnt}

    def entry_priors(self) -> list[Any]:
        learnt = self._learnt()
        pairs = zip(self.labels, super().entry_priors(), strict=True)
        return [self._spread if label in learnt else prior for label, prior in pairs]

    def add(self, label: str, prior: Prior, unit: float) -> None:
        """One more coefficient, which is in no formula."""
        self._defaults[label] = prior
        self.labels = [*self.labels, label]
        self.groups = [*self.groups, label]
        self._typical = np.append(self._typical, prior.parameters["mu"])
        self.stage = Stage(self.name, self.labels, np.append(self.stage.units, unit))

    def set_signs(self, signs: np.ndarray) -> None:
        self.stage.signs = signs
        for k in np.flatnonzero(signs):
            center = np.log(self._typical[k])
            self._defaults[self.labels[k]] = Prior("Normal", mu=center, sigma=_LOG_SIGMA)

    @property
    def free_units(self) -> np.ndarray:
        """The stage's units, for the free values that vary."""
        return np.where(self.stage.signs, _LOG_UNIT, self.stage.units)[self.stage.varies]

    def centring(self) -> tuple[np.ndarray, np.ndarray]:
        """That of ``Origins``, for the free values that vary."""
        stage = self.stage
        usable = stage.varies & (stage.signs == 0)
        own = slice(len(self._origins.columns))  # those that were added come last
        shear = np.eye(len(usable))
        widening = np.ones(len(usable))
        shear[own, own], widening[own] = self._origins.centring(usable[own])
        return shear[np.ix_(stage.varies, stage.varies)], widening[stage.varies]

    def set_prior(self, name: str, prior: Any) -> None:
        if name == f"{self.name}_spread":
            if prior is not None:
                raise ValueError(f"{name} takes only None, for a fixed prior on each constant.")
            self._spread = None
            return
        if isinstance(prior, Mapping):  # a signed term may be named as the model prints it
            labels = dict(zip(self.stage.free_labels, self.labels, strict=True))
            prior = {labels.get(key, key): each for key, each in prior.items()}
        super().set_prior(name, prior)

    def priors(self) -> dict[str, Any]:
        if self.stage.is_linear and not self.tie and not self._learnt():
            return super().priors()
        keys = [f"{self.name}[{label}]" for label in self.stage.free_labels]
        priors: dict[str, Any] = dict(zip(keys, self._each_prior(), strict=True))
        if not self.tie:
            return priors
        center = np.asarray(self.tied_to).tolist() if np.any(self.tied_to) else 0
        tied = {self.name: f"MvNormal(mu={center}, cov={1 / self.tie:g} * household_cov)"}
        return tied | {key: priors[key] for key in np.array(keys)[~self.stage.varies].tolist()}

    def defaults(self) -> dict[str, Prior]:
        labels = dict(zip(self.labels, self.stage.free_labels, strict=True))
        entries = {} if self.tie else self.default_entries()
        return {f"{self.name}[{labels[label]}]": prior for label, prior in entries.items()}

    def declare(self, theta: Theta, design: Design) -> Tensor:
        stage = self.stage
        if stage.is_linear and not self.tie:
            return self.declare_as(self.name)
        pm.modelcontext(None).add_coord(self.dim, self.labels)
        if not stage.by_household:
            free = self._declare_part(stage.free_variable, f"{self.name}_free_term", ~stage.varies)
            return pm.Deterministic(self.name, stage.from_free(free), dims=self.dim)
        location = theta[stage.mean_variable] = self._declare_location(theta)
        return location if stage.is_linear else self._declare_moments(location, theta)

    def _declare_location(self, theta: Theta) -> Tensor:
        stage = self.stage
        if not self.tie:
            return self._declare_part(stage.mean_variable, stage.varying_dim, stage.varies)
        pm.modelcontext(None).add_coord(stage.varying_dim, list(stage.free_labels[stage.varies]))
        K = int(stage.varies.sum())
        chol = theta["household_cov"] / np.sqrt(self.tie)
        center = pt.as_tensor(np.zeros(K) + self.tied_to)
        return normal_rows(stage.mean_variable, center, chol, (K,), (stage.varying_dim,))

    def _declare_moments(self, location: Tensor, theta: Theta) -> Tensor:
        """The population's mean, and beside it its standard deviation, in their own units."""
        stage = self.stage
        varying, shared = np.flatnonzero(stage.varies), np.flatnonzero(~stage.varies)
        is_signed = stage.signs[varying] != 0
        variance = self._variances(theta)
        own = stage.from_free(location + is_signed * variance / 2, varying)
        sd = pt.where(is_signed, abs(own) * pt.sqrt(pt.expm1(variance)), pt.sqrt(variance))
        zeros = pt.zeros(len(self.labels))
        pm.Deterministic(f"{self.name}_sd", zeros[varying].set(sd), dims=self.dim)
        mean = zeros[varying].set(own)
        if len(shared):
            free = self._declare_part(f"{self.name}_shared", f"{self.name}_shared_term", shared)
            theta[f"{self.name}_shared"] = zeros[shared].set(stage.from_free(free, shared))
            mean = mean + theta[f"{self.name}_shared"]
        return pm.Deterministic(self.name, mean, dims=self.dim)

    def _declare_part(self, name: str, dim: str, which: np.ndarray) -> Tensor:
        """The free values of some entries."""
        pm.modelcontext(None).add_coord(dim, list(self.stage.free_labels[which]))
        priors = list(np.array(self._each_prior(), object)[which])
        return declare_vector(name, priors, len(priors), dim)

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
        is_signed = stage.signs[stage.varies] != 0
        free = stage.to_free(theta[self.name])
        return free - is_signed * self._variances(theta) / 2 if is_signed.any() else free

    def of_households(self, free: Tensor, theta: Theta) -> Tensor:
        if self.stage.varies.all():
            return self.stage.from_free(free)
        shared = f"{self.name}_shared"
        return self.stage.of_households(free, theta[shared if shared in theta else self.name])

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        return self.checked(self.name, super().read(params, design))

    def checked(self, name: str, values: np.ndarray) -> np.ndarray:
        """Some values of β, which must have their signs."""
        signs = self.stage.signs
        if (is_wrong := np.atleast_2d((signs != 0) & (signs * values <= 0)).any(axis=0)).any():
            k = is_wrong.argmax()
            sign = "positive" if signs[k] > 0 else "negative"
            raise ValueError(f"By `signs`, every value of {name}[{self.labels[k]}] must be {sign}.")
        return values

    def also_judged(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        """The free values behind signed coefficients."""
        stage = self.stage
        if not stage.signs.any():
            return {}
        names = [stage.mean_variable, f"{self.name}_shared"]
        parts = [posterior[x] for x in (*names, f"{self.name}_free") if x in posterior]
        dim = f"{self.name}_logarithm"
        free = xr.concat([each.rename({each.dims[2]: dim}) for each in parts], dim)
        return {self.name: free.sel({dim: list(stage.free_labels[stage.signs != 0])})}
