"""Pareto smoothing of importance weights: Vehtari, Simpson, Gelman, Yao and Gabry (2024).

ArviZ does the same for one occasion at a time, which takes most of LOO's time on a conjoint study.
"""

import numpy as np
from scipy import special

_PRIOR_SHAPE, _PRIOR_DRAWS = 0.5, 10  # toward which the paper shrinks k, and how strongly
_FLAT = 1e-3  # the range of log weights within which a tail is none


def smooth(log_weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row of (N, draw) with its largest weights smoothed, up to a factor, and Pareto k (N,).

    Where many draws share the largest weight, as for a certain choice, there is no tail, and k is
    0. Where the tail cannot be fitted, k is infinite. Both kinds of row keep their weights.
    """
    count = log_weights.shape[1]
    size = int(min(count / 5, 3 * np.sqrt(count)))
    result = log_weights - log_weights.max(axis=1, keepdims=True)
    rows = np.arange(len(result))[:, None]
    places = np.argpartition(result, -size - 1, axis=1)[:, -size - 1 :]
    places = places[rows, np.argsort(result[rows, places], axis=1)]
    floor, tail = np.split(np.exp(result[rows, places]), [1], axis=1)

    with np.errstate(all="ignore"):
        shape, scale = _fit(tail - floor)
        quantiles = scale * special.boxcox(size / np.arange(size - 0.5, 0, -1), shape)
        smoothed = np.minimum(np.log(floor + quantiles), 0)
    has_tail = tail[:, 0] < np.exp(-_FLAT)
    is_fitted = has_tail & np.isfinite(shape + scale)[:, 0]
    result[rows[is_fitted], places[is_fitted, 1:]] = smoothed[is_fitted]
    return result, np.select([is_fitted, has_tail], [shape[:, 0], np.inf], 0.0)


def _fit(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A generalized Pareto's shape and scale (N, 1) for each sorted row.

    Zhang and Stephens (2009) average −shape / scale over a grid, by its profile likelihood.
    """
    n = excess.shape[1]
    points = 30 + int(np.sqrt(n))
    quartile = excess[:, [int(n / 4 - 0.5)]]
    quartile[quartile <= excess[:, :1]] = np.nan  # too few distinct draws
    grid = 1 / excess[:, -1:] + (1 - np.sqrt(points / np.arange(0.5, points))) / (3 * quartile)

    def shape_at(ratio: np.ndarray) -> np.ndarray:
        return np.log1p(-ratio[:, None] * excess).mean(axis=1, keepdims=True)

    shapes = np.hstack([shape_at(each) for each in grid.T])
    weights = special.softmax(n * (np.log(-grid / shapes) - shapes), axis=1)
    ratio = (weights * grid).sum(axis=1)
    shape = shape_at(ratio)
    return (n * shape + _PRIOR_DRAWS * _PRIOR_SHAPE) / (n + _PRIOR_DRAWS), -shape / ratio[:, None]
