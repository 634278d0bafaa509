"""A log density's curvature, by finite differences of its gradient."""

from collections.abc import Callable

import numpy as np


def curvature(
    gradient: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    basis: np.ndarray,
    step: float,
    at_x: np.ndarray | None = None,
) -> np.ndarray:
    """Minus the second derivatives (..., K, K) at x (..., K), along the columns of ``basis``.

    Given the gradient ``at_x``, it takes forward differences, at half the cost of central ones.
    """
    shifts = step * np.moveaxis(basis, -1, 0)
    if at_x is None:
        changes = [(gradient(x - shift) - gradient(x + shift)) / 2 for shift in shifts]
    else:
        changes = [at_x - gradient(x + shift) for shift in shifts]
    matrix = np.stack(changes, axis=-2) @ basis / step
    return (matrix + matrix.mT) / 2
