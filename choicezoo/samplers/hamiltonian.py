"""One Hamiltonian move for each of B independent targets in K dimensions."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from choicezoo.ops.jit import kernel


class State(NamedTuple):
    x: np.ndarray  # (B, K)
    logp: np.ndarray  # (B,)
    gradient: np.ndarray  # (B, K)


def integrate(
    target: Callable[[np.ndarray], State],
    start: State,
    first: np.ndarray,
    root: np.ndarray,
    size: np.ndarray,
    leapfrogs: int,
) -> tuple[State, np.ndarray, np.ndarray]:
    """The end of a path from the momentum ``first``, its log Metropolis ratio and last momentum.

    first: (B, K). root: (B, K, K), with root root' the inverse of the mass matrix.
    size: (B,), of a step. A path may cross a jump or a wall, as only its end is judged.
    """
    with np.errstate(all="ignore"):  # a path that diverges ends in NaN, and is refused
        state = start
        momentum = first.copy()
        root = np.ascontiguousarray(root)
        for k in range(leapfrogs):
            _kick(momentum, state.gradient, root, size if k else size / 2)
            state = target(_drift(state.x, momentum, root, size))
        _kick(momentum, state.gradient, root, size / 2)
        gain = state.logp - start.logp + (first**2 - momentum**2).sum(axis=1) / 2
    return state, np.where(np.isnan(gain), -np.inf, gain), momentum


@kernel
def _kick(momentum: np.ndarray, gradient: np.ndarray, root: np.ndarray, size: np.ndarray) -> None:
    B, K = momentum.shape
    for b in range(B):
        for k in range(K):
            total = 0.0
            for i in range(K):
                total += gradient[b, i] * root[b, i, k]
            momentum[b, k] += size[b] * total


@kernel
def _drift(x: np.ndarray, momentum: np.ndarray, root: np.ndarray, size: np.ndarray) -> np.ndarray:
    (B, K), moved = x.shape, x.copy()
    for b in range(B):
        for i in range(K):
            total = 0.0
            for k in range(K):
                total += root[b, i, k] * momentum[b, k]
            # One household's overflow must not reach the graph, where it could spoil the others.
            if abs(x[b, i] + size[b] * total) < 1e100:
                moved[b, i] += size[b] * total
            else:
                momentum[b, i] = np.nan
    return moved


def rotation(angle: Any) -> tuple[Any, Any]:
    """The half kick and the drift of a leapfrog that is exact for a standard normal target.

    For a small angle they are the usual angle / 2 and angle. Any such pair makes a valid move.
    """
    kick = np.tan(angle / 2)
    return kick, 2 * kick / (1 + kick * kick)


def flat(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return np.concatenate([each.ravel() for each in arrays]) if arrays else np.zeros(0)


def shaped_like(arrays: Sequence[np.ndarray], vector: np.ndarray) -> list[np.ndarray]:
    """The way back from ``flat``."""
    ends = itertools.accumulate(each.size for each in arrays)
    return [vector[k - x.size : k].reshape(x.shape) for x, k in zip(arrays, ends, strict=True)]


class Adaptation(NamedTuple):
    """Nudges step sizes toward a rate of acceptance, by less with each move."""

    largest: float
    rate: float = 0.75
    delay: float = 3  # in moves, which calms the first nudges
    power: float = 0.5

    def __call__(self, size: Any, acceptance: Any, moves: float) -> Any:
        nudge = (acceptance - self.rate) * (moves + self.delay) ** -self.power
        return np.minimum(size * np.exp(nudge), self.largest)
