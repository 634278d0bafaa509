"""Hamiltonian moves of one vector, which learn their mass matrix and step size."""

import math
from collections.abc import Callable

import numpy as np

from choicezoo.samplers import hamiltonian
from choicezoo.samplers.curvature import curvature
from choicezoo.samplers.hamiltonian import Phase, Target, Visit

_adapt = hamiltonian.Adaptation(largest=1.0)
_FLATTEST = 0.004  # the least curvature in any direction, where each coordinate's own is about 1
_TURN = 2.5  # in radians: a longer path through a well whitened target only comes back
_MOST_MEASURED = 400  # coordinates, each of which costs a gradient when the curvature is measured


class TunedHMC:
    """The mass matrix is at first the covariance of the gradients, which estimates the curvature.

    Later it is measured by finite differences, which find the ridges that a few gradients miss.
    The last ``standard`` coordinates are known to be about standard normal.
    """

    def __init__(self, leapfrogs: int, standard: int = 0) -> None:
        self.standard = standard
        self.leapfrogs = leapfrogs
        self._size = 0.2
        self._next_refit = 1
        self._gradients: list[np.ndarray] = []
        self._curvatures: list[np.ndarray] = []

    def include(self, standard: int) -> None:
        """Move so many further coordinates from now on, which takes smaller steps."""
        if standard > self.standard:
            self.standard = standard
            self._size = self._size / 3

    def move(
        self,
        target: Target,
        x: np.ndarray,
        visit: Visit,
        tune: bool,
        rng: np.random.Generator,
        rough: Target | None = None,
    ) -> tuple[np.ndarray, Visit | None, float]:
        """From x, where the target gives ``visit``.

        Gives the new point, the visit there if it has moved, and the chance of moving.
        """
        n = len(x) - self.standard
        start = Phase(x, visit, rng.standard_normal(len(x)))
        if tune or not self._gradients:
            with np.errstate(all="ignore"):
                self._learn(
                    lambda at: target(np.concatenate([at, x[n:]])).gradient[:n],
                    x[:n],
                    visit.gradient[:n].copy(),
                )
        angle = self._size * rng.uniform(0.6, 1.2)
        enough = math.inf if self.standard else math.ceil(_TURN / self._size)
        leapfrogs = int(min(self.leapfrogs, enough))
        end = hamiltonian.integrate(target, start, self._root, angle, leapfrogs, rough)
        gain = end.gain_over(start)
        acceptance = math.exp(min(gain, 0)) if math.isfinite(gain) else 0.0
        if tune:
            self._size = _adapt(self._size, acceptance, len(self._gradients))
        if rng.random() < acceptance:
            return end.x, end.visit, acceptance
        return x, None, acceptance

    def _learn(self, slope: Callable, x: np.ndarray, gradient: np.ndarray) -> None:
        self._gradients.append(gradient)
        if len(self._gradients) < self._next_refit:
            return
        recent = np.nan_to_num(self._gradients[len(self._gradients) // 3 :], posinf=0, neginf=0)
        if len(recent) > 5:  # their mean tells how far off the mode is, and not how narrow
            recent -= recent.mean(axis=0)
        scale = np.sqrt((recent**2).mean(axis=0))
        scale[scale == 0] = 1
        belief = len(scale) / 2  # a diagonal matrix counts as this many gradients
        mass = (recent / scale).T @ (recent / scale) + belief * np.eye(len(scale))
        root = np.linalg.inv(np.linalg.cholesky(mass / (len(recent) + belief))).T
        self._root = root / scale[:, None]
        self._next_refit = math.ceil(1.4 * self._next_refit)
        if len(x) <= _MOST_MEASURED and len(self._gradients) > 20:
            self._measure(slope, x, gradient, scale)

    def _measure(
        self, slope: Callable, x: np.ndarray, gradient: np.ndarray, scale: np.ndarray
    ) -> None:
        """Take the mass matrix from finite differences, here and at the last few refits."""
        matrix = curvature(slope, x, np.diag(1 / scale), 1e-3, gradient)
        if np.isfinite(matrix).all():
            self._curvatures.append(matrix * np.outer(scale, scale))
        if not self._curvatures:
            return
        mean = np.mean(self._curvatures[len(self._curvatures) // 3 :], axis=0)
        values, vectors = np.linalg.eigh(mean / np.outer(scale, scale))
        self._root = vectors / np.sqrt(np.maximum(abs(values), _FLATTEST)) / scale[:, None]
