"""A prior for many brand constants, whose spread is learnt from them.

Choices say little about the scale of utility, and each constant with a wide prior of its own
favours a larger one. Over many brands that adds up. So their deviations from their mean are
N(0, τ²), with one τ² ~ InverseGamma(1, scale²) for all, and only the mean has the wide prior.
With τ integrated out, the deviations are a multivariate Student t.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from choicezoo.ops.base import Tensor

FEW = 15  # constants, up to which each has its own prior
SCALE = 0.5


class LearntSpread:
    """Stands for the prior of every entry that shares it."""

    def __init__(self, sigma: float, scale: float) -> None:
        self._sigma = sigma  # of their mean
        self._scale = scale

    def __repr__(self) -> str:
        return (
            f"Normal around a mean of Normal(mu=0, sigma={self._sigma:.3g}), with a variance of "
            f"InverseGamma(alpha=1, beta={self._scale**2:.3g})"
        )

    def draw(self, count: int) -> Tensor:
        z = pm.Normal.dist(shape=count)
        tau = self._scale / pt.sqrt(pm.Exponential.dist(1.0))
        return pm.Normal.dist(0.0, self._sigma) + tau * (z - z.mean())

    def logp(self, values: Tensor, count: int) -> Tensor:
        """(count,): equal parts of the joint log density."""
        mean = values.mean()
        half = (count - 1) / 2
        rate = self._scale**2
        of_mean = -((mean / self._sigma) ** 2 + np.log(2 * np.pi * count * self._sigma**2)) / 2
        constant = special.gammaln(1 + half) - half * np.log(2 * np.pi * rate)
        of_rest = constant - (1 + half) * pt.log1p(((values - mean) ** 2).sum() / (2 * rate))
        return pt.full(count, (of_mean + of_rest) / count)
