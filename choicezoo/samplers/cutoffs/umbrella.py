"""Crossing between the modes of a mixture of two rules, by a bias that is then undone.

Once a rule has no households, its cutoffs follow their prior, and attract none. So the number n of
households that follow the first rule can have modes with a deep valley between them. Tuning leads
n over its whole range, and measures that valley. The chain then runs under a bias b(n) ≥ 0 that
fills it, and each state is kept with probability exp(−b). What is kept has the true posterior,
whatever b is. This is umbrella sampling (Torrie and Valleau, 1977).
"""

import itertools
import math
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.samplers.base import Point, Step

_LONGEST_WALK = 50  # tuning draws, from one end to the other
# In log density: how deep a valley must be to matter, how far below the peak it is left, and how
# far below that another mode may lie and still be visited.
_DEEP, _LEFT, _NEGLIGIBLE = 2.0, 3.0, 15.0


class Umbrella:
    """What is known of the posterior of n, and the ``bias`` (H + 1,) in force, if any."""

    def __init__(self, households: int) -> None:
        shares = (np.arange(households + 1) + 0.5) / (households + 1)
        #: Each n on a scale whose unit is about one binomial standard deviation.
        self.places = 2 * math.sqrt(households + 1) * np.arcsin(np.sqrt(shares))
        self._bins = np.unique(self.places // 1.5, return_inverse=True)[1]
        self._bins[1:] += 1  # the ends can each be left in one way only, and get their own
        self._bins[-1] += 1
        self.forget()

    def forget(self) -> None:
        self.bias: np.ndarray | None = None
        self._sums = np.zeros((self._bins[-1] + 1, 4))  # visits, places, flow up, flow down

    def record(self, log_odds: np.ndarray, rule: np.ndarray) -> None:
        """Each household's unbiased odds of the first rule tell how readily n rises and falls."""
        count, is_first = rule.sum(), rule == 1
        chances = np.exp(np.minimum(np.where(is_first, -log_odds, log_odds), 0))
        flows = chances[~is_first].sum(), chances[is_first].sum()
        self._sums[self._bins[count]] += 1, self.places[count], *flows

    def accepts(self, old: int, new: int, rng: np.random.Generator) -> bool:
        """Metropolis's test, for a move that would be exact without the bias."""
        return self.bias is None or self.bias[old] - self.bias[new] < rng.standard_exponential()

    def keeps(self, count: int, rng: np.random.Generator) -> bool:
        return self.bias is None or self.bias[count] <= rng.standard_exponential()

    def steer(self, place: float) -> None:
        self.bias = -((self.places - place) ** 2) / 2

    def log_density(self) -> np.ndarray:
        """(H + 1,), per unit of ``places``, with its peak at 0, and −inf where n has never been.

        By detailed balance, p(n + 1) / p(n) is the flow up from n over that down from n + 1.
        """
        (seen,) = np.nonzero(self._sums[:, 0])
        means = self._sums[seen, 1:] / self._sums[seen, :1]
        flows = []
        for column, barred in ((1, self._bins[-1]), (2, 0)):
            known = means[(seen != barred) | (len(seen) == 1)]
            flows.append(np.interp(self.places, known[:, 0], np.log(known[:, column] + 1e-3)))
        logs = np.cumsum([0, *(flows[0][:-1] - flows[1][1:])]) - np.log(np.gradient(self.places))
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


class UmbrellaWalk(Step):
    """Repeats a step that heeds the umbrella, until a state is kept. ``rule`` (H,) sums to n."""

    name = "umbrella_walk"

    def __init__(self, graph: pm.Model, inner: Step, umbrella: Umbrella, rule: str) -> None:
        self._inner = inner
        self._umbrella = umbrella
        self._rule = rule
        self.stats_dtypes_shapes = inner.stats_dtypes_shapes | {"umbrella_steps": (np.int64, [])}
        super().__init__(graph, inner.names)

    def start_chain(self, rng: np.random.Generator) -> None:
        super().start_chain(rng)
        self._inner.start_chain(rng)

    def reset(self) -> None:
        self._umbrella.forget()
        self._route: list[float] = []  # the places still to steer to
        self._routes = 0  # that have been begun
        self._is_steered = False

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        umbrella = self._umbrella
        self._inner.tune = self.tune
        if self.tune:
            self._survey(umbrella.places[point[self._rule].sum()])
        elif self._is_steered:
            umbrella.bias = None  # tuning was too short
        steps = 0
        while True:
            point, (stats,) = self._inner.step(point)
            steps += 1
            if self.tune or umbrella.keeps(point[self._rule].sum(), self.rng):
                return point, [stats | {"umbrella_steps": steps}]

    def _survey(self, here: float) -> None:
        """Go to both ends and back, then to a place drawn from what was measured, and let go."""
        umbrella = self._umbrella
        places = umbrella.places
        if not self._route and self._routes == 0:
            near, far = sorted(places[[0, -1]], key=lambda end: abs(end - here))
            self._route, self._routes = self._walk(here, near, far, near), 1
        elif not self._route and self._routes == 1:
            logs = umbrella.log_density() + np.log(np.gradient(places))
            drawn = places[np.argmax(logs + self.rng.gumbel(size=len(logs)))]
            self._route, self._routes = self._walk(here, drawn), 2
        self._is_steered = bool(self._route)
        if self._is_steered:
            umbrella.steer(self._route.pop(0))
        else:
            umbrella.fill()

    def _walk(self, *stops: float) -> list[float]:
        stride = max(1.0, self._umbrella.places[-1] / _LONGEST_WALK)
        legs = itertools.pairwise(stops)
        return [x for a, b in legs for x in np.linspace(a, b, 2 + int(abs(b - a) / stride))]
