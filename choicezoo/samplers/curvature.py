"""A log density's curvature, by finite differences of its gradient."""

from collections.abc import Callable, Iterable

import numpy as np

_NOISE = 1e-3  # in a curvature from finite differences, as a share of its diagonal
_ROUNDING = 1e-14  # where 1 is the curvature of the population


def curvature(
    gradient: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    basis: np.ndarray,
    step: float,
    at_x: np.ndarray | None = None,
    mapping: Callable[..., Iterable[np.ndarray]] = map,
) -> np.ndarray:
    """Minus the second derivatives (..., K, K) at x (..., K), along the columns of ``basis``.

    Given the gradient ``at_x``, it takes forward differences, at half the cost of central ones.
    """

    def change(shift: np.ndarray) -> np.ndarray:
        if at_x is None:
            return (gradient(x - shift) - gradient(x + shift)) / 2
        return at_x - gradient(x + shift)

    changes = list(mapping(change, step * np.moveaxis(basis, -1, 0)))
    matrix = np.stack(changes, axis=-2) @ basis / step
    return (matrix + matrix.mT) / 2


def curvature_near_identity(
    gradient: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    basis: np.ndarray,
    step: float,
    at_x: np.ndarray,
    most: int,
) -> np.ndarray:
    """``curvature``, from at ``most`` so many gradients, in a basis that nearly whitens it.

    Lanczos's method sets out along the first column, and finds the directions that are furthest
    from 1. The others are taken to be 1.
    """
    if len(x) <= most:
        return curvature(gradient, x, basis, step, at_x)
    directions: list[np.ndarray] = []
    excesses = []
    following = np.eye(len(x))[0]
    for _ in range(most):
        directions.append(np.linalg.qr(np.column_stack([*directions, following])).Q[:, -1])
        change = (at_x - gradient(x + step * basis @ directions[-1])) @ basis / step
        following = change - directions[-1]
        excesses.append(following)
    along, excess = np.array(directions), np.array(excesses)
    half = along.T @ (excess - excess @ along.T @ along / 2)
    return np.eye(len(x)) + half + half.T


def downward_curvature(
    likelihood: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    x: np.ndarray,
    scale: np.ndarray,
    reach: float,
) -> np.ndarray:
    """That of many likelihoods at x (..., K), over ``reach * scale``. Upward bends count as 0."""
    scale = np.broadcast_to(scale, x.shape)[..., None]
    value, gradient = likelihood(x)
    at_x = np.where(np.isfinite(value)[..., None], gradient, 0)

    def where_possible(near: np.ndarray) -> np.ndarray:
        near_value, slope = likelihood(near)
        return np.where(np.isfinite(value + near_value)[..., None], slope, at_x)

    found = curvature(where_possible, x, scale * np.eye(x.shape[-1]), reach, at_x)
    return _without_upward_bends(np.nan_to_num(found, posinf=0, neginf=0)) / (scale * scale.mT)


def _without_upward_bends(matrices: np.ndarray) -> np.ndarray:
    # A lift by a share of the population's curvature would be huge while a spread is almost 0.
    lifted = matrices + (_NOISE * np.abs(matrices) + _ROUNDING) * np.eye(matrices.shape[-1])
    try:
        np.linalg.cholesky(lifted)  # many times faster than the eigenvalues
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(lifted)
        return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.mT
    return lifted
