"""Crossing between the modes of a mixture of two rules, by a bias that is then undone.

Once a rule has no households, its cutoffs follow their prior, and attract none. So the number n of
households that follow the first rule can have modes with a deep valley between them. Tuning leads
n back and forth over its range, and measures that valley. The chain then runs under a bias b(n) ≥ 0
that fills it, and each state is kept with probability exp(−b). What is kept has the true posterior,
whatever b is. This is umbrella sampling (Torrie and Valleau, 1977).
"""

import math
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.samplers.base import Line, Point, Step

_WALK = (20, 50)  # the least and the most tuning draws, from one end to the other
_STIFFNESS = 4
_REST = 8  # tuning draws at each end, where the other rule's cutoffs may have to be found anew
_SETTLING = 0.5  # of the tuning draws: so many more follow, in which n is free
STALL = 2000  # steps dropped in a row, after which the valley is measured again
_TRUST = 20  # visits: the most that the survey then counts for, at any position
# In log density: how deep a valley must be to matter, how far below the peak it is left, and how
# far below that another mode may lie and still be visited.
_DEEP, _LEFT, _NEGLIGIBLE = 2.0, 2.0, 15.0


class Umbrella:
    """What is known of the posterior of n, and the ``bias`` (H + 1,) in force, if any."""

    def __init__(self, households: int) -> None:
        shares = (np.arange(households + 1) + 0.5) / (households + 1)
        #: Each n on a scale whose unit is about one binomial standard deviation.
        self.positions = 2 * math.sqrt(households + 1) * np.arcsin(np.sqrt(shares))
        self._bins = np.unique(self.positions // 1.5, return_inverse=True)[1]
        self._bins[1:] += 1  # the ends can each be left in one way only, and get their own
        self._bins[-1] += 1
        self.forget()

    def forget(self) -> None:
        self.bias: np.ndarray | None = None
        self.is_learning = False
        self._sums = np.zeros((self._bins[-1] + 1, 4))  # visits, positions, flow up, flow down

    def record(self, log_odds: np.ndarray, rule: np.ndarray) -> None:
        """Each household's unbiased odds of the first rule tell how readily n rises and falls."""
        count, is_first = rule.sum(), rule == 1
        chances = np.exp(np.minimum(np.where(is_first, -log_odds, log_odds), 0))
        flows = chances[~is_first].sum(), chances[is_first].sum()
        self._sums[self._bins[count]] += 1, self.positions[count], *flows

    def doubt(self) -> None:
        """Let later visits outweigh those so far. While n is led, the cutoffs lag behind it."""
        self._sums *= _TRUST / np.maximum(self._sums[:, :1], _TRUST)

    def accepts(self, old: int, new: int, rng: np.random.Generator) -> bool:
        """Metropolis's test, for a move that would be exact without the bias."""
        return self.bias is None or self.bias[old] - self.bias[new] < rng.standard_exponential()

    def keeps(self, count: int, rng: np.random.Generator) -> bool:
        return self.bias is None or self.bias[count] <= rng.standard_exponential()

    def steer(self, position: float) -> None:
        self.bias = -_STIFFNESS * (self.positions - position) ** 2 / 2

    def log_density(self) -> np.ndarray:
        """(H + 1,), per unit of ``positions``, with its peak at 0, and −inf where n has never been.

        By detailed balance, p(n + 1) / p(n) is the flow up from n over that down from n + 1.
        """
        (seen,) = np.nonzero(self._sums[:, 0])
        means = self._sums[seen, 1:] / self._sums[seen, :1]
        flows = []
        for column, barred in ((1, self._bins[-1]), (2, 0)):
            known = means[(seen != barred) | (len(seen) == 1)]
            flows.append(np.interp(self.positions, known[:, 0], np.log(known[:, column] + 1e-3)))
        logs = np.cumsum([0, *(flows[0][:-1] - flows[1][1:])]) - np.log(np.gradient(self.positions))
        logs[(self._bins < seen[0]) | (self._bins > seen[-1])] = -np.inf
        return logs - logs.max()

    def fill(self) -> None:
        """Raise the valleys, and the lesser modes beyond them, to a little below the peak."""
        logs = self.log_density()
        rim = np.minimum(np.maximum.accumulate(logs), np.maximum.accumulate(logs[::-1])[::-1])
        self.bias = None
        if ((rim > logs + _DEEP) & (rim > -_NEGLIGIBLE)).any():
            (valleys,) = np.nonzero((rim > logs) & (rim > -_NEGLIGIBLE))
            nearest = np.arange(len(logs)).clip(valleys[0] - 1, valleys[-1] + 1)
            self.bias = np.maximum(-_LEFT - logs[nearest], 0)


class UmbrellaSampling(Step):
    """Repeats a step that heeds the umbrella, until a state is kept. ``rule`` (H,) sums to n."""

    name = "umbrella_sampling"

    def __init__(self, graph: pm.Model, inner: Step, umbrella: Umbrella, rule: str) -> None:
        self._inner = inner
        self._umbrella = umbrella
        self._rule = rule
        self.stats_dtypes_shapes = inner.stats_dtypes_shapes | {"umbrella_steps": (np.int64, [])}
        super().__init__(graph, inner.names)

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        self._inner.start_chain(rng)

    def describe(self) -> list[Line]:
        about = "nothing itself, but leads the steps below across the valley between two modes"
        return [Line(type(self).__name__, (about,), ""), *self._inner.describe()]

    def reset(self) -> None:
        self._umbrella.forget()
        self._route: list[float] = []  # the positions still to steer to
        self._end = 0  # of the range, 0 or −1, to which they lead
        self._tuned = 0  # draws

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        umbrella = self._umbrella
        if self.tune:
            umbrella.is_learning = True
            if not self._route:
                self._end = -1 - self._end
                goal = umbrella.positions[self._end]
                self._route = [*self._walk(point, goal), *[goal] * _REST]
            umbrella.steer(self._route.pop(0))
        elif self._tuned:
            point = self._land(point)
        self._tuned = self._tuned + 1 if self.tune else 0
        self._inner.tune = self.tune
        steps = 0
        while True:
            point, (stats,) = self._inner.step(point)
            steps += 1
            if self.tune or umbrella.keeps(point[self._rule].sum(), self.rng):
                return point, [stats | {"umbrella_steps": steps}]
            # A valley that was taken for deeper than it is becomes a well, which would hold the
            # chain for hours. It then starts afresh, as after tuning, and keeps nothing meanwhile.
            if steps % STALL == 0:
                point = self._settle(point, STALL // 10)

    def _land(self, point: Point) -> Point:
        """End the tuning: go to a position drawn from what was measured, and roam from there."""
        umbrella = self._umbrella
        logs = umbrella.log_density() + np.log(np.gradient(umbrella.positions))
        drawn = umbrella.positions[np.argmax(logs + self.rng.gumbel(size=len(logs)))]
        for position in self._walk(point, drawn)[: self._tuned]:
            umbrella.steer(position)
            point = self._inner.step(point)[0]
        return self._settle(point, int(_SETTLING * self._tuned))

    def _settle(self, point: Point, steps: int) -> Point:
        """Let the bias follow what the chain sees for so many steps, and then fix it."""
        umbrella = self._umbrella
        umbrella.doubt()
        umbrella.fill()
        umbrella.is_learning = True
        for _ in range(steps):
            point = self._inner.step(point)[0]
            umbrella.fill()
        umbrella.is_learning = False
        return point

    def _position(self, point: Point) -> float:
        return self._umbrella.positions[point[self._rule].sum()]

    def _walk(self, point: Point, goal: float) -> list[float]:
        here, length = self._position(point), np.ptp(self._umbrella.positions)
        count = np.clip(length, *_WALK) * abs(goal - here) / length
        return list(np.linspace(here, goal, 2 + int(count)))
