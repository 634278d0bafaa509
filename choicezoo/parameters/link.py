"""From a stage's free values, which are normal in a population, to its coefficients."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops.base import Tensor


class Link(NamedTuple):
    """A coefficient is its own free value or, if it has a sign, that times the exponential of it.

    Its methods work along the last axis, on arrays and on tensors.
    """

    signs: np.ndarray  # (K,): 1 or −1 where the sign is known, and else 0

    @classmethod
    def joined(cls, links: Sequence["Link"]) -> "Link":
        return cls(np.concatenate([each.signs for each in links]))

    def only(self, which: Any) -> "Link":
        return Link(self.signs[which])

    @property
    def is_plain(self) -> np.ndarray:
        """(K,): the coefficients that are their own free values."""
        return self.signs == 0

    @property
    def is_logarithm(self) -> np.ndarray:
        """(K,): those whose free value is the log of their size."""
        return self.signs != 0

    @property
    def is_identity(self) -> bool:
        return not self.signs.any()

    def free_labels(self, labels: Sequence[str]) -> np.ndarray:
        pairs = zip(labels, self.signs, strict=True)
        return np.array([f"log({'+' if s > 0 else '-'}{x})" if s else x for x, s in pairs], object)

    def forward(self, free: Tensor) -> Tensor:
        if self.is_identity:
            return free
        return self.is_plain * free + self.signs * np.exp(abs(self.signs) * free)

    def inverse(self, beta: Tensor) -> Tensor:
        if self.is_identity:
            return beta
        return self.is_plain * beta + np.log(self.signs * beta + self.is_plain)

    def pull_back(self, free: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """A gradient in the free values, from one in the coefficients."""
        return (
            slope if self.is_identity else np.where(self.signs, slope * self.forward(free), slope)
        )

    def moments(self, location: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
        """The coefficients' mean and standard deviation, if the free values are normal."""
        mean = self.forward(location + self.is_logarithm * variance / 2)
        log_normal = abs(mean) * pt.sqrt(pt.expm1(variance))
        return mean, pt.where(self.is_logarithm, log_normal, pt.sqrt(variance))

    def location(self, mean: Tensor, variance: Tensor) -> Tensor:
        """The way back from that mean."""
        return self.inverse(mean) - self.is_logarithm * variance / 2

    def free_sds(self, mean: np.ndarray, sds: np.ndarray) -> np.ndarray:
        """And from those standard deviations."""
        ratio = sds / np.where(self.is_logarithm, mean, 1)
        return np.where(self.is_logarithm, np.sqrt(np.log1p(ratio**2)), sds)

    def covariance(self, mean: np.ndarray, free: np.ndarray) -> np.ndarray:
        """That of the coefficients (..., K, K), from their mean and that of the free values."""
        size = np.where(self.is_logarithm, mean, 1)
        both = np.outer(self.is_logarithm, self.is_logarithm)
        return np.where(both, np.expm1(both * free), free) * size[..., None] * size[..., None, :]

    def fault(self, labels: Sequence[str], beta: np.ndarray) -> tuple[str, str] | None:
        """A coefficient that these values could not have, and what it must be."""
        is_wrong = np.atleast_2d(self.is_logarithm & (self.signs * beta <= 0)).any(axis=0)
        if not is_wrong.any():
            return None
        k = is_wrong.argmax()
        return labels[k], "positive" if self.signs[k] > 0 else "negative"
