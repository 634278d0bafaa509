"""The coordinates in which households are carried: their coefficients, or those with a shear.

In a nested logit, how often a household buys pins down γ₀ + λ IV(δ). That holds a product of
coefficients, so the ridge on which it is constant is bent, and no Gaussian can stand in for it. The
ridge is straight in an x of which the household's coefficients are

    β = x − q(x) e₀,   q(x) = (x − a)' Q (x − a) / 2.

q leaves out the first coefficient, so this shear keeps volumes, and a move is exact for any a and
Q. Vectors are (B, A, WIDTH), as in ``kernels``.
"""

import math
from collections.abc import Sequence

import numpy as np

from choicezoo.samplers.households import kernels
from choicezoo.samplers.households.layout import Layout, Normal
from choicezoo.samplers.households.likelihoods import Evaluation, HouseholdLikelihood

# Both in the population's standard deviations.
_NUDGE = 1e-3  # of a finite difference
_LEAST_CURVATURE = 1.0  # in the first coefficient, below which a household has no ridge


class Straight:
    """x is β. Calling it gives the likelihood as a function of x."""

    def __init__(self, likelihood: HouseholdLikelihood, layout: Layout) -> None:
        self._likelihood = likelihood
        self._is_real = 1.0 * layout.is_real
        self.reach = likelihood.reach

    def __call__(self, x: np.ndarray, shared: Sequence[np.ndarray] = ()) -> Evaluation:
        beta = self.coefficients(x)
        return self.in_own(beta, self._likelihood(beta, shared))

    def learn(self, beta: np.ndarray, scale: np.ndarray) -> None:
        """From a point of a tuning chain. ``scale`` has the population's standard deviations."""

    def coefficients(self, x: np.ndarray) -> np.ndarray:
        return x

    def own(self, beta: np.ndarray) -> np.ndarray:
        """The x of these coefficients."""
        return beta

    def in_own(self, beta: np.ndarray, known: Evaluation) -> Evaluation:
        """The likelihood that is ``known`` at β, with its slope in x."""
        return known

    def pull_back(
        self, slope: np.ndarray, x: np.ndarray, z: np.ndarray, prior: Normal, whiten: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """As ``kernels.pull_back``, for a likelihood and a prior of β. ``slope`` is in β."""
        return kernels.pull_back(slope, x, z, *prior, whiten, self._is_real)


class Bent(Straight):
    """Tuning makes a the household's mean, and Q the bend of its ridge there."""

    def __init__(self, likelihood: HouseholdLikelihood, layout: Layout) -> None:
        super().__init__(likelihood, layout)
        self._count = 0
        self._anchor = np.zeros(layout.shape)
        self._matrix = np.zeros((*layout.shape[:2], *layout.shape[1:]))

    def learn(self, beta: np.ndarray, scale: np.ndarray) -> None:
        """It measures ever more seldom, and later points count for more."""
        self._count += 1
        self._anchor += (beta - self._anchor) * 2 / (self._count + 1)
        if (measurements := math.isqrt(self._count)) ** 2 == self._count:
            found = self._measure(self._anchor, scale)
            self._matrix += (found - self._matrix) * 2 / (measurements + 1)

    def _measure(self, beta: np.ndarray, scale: np.ndarray) -> np.ndarray:
        """The ridge is where the slope in β₀ is constant. Q is how its normal turns along it."""
        nudges = _NUDGE * np.eye(beta.shape[1])[:, None, :, None] * scale

        def normal(at: np.ndarray) -> np.ndarray:
            row = self._likelihood(at - nudges[0]).slope - self._likelihood(at + nudges[0]).slope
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

    def coefficients(self, x: np.ndarray) -> np.ndarray:
        return _with_first_raised(x, -self._height(x)[0])

    def own(self, beta: np.ndarray) -> np.ndarray:
        return _with_first_raised(beta, self._height(beta)[0])

    def in_own(self, beta: np.ndarray, known: Evaluation) -> Evaluation:
        return known._replace(slope=known.slope - known.slope[:, :1] * self._height(beta)[1])

    def pull_back(
        self, slope: np.ndarray, x: np.ndarray, z: np.ndarray, prior: Normal, whiten: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        """With r = x − μ, the log prior at β exceeds that at x by q (Pr)₀ − q² P₀₀ / 2."""
        q, by_q = self._height(x)
        row, r = prior.precision[:, 0], x - prior.mean
        pull = np.einsum("biw,biw->bw", row, r)[:, None]
        slope = slope + by_q * (pull - q * row[:, :1] - slope[:, :1]) + q * row
        log_prior, *others, by_mean, by_precision = super().pull_back(slope, x, z, prior, whiten)
        by_row = self._is_real[:, None] * q * _with_first_raised(r, -q / 2)
        by_precision[:, 0] += by_row.reshape(len(row), -1, *row.shape[1:]).sum(axis=1)
        log_prior += (q * (pull - q * row[:, :1] / 2))[:, 0]
        return log_prior, *others, by_mean - q * row, by_precision


def _with_first_raised(x: np.ndarray, by: np.ndarray) -> np.ndarray:
    return np.concatenate([x[:, :1] + by, x[:, 1:]], axis=1)
