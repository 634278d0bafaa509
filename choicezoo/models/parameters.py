"""The kinds of parameter: how each enters the graph, is read from users, and is reported."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from choicezoo.data.design import Design
from choicezoo.data.formula import Formula
from choicezoo.data.identification import deviations
from choicezoo.data.labels import text
from choicezoo.messages import quoted, unknown
from choicezoo.models.priors import Prior, check_prior, declare_vector
from choicezoo.ops import correlation
from choicezoo.ops.base import Tensor


class Parameter(ABC):
    """One posterior variable."""

    name: str
    #: Whether it has an entry per alternative, and so says nothing about a new one.
    by_alternative = False

    @abstractmethod
    def set_prior(self, prior: Any) -> None:
        """Take the user's prior in place of the default."""

    @abstractmethod
    def priors(self) -> dict[str, Prior]:
        """The priors in use, by what they describe."""

    @abstractmethod
    def declare(self) -> Tensor:
        """Add the parameter to the graph, and return it in the form that the likelihood takes."""

    @abstractmethod
    def read(self, value: Any) -> np.ndarray:
        """A user's value as an array like one posterior draw."""

    def for_likelihood(self, value: np.ndarray) -> np.ndarray:
        """A posterior draw in the form that the likelihood takes."""
        return value

    def estimated(self, draws: xr.DataArray) -> xr.DataArray:
        """The entries that are neither fixed nor repeated."""
        return draws


class _Vector(Parameter):
    """A parameter with labelled entries. Each may have its own prior."""

    _positive = False

    def __init__(self, name: str, defaults: dict[str, Prior], groups: Sequence[str]) -> None:
        self.name = name
        self._priors: dict[str, Prior] | Prior = defaults
        self._defaults, self._groups = defaults, groups

    def set_prior(self, prior: Any) -> None:
        if not isinstance(prior, Mapping):
            self._priors = check_prior(prior, self.name, (len(self._defaults),), self._positive)
            return
        given = {text(key): value for key, value in prior.items()}
        known = dict.fromkeys([*self._defaults, *self._groups])
        for key, value in given.items():
            if key not in known:
                raise unknown(f"{self.name} label in `priors`,", key, known)
            check_prior(value, f"{self.name}[{key}]", (), self._positive)
        self._priors = {
            label: given.get(label) or given.get(group) or default
            for (label, default), group in zip(self._defaults.items(), self._groups, strict=True)
        }

    def priors(self) -> dict[str, Prior]:
        if isinstance(self._priors, Prior):
            return {self.name: self._priors}
        return {f"{self.name}[{label}]": prior for label, prior in self._priors.items()}

    def _declare_free(self, name: str, dim: str) -> Tensor:
        pm.modelcontext(None).add_coord(dim, list(self._defaults))
        priors = self._priors if isinstance(self._priors, Prior) else list(self._priors.values())
        return declare_vector(name, priors, len(self._defaults), dim)


class Coefficients(_Vector):
    """A stage's coefficients.

    The default prior is normal, with standard deviation ``sigma`` for a dummy. For another column
    that is the prior of the effect of two standard deviations, so units do not matter.
    """

    def __init__(self, formula: Formula, design: Design, sigma: float) -> None:
        terms, mask = design.terms[formula.stage], design.available & ~design.is_outside
        cells = terms[mask]
        varying = deviations(terms, mask) if formula.differences else cells - cells.mean(axis=0)
        low, high = cells.min(axis=0), cells.max(axis=0)
        two_valued = ((cells == low) | (cells == high)).all(axis=0)
        spread = np.where(two_valued, high - low, 2 * np.sqrt((varying**2).mean(axis=0)))
        sigmas = sigma / np.where(high > low, spread, abs(high))
        if not formula.differences:  # the constants must be able to offset the other terms' level
            level = np.where(two_valued & (low == 0), 0, sigmas * cells.mean(axis=0))
            constant = np.isin([c.term for c in formula.columns], ["alternative", "Intercept"])
            sigmas[constant] = np.hypot(sigma, np.linalg.norm(level[~constant]))
        defaults = {
            label: Prior("Normal", mu=0, sigma=sd)
            for label, sd in zip(formula.labels, sigmas, strict=True)
        }
        super().__init__(formula.stage, defaults, [column.term for column in formula.columns])

    def declare(self) -> Tensor:
        return self._declare_free(self.name, f"{self.name}_term")

    def read(self, value: Any) -> np.ndarray:
        return _read_labelled(self.name, value, list(self._defaults))


class ErrorScales(_Vector):
    """The standard deviation of each alternative's utility error. The base's is 1."""

    by_alternative = _positive = True

    def __init__(self, design: Design, base: Any) -> None:
        if len(design.alternatives) < 3:
            raise ValueError(
                "With two alternatives, unequal error scales cannot be told from the size of the "
                "coefficients. Pass heteroskedastic=False."
            )
        self._labels, self._base = [text(label) for label in design.alternatives], text(base)
        self._free = [j for j, label in enumerate(self._labels) if label != self._base]
        defaults = {self._labels[j]: Prior("LogNormal", mu=0, sigma=0.5) for j in self._free}
        super().__init__("error_sd", defaults, list(defaults))

    def declare(self) -> Tensor:
        free = self._declare_free("error_sd_free", "free_alternative")
        scales = pt.ones(len(self._labels))[self._free].set(free)
        return pm.Deterministic(self.name, scales, dims="alternative")

    def read(self, value: Any) -> np.ndarray:
        scales = _read_labelled(self.name, value, self._labels, {self._base: 1})
        if (scales <= 0).any() or scales[self._labels.index(self._base)] != 1:
            raise ValueError(f"error_sd must be positive, and 1 for the base, '{self._base}'.")
        return scales

    def estimated(self, draws: xr.DataArray) -> xr.DataArray:
        return draws.isel(alternative=self._free)


