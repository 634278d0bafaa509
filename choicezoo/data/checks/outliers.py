"""Values that lie so far out that they must not set a column's scale."""

import numpy as np

_GAP = 10  # an outlier is this many times as far from the median as any ordinary value
# or it is in so small a tail, with so much of the variance
_TAIL = 0.02
_TAIL_WEIGHT = 0.9


def beyond_a_gap(values: np.ndarray) -> np.ndarray:
    """Which of a column's values stand far apart from all the rest."""
    distance, usual = _distances(values)
    gaps = np.flatnonzero(usual[1:] > _GAP * usual[:-1])
    gaps = gaps[2 * (gaps + 1) > len(usual)]  # most values are ordinary
    return _further(values, distance, usual[gaps[0]] if len(gaps) else np.inf)


def tamed(values: np.ndarray) -> np.ndarray:
    """A column with its median in place of any outliers. An ordinary column is unchanged."""
    if is_dummy(values):
        return values
    values = np.where(beyond_a_gap(values), np.median(values), values)
    distance, usual = _distances(values)
    tail = int(_TAIL * len(usual))
    if tail and (usual[-tail:] ** 2).sum() > _TAIL_WEIGHT * (usual**2).sum():
        return np.where(_further(values, distance, usual[-tail - 1]), np.median(values), values)
    return values


def is_dummy(values: np.ndarray) -> np.ndarray:
    """Whether each column is either 0 or its largest value."""
    return ((values == 0) | (values == values.max(axis=0))).all(axis=0)


def _distances(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From the median: all of them, and in rising order those that are more than rounding."""
    median = np.median(values)
    distance = abs(values - median)
    return distance, np.sort(distance[distance > 1e-9 * abs(median)])


def _further(values: np.ndarray, distance: np.ndarray, limit: float) -> np.ndarray:
    """A value of the median's own order of size is never an outlier, and so 0 is none."""
    return distance > max(limit, 2 * abs(np.median(values)))
