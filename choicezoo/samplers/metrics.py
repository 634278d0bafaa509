"""The metric of a Hamiltonian move of one vector, and the two ways to learn it.

A target that changes from one move to the next, as a conditional does, has its curvature measured.
One that stays as it is has draws to learn from.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from choicezoo.ops.precision import FINE
from choicezoo.samplers.curvature import curvature
from choicezoo.samplers.hamiltonian import State, Target

_FLATTEST = (
    0.004  # the least curvature, where each coordinate's is about 1: a ridge 16 times as long
)
_MOST_MEASURED = 400  # coordinates, each of which costs a gradient when the curvature is measured
_REACH = 0.02  # of a finite difference, in standard deviations: well above single precision's noise
_ARRIVED = 20  # moves, after which a chain is near enough to the posterior to measure it
_FURTHEST = 1e100  # beyond it, squares overflow


class Dense(NamedTuple):
    """root root' is the inverse mass matrix of the first coordinates. Others have a mass of 1."""

    root: np.ndarray

    def kicked(self, momentum: np.ndarray, gradient: np.ndarray, by: float) -> np.ndarray:
        return momentum + by * _times(self.root.T, gradient)

    def drifted(self, x: np.ndarray, momentum: np.ndarray, by: float) -> np.ndarray | None:
        x = x + by * _times(self.root, momentum)
        return x if abs(x).max() < _FURTHEST else None

    def energy(self, momentum: np.ndarray) -> float:
        return momentum @ momentum / 2


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    if len(matrix) == len(vector):
        return matrix @ vector
    return np.concatenate([matrix @ vector[: len(matrix)], vector[len(matrix) :]])


class FromCurvature:
    """At first the mass matrix is the covariance of the gradients, which estimates the curvature.

    Later it is measured by finite differences, which find the ridges that a few gradients miss.
    """

    metric: Dense

    def __init__(self) -> None:
        self._next_refit = 1
        self._gradients: list[np.ndarray] = []
        self._curvatures: list[np.ndarray] = []

    def at(self, target: Target, state: State, count: int, tune: bool) -> Dense:
        """For the first ``count`` coordinates. A tuning chain learns from the state."""
        if tune or not self._gradients:

            def slope(x: np.ndarray) -> np.ndarray:
                return target(np.concatenate([x, state.x[count:]]), FINE).gradient[:count]

            with np.errstate(all="ignore"):
                self._learn(slope, state.x[:count], state.gradient[:count].copy())
        return self.metric

    def _learn(self, slope: Callable, x: np.ndarray, gradient: np.ndarray) -> None:
        self._gradients.append(gradient)
        if len(self._gradients) < self._next_refit:
            return
        self._next_refit = math.ceil(1.4 * self._next_refit)
        recent = np.nan_to_num(self._gradients[len(self._gradients) // 3 :], posinf=0, neginf=0)
        if len(recent) > 5:  # their mean tells how far off the mode is, and not how narrow
            recent -= recent.mean(axis=0)
        scale = np.sqrt((recent**2).mean(axis=0))
        scale[scale == 0] = 1
        mass = second_moment(recent / scale, belief=len(scale) / 2)
        root = np.linalg.inv(np.linalg.cholesky(mass)).T
        if len(x) <= _MOST_MEASURED and len(self._gradients) > _ARRIVED:
            matrix = curvature(slope, x, np.diag(1 / scale), _REACH, gradient)
            self._curvatures += [matrix * np.outer(scale, scale)] * bool(np.isfinite(matrix).all())
        if self._curvatures:
            mean = np.mean(self._curvatures[len(self._curvatures) // 3 :], axis=0)
            values, vectors = np.linalg.eigh(mean / np.outer(scale, scale))
            root = vectors / np.sqrt(np.maximum(abs(values), _FLATTEST))
        self.metric = Dense(root / scale[:, None])


def from_draws(
    guess: np.ndarray, gaps: np.ndarray, belief: float, gradients: np.ndarray | None = None
) -> np.ndarray:
    """A root of the covariance of some ``gaps`` from their mean. A ``guess`` counts as ``belief``.

    The draws' covariance suits a posterior's wide parts, and that of their ``gradients`` the narrow
    ones. Given both, it takes their geometric mean, as nutpie does. Else the root is triangular.
    """
    wide = guess @ np.linalg.cholesky(second_moment(np.linalg.solve(guess, gaps.T).T, belief))
    if gradients is None:
        return wide
    relative = np.linalg.solve(guess, wide)
    narrow = relative.T @ second_moment(gradients @ guess, belief) @ relative
    values, vectors = np.linalg.eigh(narrow)
    return wide @ vectors * values**-0.25


def second_moment(rows: np.ndarray, belief: float) -> np.ndarray:
    """Drawn toward the identity, which counts as so many rows."""
    return (rows.T @ rows + belief * np.eye(rows.shape[1])) / (len(rows) + belief)
