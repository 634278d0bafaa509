"""A curved ridge of the posterior, as a chain of normal approximations along it."""

from functools import partial

import numpy as np

from choicezoo.samplers.curvature import curvature_near_identity
from choicezoo.samplers.density import Density
from choicezoo.samplers.pooled.modes import Mode, lower_root

_MISFIT = 2  # in log density, 2.5 standard deviations out, that marks a ridge
_MOST_RIDGES = 2
_SPACING = 0.8  # between slices, in standard deviations along the ridge
_MOST_SLICES = 12  # on each side
_MOST_GRADIENTS = 20  # for a slice's curvature
_DEPTH = 6  # in log mass below the heaviest slice, at which the ridge ends


def follow_ridges(density: Density, mode: Mode) -> list[Mode]:
    """Normals that cover ``mode`` better than its own does, or none if its own is good.

    A walk sets out along each coordinate in which the posterior is least normal, and turns with the
    ridge. Each normal approximates a slice across it. On a level ridge they lie further apart.
    """
    directions = mode.chol / np.linalg.norm(mode.chol, axis=1, keepdims=True)
    peak = density(mode.center)[0]

    def misfit_along(direction: np.ndarray) -> float:
        drops = {z: peak - density(mode.center + z * mode.chol @ direction)[0] for z in (-2.5, 2.5)}
        return max(abs(drop - z * z / 2) for z, drop in drops.items())

    misfit = list(density.map(misfit_along, directions))
    chosen: list[int] = []
    for i in np.argsort(misfit)[::-1]:
        is_new = (abs(directions[chosen] @ directions[i]) < 0.5).all()
        if misfit[i] > _MISFIT and is_new and len(chosen) < min(_MOST_RIDGES, len(misfit) - 1):
            chosen.append(int(i))
    walks = density.map(partial(_walk, density, mode), directions[chosen])
    slices = [each for walk in walks for each in walk]
    return [each._replace(log_mass=each.log_mass - np.log(len(chosen))) for each in slices]


def _walk(density: Density, mode: Mode, direction: np.ndarray) -> list[Mode]:
    # Whitened so that the first axis moves the coordinate, and the others leave it alone.
    rotation = np.linalg.qr(direction[:, None], mode="complete").Q
    start = _slice(density, mode.center, mode.chol @ rotation)
    slices = [start[0]]
    for side in (-1, 1):
        current, basis = start
        for _ in range(_MOST_SLICES):
            guess = current.center + side * _SPACING * basis[:, 0]
            if density(guess)[0] == -np.inf:
                break
            current, basis = _slice(density, guess, _squared_up(basis, mode.chol))
            slices.append(current)
            if current.log_mass < max(each.log_mass for each in slices) - _DEPTH:
                break
    return slices


def _squared_up(basis: np.ndarray, chol: np.ndarray) -> np.ndarray:
    """With the later columns at right angles to the first, as the mode measures angles."""
    z = np.linalg.solve(chol, basis)
    leans = np.r_[0, z[:, 0] @ z[:, 1:]] / (z[:, 0] @ z[:, 0])
    return basis - np.outer(basis[:, 0], leans)


def _slice(density: Density, x: np.ndarray, basis: np.ndarray) -> tuple[Mode, np.ndarray]:
    """Approximate the slice through x that the later columns of ``basis`` span.

    Also returns a basis that suits the slice, whose first column points along the ridge.
    """
    from scipy.optimize import minimize  # slow to import

    across = basis[:, 1:]

    def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density(x + across @ z)
        return min(-logp, 1e100), -gradient @ across

    options = {"gtol": 0.03, "maxiter": 30}
    found = minimize(cost, np.zeros(len(x) - 1), jac=True, method="L-BFGS-B", options=options)
    x = x + across @ found.x
    logp, gradient = density(x)
    matrix = curvature_near_identity(density.gradient, x, basis, 1e-3, gradient, _MOST_GRADIENTS)
    values, vectors = np.linalg.eigh(matrix[1:, 1:])
    root = vectors / np.sqrt(np.maximum(abs(values), 0.1))
    tilt = -root @ root.T @ matrix[1:, 0]
    along = basis[:, 0] + across @ tilt
    bend = matrix[0, 0] + matrix[0, 1:] @ tilt
    stretch = np.clip(max(abs(bend), (gradient @ along) ** 2 / 4, 1e-9) ** -0.5, 0.7, 1.5)
    basis = np.column_stack([stretch * along, across @ root])
    log_mass = logp + np.linalg.slogdet(basis)[1] + np.log(_SPACING / np.sqrt(2 * np.pi))
    narrow = basis * np.r_[0.6 * _SPACING, np.ones(len(x) - 1)]
    return Mode(x, lower_root(narrow), log_mass), basis
