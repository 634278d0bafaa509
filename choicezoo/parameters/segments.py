"""Parameters with a value for each segment. Segments are numbered from 1."""

from collections.abc import Collection, Mapping
from dataclasses import astuple, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from choicezoo.data.design import Design
from choicezoo.data.labels import text
from choicezoo.ops.base import Tensor
from choicezoo.parameters import default_priors
from choicezoo.parameters.base import Parameter, Vector
from choicezoo.parameters.joint import Joint
from choicezoo.parameters.priors import Prior, check_prior, declare_vector
from choicezoo.parameters.reading import as_pandas
from choicezoo.parameters.stage import Theta

SHARE = "segment_share"


class BySegment(Parameter):
    """A number, or a stage's coefficients, in each segment.

    All segments have the same prior, which is what lets their labels be swapped.
    """

    def __init__(self, inner: Any, count: int, shared: Collection[str]) -> None:
        self.name = inner.name
        self.prior_names = inner.prior_names
        self.free_name = f"{inner.name}_free"
        self.inner = inner
        self._is_vector = isinstance(inner, Vector)
        if self._is_vector and inner.joint:
            # A small segment's choices leave its values to the prior, so that has no heavy tails.
            nu = np.where(inner.joint.nu == default_priors.NU, np.inf, inner.joint.nu)
            inner.joint = replace(inner.joint, nu=nu)
        self._terms = inner.labels if self._is_vector else [inner.name]
        groups = inner.groups if self._is_vector else [inner.name]
        self.varies = np.array([group not in shared for group in groups])
        sizes = np.where(self.varies, count, 1)
        #: (S, K): where each segment's entries are in the free variable.
        self.places = np.cumsum(sizes) - sizes + np.outer(np.arange(count), self.varies)
        #: The segment and the term of each of those.
        self._entries = [(s, k) for k, size in enumerate(sizes) for s in range(size)]

    def set_prior(self, name: str, prior: Any) -> None:
        self.inner.set_prior(name, prior)
        for each in self._entry_priors():
            check_prior(each, f"each entry of {name}, in a model with segments", (), False)

    def priors(self) -> Mapping[str, Any]:
        return self.inner.priors()

    def defaults(self) -> dict[str, Prior]:
        given = self.inner.defaults()
        if not (self._is_vector or self.varies.any()):
            return given
        keys = [f"{self.name}[{term}]" if self._is_vector else term for term in self._terms]
        return {
            f"{self.name}[{label}]": given[keys[k]]
            for label, (_, k) in zip(self._entry_labels(), self._entries, strict=True)
            if keys[k] in given
        }

    def joint_default(self) -> Joint | None:
        joint = self._joint
        return joint and joint.named([f"{self.name}[{label}]" for label in joint.labels])

    @cached_property
    def _joint(self) -> Joint | None:
        """Of the entries of the free variable: the shared ones, and each segment's own."""
        if not self._is_vector:
            return None
        joints = [self.inner.jointly(~self.varies)]
        if own := self.inner.jointly(self.varies):
            segments = range(1, len(self.places) + 1)
            joints += [own.named([f"{s}, {label}" for label in own.labels]) for s in segments]
        return Joint.beside([*filter(None, joints)]) if any(joints) else None

    def record(self) -> Any:
        return self.inner.record(), self._joint and astuple(self._joint)

    def restore(self, record: Any) -> None:
        inner, joint = record
        self.inner.restore(inner)
        self._joint = joint and Joint(*joint)

    def _entry_priors(self) -> list[Prior]:
        try:
            return self.inner.entry_priors() if self._is_vector else [self.inner.prior]
        except ValueError:
            raise ValueError(f"With segments, give {self.name} a prior for each term.") from None

    def entry_labels_of(self, terms: Collection[str]) -> list[str]:
        """Those of some terms, in every segment."""
        pairs = zip(self._entry_labels(), self._entries, strict=True)
        return [label for label, (_, k) in pairs if self._terms[k] in terms]

    def _entry_labels(self, terms: Any = None) -> list[str]:
        terms = self._terms if terms is None else terms

        def label(s: int, k: int) -> str:
            parts = [str(s + 1)] if self.varies[k] else []
            parts += [terms[k]] if self._is_vector else []
            return ", ".join(parts) or "shared"

        return [label(*entry) for entry in self._entries]

    def declare(self, theta: Theta, design: Design) -> Tensor:
        graph = pm.modelcontext(None)
        dim = f"{self.name}_entry"
        priors = self._entry_priors()
        labels = self._entry_labels()
        if self._is_vector and not self.inner.stage.link.is_identity:
            dim = f"{self.name}_free_entry"
            labels = self._entry_labels(self.inner.stage.free_labels)
        graph.add_coords({"segment": range(1, len(self.places) + 1), dim: labels})
        priors = [priors[k] for _, k in self._entries]
        free = declare_vector(self.free_name, priors, dim, self._joint)
        if not self._is_vector:
            return pm.Deterministic(self.name, free[self.places[:, 0]], dims="segment")
        graph.add_coord(self.inner.dim, self._terms)
        reported = self.inner.stage.link.reported(free[self.places])
        dims = ("segment", self.inner.dim)
        return self.for_likelihood(pm.Deterministic(self.name, reported, dims=dims))

    def for_likelihood(self, value: Tensor) -> Tensor:
        return self.inner.stage.link.in_utility(value) if self._is_vector else value

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        value = params[self.name]
        count = len(self.places)
        value = as_pandas(value)
        if isinstance(value, pd.DataFrame) and not are_numbered(value.columns, count):
            value = value.T
        is_labelled = isinstance(value, Mapping | pd.Series | pd.DataFrame)
        if self._is_vector and is_labelled and not are_numbered(value.keys(), count):
            by_term = {k: by_number(f"{self.name}[{k}]", v, count) for k, v in value.items()}
            parts = [{k: v[s] for k, v in by_term.items()} for s in range(count)]
        else:
            parts = by_number(self.name, value, count)
        values = np.array([self.inner.read({self.name: part}, design) for part in parts])
        for term in np.array(self._terms)[np.ptp(values, axis=0).ravel() * ~self.varies > 0]:
            raise ValueError(f"'{term}' is in `shared`, so give it one value for all segments.")
        return values

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        draws = posterior[self.name]
        dim = f"{self.name}_entry"
        if not (self._is_vector or self.varies.any()):
            return {self.name: draws.isel(segment=0, drop=True)}
        segments, terms = (
            xr.DataArray(list(x), dims=dim) for x in zip(*self._entries, strict=True)
        )
        draws = draws.isel(dict(zip(draws.dims[2:], (segments, terms), strict=False)))
        return {self.name: draws.reset_coords(drop=True).assign_coords({dim: self._entry_labels()})}


