"""The Hamiltonian move. Every step that follows a gradient uses this one.

It joins a target, a metric (``metrics``) and a rule for its length (``lengths``). A target in
other ``coordinates`` is just another target. In the batched case each household has a path, a step
size and a ratio of its own, and the metric says which numbers belong to whom.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from choicezoo.ops.precision import FINE, ROUGH, Precision

Numbers = Any  # one float or, in the batched case, an array with one for each household
_FAILURE = 3  # an error in energy beyond which a path has failed: it has a chance of 5% or less


class State(NamedTuple):
    """What a target gives at x."""

    x: np.ndarray
    logp: Numbers
    gradient: np.ndarray
    extra: Any = None  # whatever else the step will want of the state that it ends in


#: Between a path's ends it is asked for ``ROUGH`` slopes. Any function of x will do for those: the
#: path stays reversible, and only its ends are judged.
Target = Callable[[np.ndarray, Precision], State]


class Metric(Protocol):
    """A root W of the inverse mass matrix. Momenta are whitened, and so standard normal."""

    def kicked(self, momentum: np.ndarray, gradient: np.ndarray, by: Numbers) -> np.ndarray:
        """momentum + by W' gradient."""

    def drifted(self, x: np.ndarray, momentum: np.ndarray, by: Numbers) -> np.ndarray | None:
        """x + by W momentum. None if the path has diverged."""

    def energy(self, momentum: np.ndarray) -> Numbers:
        """Half its square."""


class Length(Protocol):
    def __call__(self, size: Numbers, rng: np.random.Generator) -> tuple[Numbers, int]:
        """A path's angle of one leapfrog, and its count of them, at a tuned step size."""


class Adaptation(NamedTuple):
    """Nudges step sizes toward a rate of acceptance, by less with each move."""

    largest: float
    rate: float = 0.75
    delay: float = 3  # in moves, which calms the first nudges
    power: float = 0.5

    def __call__(self, size: Numbers, acceptance: Numbers, moves: int) -> Numbers:
        nudge = (acceptance - self.rate) * (moves + self.delay) ** -self.power
        return np.minimum(size * np.exp(nudge), self.largest)


class Path(NamedTuple):
    end: State
    momentum: np.ndarray  # at the end
    gain: Numbers  # the log of Metropolis's ratio


class Proposal(NamedTuple):
    end: State
    gain: Numbers
    acceptance: Numbers  # the chance of the first attempt, by which the step size is tuned
    angle: Numbers
    leapfrogs: int  # of all attempts


class Hamiltonian:
    """Proposes the end of a path, and tunes its step size. The caller accepts or refuses it.

    One step size suits the bulk of a posterior, and is far too large for a narrow arm of it. With
    further ``splits``, a path that fails is taken again with each step cut into so many parts. This
    is delayed rejection, as in Modi, Barnett and Carpenter (2024). It is not for the batched case.
    """

    def __init__(
        self, size: Numbers, adapt: Adaptation, length: Length, splits: Sequence[int] = (1,)
    ) -> None:
        self.size = size
        self.length = length
        self._adapt = adapt
        self._splits = splits
        self._tuned = 0  # moves

    def propose(
        self, target: Target, start: State, metric: Metric, rng: np.random.Generator, tune: bool
    ) -> Proposal:
        angle, leapfrogs = self.length(self.size, rng)
        momentum = rng.standard_normal(start.x.shape)
        with np.errstate(all="ignore"):  # a path that diverges ends in NaN, and is refused
            proposal = self.follow(target, start, momentum, metric, angle, leapfrogs)[0]
        if tune:
            self._tuned += 1
            self.size = self._adapt(self.size, proposal.acceptance, self._tuned)
        return proposal

    def follow(
        self,
        target: Target,
        start: State,
        momentum: np.ndarray,
        metric: Metric,
        angle: Numbers,
        leapfrogs: int,
    ) -> tuple[Proposal, np.ndarray]:
        """The proposal from a given momentum, and the momentum at its end."""
        counts = []

        def attempt(state: State, momentum: np.ndarray, split: int) -> Path:
            counts.append(leapfrogs * split)
            between = ROUGH if split == 1 else FINE  # rough slopes may be why it failed
            return integrate(target, state, momentum, metric, angle / split, counts[-1], between)

        path = attempt(start, momentum, 1)
        acceptance = np.exp(np.minimum(path.gain, 0))
        if len(self._splits) > 1 and not abs(path.gain) < _FAILURE:
            path = self._refined(attempt, start, momentum)
        return Proposal(path.end, path.gain, acceptance, angle, sum(counts)), path.momentum

    def _refined(self, attempt: Callable[..., Path], start: State, momentum: np.ndarray) -> Path:
        for count, split in enumerate(self._splits[1:], 1):
            if abs((path := attempt(start, momentum, split)).gain) < _FAILURE:
                if _all_fail(attempt, path, self._splits[:count]):
                    return path
                break
        return Path(start, momentum, -np.inf)


def _all_fail(attempt: Callable[..., Path], path: Path, splits: Sequence[int]) -> bool:
    """On the way back. The move is reversible only if that would come to the same split."""
    return not any(abs(attempt(path.end, -path.momentum, k).gain) < _FAILURE for k in splits)


def integrate(
    target: Target,
    start: State,
    momentum: np.ndarray,
    metric: Metric,
    angle: Numbers,
    leapfrogs: int,
    between: Precision = ROUGH,
) -> Path:
    """A path may cross a jump or a wall, as only its end is judged."""
    kick, drift = rotation(angle)
    state, energy = start, metric.energy(momentum)
    for k in range(leapfrogs):
        momentum = metric.kicked(momentum, state.gradient, 2 * kick if k else kick)
        if (x := metric.drifted(state.x, momentum, drift)) is None:
            return Path(start, momentum, -np.inf)
        state = target(x, between if k < leapfrogs - 1 else FINE)
    momentum = metric.kicked(momentum, state.gradient, kick)
    gain = state.logp - start.logp + energy - metric.energy(momentum)
    return Path(state, momentum, np.fmax(gain, -np.inf))


def rotation(angle: Numbers) -> tuple[Numbers, Numbers]:
    """The half kick and the drift of a leapfrog that is exact for a standard normal target.

    For a small angle they are the usual angle / 2 and angle. Any such pair makes a valid move.
    """
    kick = np.tan(angle / 2)
    return kick, 2 * kick / (1 + kick * kick)


def accepts(gain: Numbers, rng: np.random.Generator) -> Any:
    """Metropolis's test."""
    return gain > -rng.standard_exponential(np.shape(gain) or None)
