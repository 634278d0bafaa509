"""Parameters that are one number."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.priors import Prior, check_prior, distribution_of
from choicezoo.parameters.reading import read_labelled
from choicezoo.parameters.stage import Theta
from choicezoo.support.graphs import Compiled


class Scalar(Parameter):
    """Any real number."""

    def __init__(self, name: str, prior: Prior, level: str = "pooled") -> None:
        self.name = name
        self.prior = prior
        self.level = level
        self._is_default = True

    def set_prior(self, name: str, prior: Any) -> None:
        self.prior = check_prior(prior, name, (), positive=False)
        self._is_default = False

    def priors(self) -> dict[str, Prior]:
        return {self.name: self.prior}

    def defaults(self) -> dict[str, Prior]:
        return self.priors() if self._is_default else {}

    def record(self) -> Prior:
        return self.prior

    def restore(self, record: Prior) -> None:
        self.prior = record

    def declare(self, theta: Theta, design: Design) -> Tensor:
        return pm.modelcontext(None).register_rv(distribution_of(self.prior), self.name)

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        if np.ndim(value := params[self.name]) or isinstance(value, Mapping):
            raise ValueError(f"{self.name} must be one number, not {value!r}.")
        return read_labelled(self.name, float(value), [self.name]).reshape(())


class Proportion(Scalar):
    """A number between 0 and 1."""

    def set_prior(self, name: str, prior: Any) -> None:
        self.prior = check_prior(prior, name, (), positive=True)
        self._is_default = False
        if np.isfinite(Compiled([], pm.logp(distribution_of(self.prior), 1 + 1e-9))()):
            raise ValueError(f"{name} is at most 1, and {prior} is not. Use one such as Beta.")

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        if not 0 <= (value := super().read(params, design)) <= 1:
            raise ValueError(f"{self.name} must be between 0 and 1, not {value}.")
        return value


class Decay(Proportion):
    """That of ``recency()``, ``loyalty()`` or ``stock()``, where it is estimated."""

    def __init__(self, name: str) -> None:
        super().__init__(name, Prior("Beta", alpha=2, beta=2))

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        if (value := super().read(params, design)) in (0, 1):
            raise ValueError(f"{self.name} must be strictly between 0 and 1, not {value}.")
        return value
