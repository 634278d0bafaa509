"""A prior under which a screen may be one that nobody uses.

A share u_m of the population has a cutoff on screen m at all, and the rest pass everything:

    u_m ~ Beta(a, 1),  where a = ρ / (1 − ρ), so that ρ is the mean of the u_m.

All screens have the same ρ, which is estimated. If most go unused, ρ is small, and the prior of
each u_m gathers near 0. At ρ = 1/2 it is flat.

The same prior serves attributes that nobody may ignore.

The prior of ρ leans the further toward 0, the more screens there are. Otherwise, merely listing
twenty levels would assert that almost everybody rejects one of them.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from choicezoo.data.design import Design
from choicezoo.data.screens import Cutoff
from choicezoo.ops.base import Tensor
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.priors import Prior
from choicezoo.parameters.reading import read_labelled
from choicezoo.parameters.scalars import Proportion
from choicezoo.parameters.stage import Theta

RATE, RARITY, OPTIONAL = "screening_rate", "cutoff_rarity", "optional_screen"


class UseNames(NamedTuple):
    """In a graph."""

    rate: str = RATE  # ρ
    rarity: str = RARITY  # the free variable behind u
    dim: str = OPTIONAL


class MaybeNone(Parameter):
    """The shares u, with an entry for each of its ``labels``."""

    level = "population"
    names = UseNames()
    labels: list[str]

    def set_prior(self, name: str, prior: Any) -> None:
        raise ValueError(
            f"The prior of {name} follows from that of {self.names.rate}. Set that one instead."
        )

    def priors(self) -> dict[str, str]:
        return {self.name: f"Beta(alpha={self.names.rate} / (1 - {self.names.rate}), beta=1)"}

    def declare(self, theta: Theta, design: Design) -> Tensor:
        rate, dim = theta[self.names.rate], self.names.dim
        pm.modelcontext(None).add_coord(dim, self.labels)
        # −a log u is standard exponential, and stays a usable number where u itself rounds to 0.
        rarity = pm.Exponential(self.names.rarity, 1.0, dims=dim)
        return pm.Deterministic(self.name, pt.exp(-rarity * (1 - rate) / rate), dims=dim)

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        values = read_labelled(self.name, params[self.name], self.labels, self._unless_given())
        if ((values < 0) | (values > 1)).any():
            raise ValueError(f"Every value of {self.name} must be between 0 and 1.")
        return values

    def _unless_given(self) -> dict[str, float]:
        return dict.fromkeys(self.labels, 0.0)


class Use(MaybeNone):
    """``cutoff_use``: u of each conjunctive screen whose population keeps its default prior."""

    name = "cutoff_use"

    def __init__(self, cutoffs: Sequence[Cutoff]) -> None:
        own = [each for each in cutoffs if each.rule == "conjunctive"]
        self.labels = [each.label for each in own]
        self._continuous = {each.label for each in own if not each.grid}

    @property
    def is_used(self) -> bool:
        return bool(self.labels)

    def leave_out(self, labels: Iterable[str]) -> None:
        dropped = set(labels)
        self.labels = [label for label in self.labels if label not in dropped]

    def of(self, labels: Sequence[str], theta: Theta) -> Tensor:
        """u for any screens. It is 1 for those that are not optional."""
        picks = 1.0 * np.equal.outer(np.array(labels, object), np.array(self.labels, object))
        return pt.dot(picks, theta[self.name]) + (1 - picks.sum(axis=1))

    def _unless_given(self) -> dict[str, float]:
        """A grid needs none, as ``cutoff_share`` says it all."""
        return {label: 1.0 for label in self.labels if label not in self._continuous}

    def estimated(self, posterior: xr.Dataset) -> dict[str, xr.DataArray]:
        shown = [label for label in self.labels if label in self._continuous]
        return {self.name: posterior[self.name].sel({OPTIONAL: shown})} if shown else {}


class Rate(Proportion):
    """ρ."""

    def __init__(self, use: MaybeNone) -> None:
        # From five screens up, a household is expected to use between a half and one of them.
        # Below the floor, ρ could round to 0.
        alpha = max(1 / max(len(use.labels) - 3, 2), 1 / 25)
        super().__init__(use.names.rate, Prior("Beta", alpha=alpha, beta=2), level="population")
        self._use = use

    @property
    def is_used(self) -> bool:
        return self._use.is_used
