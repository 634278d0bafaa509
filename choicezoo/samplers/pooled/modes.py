"""Finding a posterior's modes, by climbing from many starts."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm

from choicezoo.samplers.curvature import curvature
from choicezoo.samplers.density import Density, prior_draws
from choicezoo.support.progress import track

_LEAST_WEIGHT = 1e-7  # far below what matters, as a normal approximation can be far out
_BATCH = 8  # climbs that may run side by side


class Mode(NamedTuple):
    """A local maximum with its normal approximation."""

    center: np.ndarray
    chol: np.ndarray  # lower Cholesky factor of the covariance
    log_mass: float

    def distance(self, x: np.ndarray) -> float:
        return float(np.linalg.norm(np.linalg.solve(self.chol, x - self.center)))

    def attracts(self, x: np.ndarray, gradient: np.ndarray) -> bool:
        """Whether x is at this mode, or a Newton step with its curvature would land close by."""
        distance, landing = self.distance(x), x + self.chol @ (gradient @ self.chol)
        return distance < 0.5 or self.distance(landing) < distance / 3

    def is_twin(self, other: "Mode") -> bool:
        return max(self.distance(other.center), other.distance(self.center)) < 1


def spread_starts(
    graph: pm.Model, density: Density, count: int, seed: int
) -> tuple[list[np.ndarray], np.ndarray]:
    """Places to climb from, and each coordinate's spread under the prior."""
    draws = prior_draws(graph, density, max(count, 80), seed)
    low, center, high = np.nanquantile(np.clip(draws, -1e100, 1e100), [0.16, 0.5, 0.84], axis=0)
    scale = (high - low) / 2  # climbing in these units makes the data's own units irrelevant
    # Draws at every distance from the prior's centre, since a vague prior's own are all far out.
    reach = np.resize([1.0, 0.5, 1.0, 0.25, 1.0, 0.1, 0.5, 0.02], count)[:, None]
    return [density.initial, *(center + reach * (draws[:count] - center))], scale


def find_modes(graph: pm.Model, density: Density, count: int, seed: int = 0) -> list[Mode]:
    """The modes that hold any weight, heaviest first, from ``count`` starts."""
    starts, scale = spread_starts(graph, density, count, seed)
    modes: list[Mode] = []
    for x in track(_climbs(density, starts, scale, modes), len(starts), "Climbs to the modes"):
        if x is not None and not any(mode.attracts(x, density.gradient(x)) for mode in modes):
            mode = _approximate(density, x, scale)
            if not any(map(mode.is_twin, modes)):
                modes.append(mode)
    if not modes:
        raise RuntimeError(
            "The posterior density is zero at every starting point. Check the priors, and rescale "
            "any column with very large values."
        )
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode, w in zip(modes, weights(modes), strict=True) if w > _LEAST_WEIGHT]


def _climbs(
    density: Density, starts: list[np.ndarray], scale: np.ndarray, modes: list[Mode]
) -> Iterator[np.ndarray | None]:
    """Each knows the ``modes`` that were found before its batch, however many threads there are."""
    yield climb(density, starts[0], scale, modes)
    for first in range(1, len(starts), _BATCH):
        from_start = partial(climb, density, scale=scale, known=modes.copy())
        yield from density.map(from_start, starts[first : first + _BATCH])


def weights(modes: list[Mode]) -> np.ndarray:
    """Each mode's share of the posterior, by Laplace's approximation."""
    log_mass = np.array([mode.log_mass for mode in modes])
    return np.exp(log_mass - np.logaddexp.reduce(log_mass))


def climb(
    density: Density, start: np.ndarray, scale: np.ndarray, known: list[Mode]
) -> np.ndarray | None:
    """The maximum above ``start``. None if there is none, or if the climb reaches a known one."""
    from scipy.optimize import minimize  # slow to import

    last: list[np.ndarray] = []  # a point, and its gradient

    def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density(z * scale)
        last[:] = z * scale, gradient
        return min(-logp, 1e100), -gradient * scale

    def is_known() -> bool:
        return any(mode.attracts(*last) for mode in known)

    def stop_if_known(z: np.ndarray) -> None:
        if is_known():
            raise StopIteration

    if not np.isfinite(start).all() or density(start)[0] == -np.inf:
        return None
    options = {"maxcor": 30, "maxiter": 500, "ftol": 1e-11}
    result = minimize(
        cost, start / scale, jac=True, method="L-BFGS-B", callback=stop_if_known, options=options
    )
    return None if is_known() else result.x * scale


def _approximate(density: Density, x: np.ndarray, scale: np.ndarray) -> Mode:
    """The normal that has the density's curvature at x."""
    matrix = curvature(density.gradient, x, np.diag(scale), 1e-5, mapping=density.map)
    values, vectors = np.linalg.eigh(matrix)
    # Where the density is flat, or the climb ended early, be no wider than a few prior spreads.
    root = vectors / np.sqrt(np.maximum(abs(values), 0.1))
    chol = scale[:, None] * lower_root(root)
    return Mode(x, chol, density(x)[0] + np.log(np.diag(chol)).sum())


def lower_root(root: np.ndarray) -> np.ndarray:
    """The Cholesky factor of root · root'."""
    upper = np.linalg.qr(root.T, mode="r")
    return upper.T * np.sign(np.diag(upper))
