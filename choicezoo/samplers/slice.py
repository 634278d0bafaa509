"""Slice sampling (Neal, 2003) of a cheap density."""

from collections.abc import Callable, Iterator

import numpy as np
from numba.extending import register_jitable

_WIDTH = 8  # of the first bracket, in standard deviations
_HALVINGS = 6  # of the steps by which a slice's ends are sought


@register_jitable
def shrunk(low: float, high: float, refused: float) -> tuple[float, float]:
    """A bracket around the current point, 0, cut at a trial that was outside the slice."""
    return (refused, high) if refused < 0 else (low, refused)


def trials(low: float, high: float, first: float, rng: np.random.Generator) -> Iterator[float]:
    """Points of a bracket, which shrinks each time that another is asked for."""
    trial = first
    while high - low > 1e-12:
        yield trial
        low, high = shrunk(low, high, trial)
        trial = rng.uniform(low, high)


class Slice:
    """Shrinks a bracket along each axis of the covariance that tuning has seen."""

    def __init__(self, scale: np.ndarray) -> None:
        self._axes = np.diag(scale)
        self._history: list[np.ndarray] = []

    def draw(
        self,
        logp: Callable[[np.ndarray], float],
        x: np.ndarray,
        rng: np.random.Generator,
        tune: bool,
    ) -> np.ndarray:
        value = logp(x)
        for axis in self._axes:
            level = value - rng.standard_exponential()
            low = -_WIDTH * rng.random()
            high = low + _WIDTH
            for t in trials(low, high, rng.uniform(low, high), rng):
                if (trial := logp(x + t * axis)) > level:
                    x = x + t * axis
                    value = trial
                    break
        if tune:
            self._history.append(x)
            if len(self._history) % 100 == 0:
                recent = np.array(self._history[len(self._history) // 2 :])
                covariance = np.cov(recent, rowvar=False) + 0.01 * self._axes.T @ self._axes
                self._axes = np.linalg.cholesky(covariance).T
        return x


def mirrored(logp: Callable[[float], float], width: float, rng: np.random.Generator) -> float:
    """An overrelaxed step from 0, to its mirror image within a slice: Neal's section 6.

    The slice's ends are sought on a grid with a random offset. From the image, the same search
    would find the same ends, unless the image lies outside the slice, and then it is refused.
    """
    level = logp(0.0) - rng.standard_exponential()
    low = -width * rng.random()
    high = low + width
    while logp(low) > level:
        low -= width
    while logp(high) > level:
        high += width
    if high - low < 1.5 * width:  # the slice may be far narrower than that
        while width > 1e-12 and not logp(middle := (low + high) / 2) > level:
            low, high = shrunk(low, high, middle)
            width /= 2
    left, right = low, high
    for _ in range(_HALVINGS):
        width /= 2
        left += 0 if logp(left + width) > level else width
        right -= 0 if logp(right - width) > level else width
    image = left + right
    return image if low < image < high and logp(image) > level else 0.0
