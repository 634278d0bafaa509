"""The kinds of parameter: how each enters the graph, is read from users, and is reported."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from choicezoo.data.design import Design
from choicezoo.data.formula import Formula
from choicezoo.data.identification import deviations
from choicezoo.data.labels import text
from choicezoo.messages import unknown
from choicezoo.ops import correlation
from choicezoo.ops.base import Tensor
from choicezoo.parameters.priors import Prior, check_prior, declare_vector
from choicezoo.parameters.reading import is_covariance, read_labelled, read_matrix

Theta = Mapping[str, Tensor]  # each parameter, in the form that the likelihood takes


class Parameter(ABC):
    """One posterior variable."""

    name: str
    #: Other posterior variables that it adds, and by which users may give it or its prior.
    aliases: tuple[str, ...] = ()
    #: Further names by which they may give its prior.
    prior_names: tuple[str, ...] = ()
    #: "pooled" and "household" values enter the likelihood, and "population" ones only their prior.
    level = "pooled"
    #: Whether it has an entry per alternative, and so says nothing about a new one.
    by_alternative = False

    def set_prior(self, name: str, prior: Any) -> None:
        """Take the user's prior in place of the default."""
        raise ValueError(f"{name} is drawn from its population. Set that one's prior instead.")

    def priors(self) -> Mapping[str, Any]:
        """The priors in use, by what they describe."""
        return {}

    @abstractmethod
    def declare(self, theta: Theta, design: Design) -> Tensor:
        """Add the parameter to the graph, given the earlier ones, and return its ``theta``."""

    def prior_mass(self) -> float:
        """What its prior density in the graph integrates to."""
        return 1.0

    def spell_out(self, params: Mapping[str, Any]) -> Mapping[str, Any]:
        """A user's ``params``, with any shorthand for this parameter written in full."""
        return params

    @abstractmethod
    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        """Its value in a user's ``params``, as an array like one posterior draw."""

    def for_likelihood(self, value: np.ndarray) -> np.ndarray:
        """A posterior draw in the form that the likelihood takes."""
        return value

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        """What a summary shows: the entries that are shared, and neither fixed nor repeated."""
        return {} if self.level == "household" else {self.name: posterior[self.name]}


class Vector(Parameter):
    """A parameter with labelled entries. Each may have its own prior."""

    def __init__(
        self,
        name: str,
        dim: str,
        defaults: dict[str, Prior],
        groups: Sequence[str] | None = None,
        positive: bool = False,
    ) -> None:
        self.name, self.dim, self.labels, self._positive = name, dim, list(defaults), positive
        self._priors: dict[str, Prior] | Prior = defaults
        self._defaults, self.groups = defaults, groups or self.labels

    def set_prior(self, name: str, prior: Any) -> None:
        if not isinstance(prior, Mapping):
            self._priors = check_prior(prior, self.name, (len(self._defaults),), self._positive)
            return
        given = {re.sub(r"^each\((.*)\)$", r"\1", text(k)): v for k, v in prior.items()}
        known = dict.fromkeys([*self._defaults, *self.groups])
        for key, value in given.items():
            if key not in known:
                raise unknown(f"{self.name} label in `priors`,", key, known)
            check_prior(value, f"{self.name}[{key}]", (), self._positive)
        self._priors = {
            label: given.get(label) or given.get(group) or default
            for (label, default), group in zip(self._defaults.items(), self.groups, strict=True)
        }

    def priors(self) -> dict[str, Prior]:
        if isinstance(self._priors, Prior):
            return {self.name: self._priors}
        return {f"{self.name}[{label}]": prior for label, prior in self._priors.items()}

    def count_default(self, group: str) -> int:
        """How many entries of a group the user gave no prior."""
        if isinstance(priors := self._priors, Prior):
            return 0
        labels = (x for x, own in zip(self.labels, self.groups, strict=True) if own == group)
        return sum(priors[label] is self._defaults[label] for label in labels)

    def entry_priors(self) -> list[Prior]:
        """The prior of each entry on its own."""
        if not isinstance(prior := self._priors, Prior):
            return list(prior.values())
        arrays = {k: np.broadcast_to(v, len(self.labels)) for k, v in prior.parameters.items()}
        return [
            Prior(prior.distribution, **{name: values[k] for name, values in arrays.items()})
            for k in range(len(self.labels))
        ]

    def declare(self, theta: Theta, design: Design) -> Tensor:
        return self.declare_as(self.name)

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        values = read_labelled(self.name, params[self.name], self.labels)
        if self._positive and (values <= 0).any():
            raise ValueError(f"Every value of {self.name} must be positive.")
        return values

    def declare_as(self, name: str) -> Tensor:
        pm.modelcontext(None).add_coord(self.dim, self.labels)
        priors = self._priors if isinstance(self._priors, Prior) else list(self._priors.values())
        return declare_vector(name, priors, len(self.labels), self.dim)


