"""A mixture of multivariate Student t's, one per mode."""

import numpy as np

from choicezoo.samplers.metrics import from_draws
from choicezoo.samplers.pooled.modes import Mode, weights

_DEGREES_OF_FREEDOM = 7  # tails heavy enough for a skewed posterior, at a small cost in acceptance
_SPREAD_EVENLY = 0.15  # of the proposals, so that a light mode is tried often, and left quickly


class StudentMixture:
    """Starts from the modes' normal approximations, and can be refitted to draws."""

    def __init__(self, modes: list[Mode]) -> None:
        self._modes = modes
        self.centers = np.array([mode.center for mode in modes])
        self.chols = np.array([mode.chol for mode in modes])
        self._set_weights(weights(modes))

    def _set_weights(self, masses: np.ndarray) -> None:
        even = np.sqrt(np.sqrt(masses))
        self.weights = (1 - _SPREAD_EVENLY) * masses + _SPREAD_EVENLY * even / even.sum()
        self._whiten = np.linalg.inv(self.chols)
        log_volume = np.log(np.diagonal(self.chols, axis1=1, axis2=2)).sum(axis=1)
        self._log_height = np.log(self.weights) - log_volume

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        k = pick(self.weights, rng)
        stretch = np.sqrt(_DEGREES_OF_FREEDOM / rng.chisquare(_DEGREES_OF_FREEDOM))
        return self.centers[k] + stretch * self.chols[k] @ rng.standard_normal(len(self.centers[k]))

    def evaluate(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density at x, up to a constant, and the log of each component's share of it."""
        z = np.einsum("kij,kj->ki", self._whiten, x - self.centers)
        power = (_DEGREES_OF_FREEDOM + len(x)) / 2
        parts = self._log_height - power * np.log1p((z * z).sum(axis=1) / _DEGREES_OF_FREEDOM)
        total = np.logaddexp.reduce(parts)
        return total, parts - total

    def refit(self, draws: np.ndarray) -> None:
        """Move each component toward its share of ``draws``, the further the more it has."""
        owner = np.array([self.evaluate(x)[1].argmax() for x in draws])
        belief = 2 * draws.shape[1] + 10  # the normal approximation counts as this many draws
        for k, mode in enumerate(self._modes):
            own = draws[owner == k]
            self.centers[k] = (own.sum(axis=0) + belief * mode.center) / (len(own) + belief)
            self.chols[k] = from_draws(mode.chol, own - self.centers[k], belief)
        counts = np.bincount(owner, minlength=len(self._modes)) + belief * weights(self._modes)
        self._set_weights(counts / counts.sum())


def pick(probabilities: np.ndarray, rng: np.random.Generator) -> int:
    """``rng.choice``, without its checks, which cost more than our draws."""
    return int(np.searchsorted(np.cumsum(probabilities[:-1]), rng.random()))
