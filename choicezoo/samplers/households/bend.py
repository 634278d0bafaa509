"""Coordinates of the households in which a bent ridge is straight.

In a nested logit, how often a household buys pins down γ₀ + λ IV(δ). That holds a product of
coefficients, so the ridge on which it is constant is bent, and no Gaussian can stand in for it. The
ridge is straight in an x of which the household's coefficients are

    β = x − q(x) e₀,   q(x) = (x − a)' Q (x − a) / 2.

q leaves out the first coefficient, so this shear keeps volumes, and a move is exact for any a and
Q. Vectors are (B, A, WIDTH), as in ``kernels``.
"""

import numpy as np

from choicezoo.ops.precision import EXACT
from choicezoo.samplers.coordinates import Mapped
from choicezoo.samplers.households.likelihoods import HouseholdLikelihood
from choicezoo.samplers.households.stand_in import Measurements, recency_weight

# Both in the population's standard deviations.
_NUDGE = 1e-3  # of a finite difference
_LEAST_CURVATURE = 1.0  # in the first coefficient, below which a household has no ridge


class Bend:
    """Tuning makes a the household's mean, and Q the bend of its ridge there."""

    def __init__(self, likelihood: HouseholdLikelihood, shape: tuple) -> None:
        self._likelihood = likelihood
        self._schedule = Measurements()
        self._anchor = np.zeros(shape)
        self._matrix = np.zeros((*shape[:2], *shape[1:]))

    def forward(self, z: np.ndarray) -> Mapped:
        height, gradient = self._height(z)
        return Mapped(_raised(z, -height), 0.0, lambda slope: slope - slope[:, :1] * gradient)

    def inverse(self, x: np.ndarray) -> np.ndarray:
        return _raised(x, self._height(x)[0])

    def learn(self, beta: np.ndarray, scale: np.ndarray) -> None:
        """From a point of a tuning chain. ``scale`` has the population's standard deviations."""
        weight = self._schedule.next_weight()
        self._anchor += (beta - self._anchor) * recency_weight(self._schedule.draws)
        if weight:
            self._matrix += weight * (self._measure(self._anchor, scale) - self._matrix)

    def _measure(self, beta: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The ridge is where the slope in β₀ is constant. Q is how its normal turns along it."""
        nudges = _NUDGE * np.eye(beta.shape[1])[:, None, :, None] * scale

        def normal(at: np.ndarray) -> np.ndarray:
            below, above = (self._likelihood(at + k * nudges[0], EXACT).slope for k in (-1, 1))
            row = below - above
            has_ridge = row[:, :1] * scale[:, :1] > 2 * _NUDGE * _LEAST_CURVATURE
            return row / np.where(has_ridge, row[:, :1], np.nan)

        here, matrix = normal(beta), np.zeros(self._matrix.shape)
        for k, along in enumerate(nudges[1:], 1):
            along[:, 0] = -np.nan_to_num(here[:, k]) * along[:, k]
            matrix[:, k] = (normal(beta + along) - here) / along[:, k, None]
        matrix = np.nan_to_num(matrix, posinf=0, neginf=0)
        return (matrix + matrix.swapaxes(1, 2)) / 2

    def _height(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """q (B, 1, WIDTH), and its gradient. Both are the same at x and at β."""
        gap = x - self._anchor
        gradient = np.einsum("bijw,bjw->biw", self._matrix, gap)
        return np.einsum("biw,biw->bw", gap, gradient)[:, None] / 2, gradient


def _raised(x: np.ndarray, by: np.ndarray) -> np.ndarray:
    """In the first coefficient."""
    return np.concatenate([x[:, :1] + by, x[:, 1:]], axis=1)