def spread(values: np.ndarray, deviations: np.ndarray) -> np.ndarray:
    """Each column's range if it has two values, and else two standard deviations."""
    low, high = values.min(axis=0), values.max(axis=0)
    two_valued = ((values == low) | (values == high)).all(axis=0)
    width = np.where(two_valued, high - low, 2 * np.sqrt((deviations**2).mean(axis=0)))
    return np.where(high > low, width, abs(high))


class Coefficients(Vector):
    """A stage's coefficients.

    The default prior is normal, with standard deviation ``sigma`` for a dummy. For another column
    that is the prior of the effect of two standard deviations, so units do not matter. Where their
    level matters, the constants must be able to offset the other terms', and a further ``offset``.
    """

    def __init__(self, formula: Formula, design: Design, sigma: float, offset: float = 0) -> None:
        terms, mask = design.terms_at(formula.stage, {}), design.available & ~design.is_outside
        cells = terms[mask if terms.ndim == 3 else mask.any(axis=1)]
        varying = deviations(terms, mask) if formula.differences else cells - cells.mean(axis=0)
        #: The coefficient at which each column has an effect of 1.
        self.units = 1 / spread(cells, varying)
        sigmas = sigma * self.units
        is_dummy = ((cells == 0) | (cells == cells.max(axis=0))).all(axis=0)
        constant = np.isin([c.term for c in formula.columns], ["alternative", "Intercept"])
        #: The prior standard deviation of the level that the other terms add.
        self.offset = float(np.linalg.norm((sigmas * cells.mean(axis=0))[~is_dummy & ~constant]))
        if not formula.differences:
            sigmas[constant] = np.linalg.norm([sigma, self.offset, offset])
        defaults = {
            label: Prior("Normal", mu=0, sigma=sd)
            for label, sd in zip(formula.labels, sigmas, strict=True)
        }
        groups = [column.term for column in formula.columns]
        super().__init__(formula.stage, f"{formula.stage}_term", defaults, groups)


class Correlation(Parameter):
    """A correlation matrix among the alternatives, under an LKJ prior.

    The likelihood takes its Cholesky factor. The outside option is uncorrelated with the rest.
    """

    by_alternative = True

    def __init__(self, name: str, design: Design) -> None:
        self.name, self.eta = name, 2.0
        self._labels, self._size = [text(x) for x in design.alternatives], len(design.inside)
        if self._size < 2:
            raise ValueError(
                "There is only one brand, so nothing to correlate. Pass correlated=False."
            )

    def set_prior(self, name: str, prior: Any) -> None:
        given = {"n": self._size} | getattr(prior, "parameters", {})
        is_lkj = getattr(prior, "distribution", None) == "LKJCorr" and set(given) == {"n", "eta"}
        if not (is_lkj and given["n"] == self._size and 0 < given["eta"] < np.inf):
            raise ValueError(
                f"The prior of {self.name} must be like cz.Prior('LKJCorr', eta=2), not {prior!r}."
            )
        self.eta = float(given["eta"])

    def priors(self) -> dict[str, Prior]:
        return {self.name: Prior("LKJCorr", eta=self.eta)}

    def declare(self, theta: Theta, design: Design) -> Tensor:
        graph, J = pm.modelcontext(None), len(self._labels)
        graph.add_coord("other_alternative", graph.coords["alternative"])
        shapes = correlation.lkj_shapes(self._size, self.eta)
        partial = pm.Beta(f"{self.name}_partial", shapes, shapes)
        chol = correlation.to_cholesky(partial, self._size)
        chol = pt.as_tensor(np.eye(J))[: self._size, : self._size].set(chol)
        pm.Deterministic(self.name, chol @ chol.T, dims=("alternative", "other_alternative"))
        return pt.specify_shape(chol, (J, J))

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        value, inside = params[self.name], self._labels[: self._size]
        block = read_matrix(self.name, value, inside, ignore=self._labels[self._size :])
        if np.ndim(value) == 0 and not isinstance(value, Mapping):
            np.fill_diagonal(block, 1)
        if not (is_covariance(block) and np.allclose(np.diag(block), 1)):
            raise ValueError(
                f"{self.name} must be symmetric and positive definite, with ones on its diagonal."
            )
        matrix = np.eye(len(self._labels))
        matrix[: self._size, : self._size] = block
        return matrix

    def for_likelihood(self, value: np.ndarray) -> np.ndarray:
        return np.linalg.cholesky(value)

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        return {self.name: entries(posterior[self.name], *np.triu_indices(self._size, 1))}


def entries(draws: xr.DataArray, rows: np.ndarray, columns: np.ndarray) -> xr.DataArray:
    """Some entries of the draws of a matrix, along one labelled dimension."""
    first, second = (draws[dim].to_numpy() for dim in draws.dims[2:])
    pairs = [f"{a}, {b}" for a, b in zip(first[rows], second[columns], strict=True)]
    coords = {"chain": draws["chain"], "draw": draws["draw"], f"{draws.name}_pair": pairs}
    return xr.DataArray(draws.to_numpy()[..., rows, columns], coords=coords, dims=list(coords))
