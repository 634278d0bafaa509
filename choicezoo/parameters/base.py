"""The kinds of parameter: how each enters the graph, is read from users, and is reported."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from choicezoo.data.design import Design
from choicezoo.data.labels import text
from choicezoo.ops import correlation
from choicezoo.ops.base import Tensor
from choicezoo.parameters.joint import Joint
from choicezoo.parameters.priors import Prior, check_prior, declare_vector
from choicezoo.parameters.reading import is_covariance, read_labelled, read_matrix
from choicezoo.parameters.stage import Theta
from choicezoo.support.messages import unknown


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
    #: Whether all segments share it.
    is_common = False
    #: Whether it is a factor of ``Theta.unit``.
    sets_unit = False

    @property
    def is_used(self) -> bool:
        """False for part of a default prior that the user has replaced."""
        return True

    @property
    def needs_unit(self) -> bool:
        """Whether its prior is measured in ``Theta.unit``."""
        return False

    def scaled_with(self, stage: str) -> Mapping[str, tuple[Any, Any]]:
        """Its free variables that are in the units of a stage.

        For each: the entries that grow with it, and those that are logarithms of such.
        """
        return {}

    def set_prior(self, name: str, prior: Any) -> None:
        """Take the user's prior in place of the default."""
        raise ValueError(f"{name} is drawn from its population. Set that one's prior instead.")

    def priors(self) -> Mapping[str, Any]:
        """The priors in use, by what they describe."""
        return {}

    def defaults(self) -> Mapping[str, Prior]:
        """The priors of single entries that the user left as they were, by row of the summary."""
        return {}

    def joint_default(self) -> Joint | None:
        """The same, for entries that have one default prior together."""
        return None

    def make_independent(self) -> None:  # noqa: B027
        """Give each entry a default prior of its own, in place of any ``joint_default``."""

    def record(self) -> Any:
        """Its prior in full, for a saved fit, so that no later default can take its place."""
        return None

    def restore(self, record: Any) -> None:  # noqa: B027
        """Take the prior of a ``record``."""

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

    def arrange(self, posterior: xr.Dataset) -> None:  # noqa: B027
        """In place, after sampling: give any labels that the chains chose at will one meaning."""

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        """What a summary shows: the entries that are shared, and neither fixed nor repeated."""
        return {} if self.level == "household" else {self.name: posterior[self.name]}

    def doubt(self, posterior: xr.Dataset) -> str | None:
        """Any reason to distrust its draws, that the chains' agreement would not show."""
        return None

    def also_judged(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        """What users can report, and so must converge, though a summary leaves it out."""
        return {}


def in_order(parameters: Mapping[str, Parameter], names: Iterable[str]) -> list[str]:
    """That in which some of them enter a graph: a unit comes before the priors that need it."""
    is_needed = any(each.needs_unit for each in parameters.values())
    return sorted(names, key=lambda name: not (is_needed and parameters[name].sets_unit))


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
        self.name = name
        self.dim = dim
        self.labels = list(defaults)
        self._positive = positive
        self._priors: dict[str, Prior] | Prior = defaults
        self._defaults = defaults
        self.groups = groups or self.labels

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

    def default_entries(self) -> dict[str, Prior]:
        """By label, the priors that the user left as they were."""
        if isinstance(self._priors, Prior):
            return {}
        return {k: prior for k, prior in self._priors.items() if prior is self._defaults[k]}

    def defaults(self) -> dict[str, Prior]:
        return {f"{self.name}[{label}]": prior for label, prior in self.default_entries().items()}

    def record(self) -> Any:
        return self._priors

    def restore(self, record: Any) -> None:
        if not isinstance(record, Prior):
            kept = Vector.default_entries(self)
            self._defaults = self._defaults | {k: record[k] for k in kept}
        self._priors = record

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
        priors = self._priors if isinstance(self._priors, Prior) else self.entry_priors()
        return declare_vector(name, priors, self.dim)


class Correlation(Parameter):
    """A correlation matrix among the alternatives, under an LKJ prior.

    The likelihood takes its Cholesky factor. The outside option is uncorrelated with the rest.
    """

    by_alternative = True

    def __init__(self, name: str, design: Design) -> None:
        self.name = name
        self.eta = 2.0
        self._labels = [text(x) for x in design.alternatives]
        self._size = len(design.inside)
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

    def record(self) -> float:
        return self.eta

    def restore(self, record: float) -> None:
        self.eta = record

    def declare(self, theta: Theta, design: Design) -> Tensor:
        graph = pm.modelcontext(None)
        J = len(self._labels)
        graph.add_coord("other_alternative", graph.coords["alternative"])
        shapes = correlation.lkj_shapes(self._size, self.eta)
        partial = pm.Beta(f"{self.name}_partial", shapes, shapes)
        chol = correlation.to_cholesky(partial, self._size)
        chol = pt.as_tensor(np.eye(J))[: self._size, : self._size].set(chol)
        pm.Deterministic(self.name, chol @ chol.T, dims=("alternative", "other_alternative"))
        return pt.specify_shape(chol, (J, J))

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        value = params[self.name]
        inside = self._labels[: self._size]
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
