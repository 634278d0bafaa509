"""One Hamiltonian move for each of B independent targets in K dimensions."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class State(NamedTuple):
    x: np.ndarray  # (B, K)
    logp: np.ndarray  # (B,)
    gradient: np.ndarray  # (B, K)


def move(
    target: Callable[[np.ndarray], State],
    start: State,
    root: np.ndarray,
    size: np.ndarray,
    leapfrogs: int,
    rng: np.random.Generator,
) -> tuple[State, np.ndarray]:
    """The new state, and each target's probability of accepting.

    root: (B, K, K), with root root' the inverse of the mass matrix. size: (B,), of a step.
    A path may cross a jump or a wall in the density, as only its end is judged.
    """

    def pull(state: State) -> np.ndarray:
        return size[:, None] * (state.gradient[:, None, :] @ root)[:, 0]

    with np.errstate(all="ignore"):  # a path that diverges ends in NaN, and is refused
        first = rng.standard_normal(start.x.shape)
        state, momentum = start, first + pull(start) / 2
        for left in range(leapfrogs, 0, -1):
            x = state.x + size[:, None] * (root @ momentum[:, :, None])[:, :, 0]
            # One household's overflow must not reach the graph, where it could spoil the others.
            lost = ~(abs(x).max(axis=1) < 1e100)
            x[lost], momentum[lost] = start.x[lost], np.nan
            state = target(x)
            momentum += pull(state) / (2 if left == 1 else 1)
        gain = state.logp - start.logp + (first**2 - momentum**2).sum(axis=1) / 2
        acceptance = np.where(np.isnan(gain), 0, np.exp(np.minimum(gain, 0)))
    refused = rng.random(len(gain)) >= acceptance
    for new, old in zip(state, start, strict=True):
        new[refused] = old[refused]
    return state, acceptance


def adapt(size: np.ndarray, acceptance: np.ndarray, moves: int, most: float) -> np.ndarray:
    """Step sizes nudged toward three moves accepted in four."""
    return np.minimum(size * np.exp((acceptance - 0.75) * (moves + 3) ** -0.5), most)