class Correlation(Parameter):
    """A correlation matrix among the alternatives, under an LKJ prior.

    The likelihood takes its Cholesky factor. The outside option is uncorrelated with the rest.
    """

    by_alternative = True

    def __init__(self, name: str, design: Design) -> None:
        self.name, self.eta = name, 2.0
        self._labels, self._size = [text(x) for x in design.alternatives], len(design.inside)
        if self._size < 2:
            raise ValueError("There is only one alternative to consider. Pass correlated=False.")

    def set_prior(self, prior: Any) -> None:
        given = {"n": self._size} | getattr(prior, "parameters", {})
        is_lkj = getattr(prior, "distribution", None) == "LKJCorr" and set(given) == {"n", "eta"}
        if not (is_lkj and given["n"] == self._size and 0 < given["eta"] < np.inf):
            raise ValueError(
                f"The prior of {self.name} must be like cz.Prior('LKJCorr', eta=2), not {prior!r}."
            )
        self.eta = float(given["eta"])

    def priors(self) -> dict[str, Prior]:
        return {self.name: Prior("LKJCorr", eta=self.eta)}

    def declare(self) -> Tensor:
        graph, J = pm.modelcontext(None), len(self._labels)
        graph.add_coord("other_alternative", graph.coords["alternative"])
        shapes = correlation.lkj_shapes(self._size, self.eta)
        partial = pm.Beta(f"{self.name}_partial", shapes, shapes)
        chol = correlation.to_cholesky(partial, self._size)
        chol = pt.as_tensor(np.eye(J))[: self._size, : self._size].set(chol)
        pm.Deterministic(self.name, chol @ chol.T, dims=("alternative", "other_alternative"))
        return pt.specify_shape(chol, (J, J))

    def read(self, value: Any) -> np.ndarray:
        matrix = np.eye(len(self._labels))
        inside = self._labels[: self._size]
        if isinstance(value, xr.DataArray):
            value = value.to_pandas()
        if isinstance(value, Mapping | pd.DataFrame):
            table = pd.DataFrame(value).rename(index=text, columns=text)
            table = table.drop(self._labels[self._size :], errors="ignore")
            columns = {
                str(label): _read_labelled(self.name, table[label], inside) for label in table
            }
            _check_labels(
                self.name, [x for x in columns if x not in self._labels[self._size :]], inside
            )
            matrix[: self._size, : self._size] = [columns[label] for label in inside]
        elif np.ndim(value) == 0:
            matrix[: self._size, : self._size] = _read_labelled(self.name, value, inside)
            np.fill_diagonal(matrix, 1)
        else:
            raise TypeError(f"Give {self.name} as a DataFrame with the alternatives on both axes.")
        is_correlation = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
        if not is_correlation or np.linalg.eigvalsh(matrix)[0] < 1e-12:
            raise ValueError(
                f"{self.name} must be symmetric and positive definite, with ones on its diagonal."
            )
        return matrix

    def for_likelihood(self, value: np.ndarray) -> np.ndarray:
        return np.linalg.cholesky(value)

    def estimated(self, draws: xr.DataArray) -> xr.DataArray:
        rows, columns = np.triu_indices(self._size, 1)
        pairs = [
            f"{self._labels[i]}, {self._labels[j]}" for i, j in zip(rows, columns, strict=True)
        ]
        coords = {"chain": draws["chain"], "draw": draws["draw"], f"{self.name}_pair": pairs}
        return xr.DataArray(draws.to_numpy()[..., rows, columns], coords=coords, dims=list(coords))


def _check_labels(name: str, given: Sequence[str], labels: Sequence[str]) -> None:
    for label in given:
        if label not in labels:
            raise unknown(f"{name} label", label, labels)
    if missing := [label for label in labels if label not in given]:
        raise ValueError(f"`params` has no value of {name} for {quoted(missing)}. Add each.")


def _read_labelled(
    name: str, value: Any, labels: Sequence[str], fixed: Mapping[str, float] | None = None
) -> np.ndarray:
    """Values in the order of ``labels``, from one number for all or from a value per label."""
    if isinstance(value, xr.DataArray):
        value = value.to_pandas()
    if isinstance(value, Mapping | pd.Series):
        given = {**(fixed or {}), **{text(label): each for label, each in value.items()}}
    elif np.ndim(value) == 0:
        given = {**dict.fromkeys(labels, value), **(fixed or {})}
    else:
        raise TypeError(f"Give {name} as a dict with the labels {quoted(labels)}.")
    _check_labels(name, list(given), labels)
    values = np.array([pd.to_numeric(given[label], errors="coerce") for label in labels], float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise ValueError(f"Every value of {name} must be a finite number. Got {value!r}.")
    return values