class Shares(Parameter):
    """Those of some groups, under a Dirichlet prior that treats all alike."""

    dim: str

    def __init__(self, count: int) -> None:
        self._count = count
        self._concentration = 2.0

    def set_prior(self, name: str, prior: Any) -> None:
        is_dirichlet = getattr(prior, "distribution", None) == "Dirichlet"
        values: Any = np.unique(prior.parameters.get("a", [])) if is_dirichlet else []
        if len(values) != 1 or not 0 < values[0] < np.inf:
            raise ValueError(
                f"The prior of {name} must be like cz.Prior('Dirichlet', a=2), with one positive "
                f"`a` for all {self.dim}s, as their labels are arbitrary. Got {prior!r}."
            )
        self._concentration = float(values[0])

    def priors(self) -> dict[str, Prior]:
        return {self.name: Prior("Dirichlet", a=self._concentration)}

    def record(self) -> float:
        return self._concentration

    def restore(self, record: float) -> None:
        self._concentration = record

    def declare(self, theta: Theta, design: Design) -> Tensor:
        pm.modelcontext(None).add_coord(self.dim, range(1, self._count + 1))
        return pm.Dirichlet(self.name, np.full(self._count, self._concentration), dims=self.dim)

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        shares = np.array(by_number(self.name, params[self.name], self._count, self.dim), float)
        if not ((shares >= 0).all() and abs(shares.sum() - 1) < 1e-6):
            raise ValueError(f"{self.name} must be {self._count} shares that sum to 1: {shares}.")
        return shares / shares.sum()


class SegmentShares(Shares):
    """ψ."""

    name, dim = SHARE, "segment"


def are_numbered(labels: Any, count: int) -> bool:
    given = sorted(map(text, labels))
    return any(given == sorted(map(str, range(first, first + count))) for first in (0, 1))


def by_number(name: str, value: Any, count: int, what: str = "segment") -> list[Any]:
    """From one value for all, a list, or values by the groups' numbers."""
    value = as_pandas(value)
    if isinstance(value, Mapping | pd.Series | pd.DataFrame):
        if are_numbered(value.keys(), count):
            return [value[key] for key in sorted(value.keys(), key=lambda key: int(text(key)))]
    elif not (isinstance(value, list | tuple) or np.ndim(value)):
        return [value] * count
    elif len(value) == count:
        return list(value)
    raise ValueError(
        f"Give {name} one value for each of the {count} {what}s, as a list or as a dict with the "
        f"keys 1 to {count}. Got {value!r}."
    )
