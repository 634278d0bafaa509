"""Rules in which a household chooses among the brands that it has tried, or searches."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.data.tried import with_search
from choicezoo.ops.base import Tensor
from choicezoo.ops.probit import tried, tried_correlated
from choicezoo.ops.rows import take_rows
from choicezoo.rules.base import Rule, certain
from choicezoo.rules.choice import Probit
from choicezoo.rules.observed import Observed, declare_choice

_WORK = 1e6  # in squared set sizes × points, for one posterior draw of a prediction


@dataclass(frozen=True)
class TriedSet:
    """The best member wins if its utility is above 0. Outcome J is a search.

    Sets are small and brands many, so it works on the members alone, laid end to end.
    """

    members: np.ndarray  # (N, J)
    can_search: np.ndarray  # (N,)
    utility: Tensor  # (M,): the members', row by row
    errors: Tensor  # their standard deviations (J,), or their covariance (J, J)
    #: For a covariance: the simulator's points, if not its own, or each occasion's ranks.
    points: tuple[Tensor, Tensor] | None = None
    ranks: Tensor = None

    def log_probability(self, outcome: Tensor) -> Tensor:
        return self._log_probability(self._place(outcome))

    def probabilities(self) -> Tensor:
        """(N, J + 1)."""
        N = len(self.members)
        sizes = self.members.sum(axis=1)
        places = [*range(sizes.max()), tried.SEARCH]
        logs = [self._log_probability(np.full(N, place)) for place in places]
        # They sum to 1 but for the integrals' error, which this removes.
        by_place = pt.special.softmax(pt.stack(logs), axis=0)
        table = self._places
        cells = (np.maximum(table, -1) % len(places)) * N + np.arange(N)[:, None]
        values = take_rows(by_place.ravel(), cells.ravel()).reshape(table.shape)
        return values * (table != tried.IMPOSSIBLE)

    def shifted(self, seed: Tensor) -> "TriedSet":
        """With fewer points, which each seed shifts. Their error averages out over the draws."""
        sizes = self.members.sum(axis=1)
        count = 2 ** int(np.clip(np.log2(_WORK / max((sizes**2).sum(), 1)), 3, 11))
        points = tried_correlated.even_points(sizes.max(), count)
        steps = np.random.default_rng(0).random((points.shape[1], 1))
        uniform = pt.maximum((points + steps * seed) % 1, 1e-12)
        return replace(self, points=(uniform, np.full((1, count), 1 / count)))

    def correlated_inputs(self, outcome: Tensor) -> tuple[Tensor, ...]:
        """The first of those that ``tried_correlated`` takes."""
        return self._inputs(self._place(outcome))

    @property
    def _places(self) -> np.ndarray:
        """(N, J + 1): the ops' code for each outcome."""
        places = np.where(self.members, self.members.cumsum(axis=1) - 1, tried.IMPOSSIBLE)
        return np.column_stack([places, np.where(self.can_search, tried.SEARCH, tried.IMPOSSIBLE)])

    def _place(self, outcome: Tensor) -> Tensor:
        return pt.as_tensor(self._places)[np.arange(len(self.members)), outcome]

    def _inputs(self, place: Tensor) -> tuple[Tensor, ...]:
        starts = np.concatenate([[0], self.members.sum(axis=1).cumsum()])
        columns = np.nonzero(self.members)[1].copy()
        return self.utility, self.errors, columns, starts, place, self.can_search.astype(np.int64)

    def _log_probability(self, place: Tensor) -> Tensor:
        utility, errors, columns, *outcomes = self._inputs(place)
        if errors.ndim == 1:
            return tried.log_independent(utility, take_rows(errors, columns), *outcomes)
        points = self.points or tried_correlated.fixed_points(self.members.sum(axis=1).max())
        ranks = np.zeros(0) if self.ranks is None else self.ranks
        return tried_correlated.log_correlated(utility, errors, columns, *outcomes, *points, ranks)


@dataclass(frozen=True, eq=False)
class Experiential(Rule):
    """A search finds the best of the brands that are not in the set."""

    tried: TriedSet
    untried: TriedSet | Probit

    def shifted(self, seed: Tensor) -> "Experiential":
        """See ``TriedSet.shifted``. Independent errors need no simulator."""
        if not isinstance(self.untried, TriedSet):
            return self
        return Experiential(self.tried.shifted(seed), self.untried.shifted(seed))

    def log_probability(self, choice: Tensor) -> Tensor:
        (N, J) = self.tried.members.shape
        choice = pt.as_tensor(choice)
        is_member = pt.as_tensor(self.tried.members)[np.arange(N), choice]
        found = self.untried.log_probability(pt.where(is_member, J, choice))
        stage = self.tried.log_probability(pt.where(is_member, choice, J))
        return stage + pt.where(is_member, 0.0, found)

    def probabilities(self) -> Tensor:
        J = self.tried.members.shape[1]
        first = self.tried.probabilities()
        return first[:, :J] + first[:, J:] * self.untried.probabilities()[:, :J]

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return pt.as_tensor(self.tried.members.astype(float))


def best_of(brands: np.ndarray, utility: Tensor, errors: Tensor) -> TriedSet | Probit:
    """The best of some brands wins, whatever its sign. brands, utility: (N, J)."""
    brands = brands.copy()
    brands[~brands.any(axis=1), 0] = True  # a stand-in, where there is nothing to find
    if errors.ndim == 1:
        return Probit(utility, certain(brands), errors)
    return TriedSet(brands, np.zeros(len(brands), bool), utility[brands], errors)


@dataclass(frozen=True, eq=False)
class ChoiceOrSearch(Observed):
    """``choice`` is the column of a member, or J for a search, whatever brand that found."""

    rule: TriedSet
    forecast: Callable[[], Experiential]
    design: Design

    @property
    def outcomes(self) -> Design:
        return with_search(self.design)

    def declare(self, is_pooled: bool) -> None:
        def given(utility: Tensor, errors: Tensor, *_: Any) -> TriedSet:
            return replace(self.rule, utility=utility, errors=errors)

        declare_choice(
            [self.rule.utility, self.rule.errors],
            lambda *inputs: pm.Categorical.dist(p=given(*inputs).probabilities()),
            lambda outcome, *inputs: given(*inputs).log_probability(outcome),
            self.outcomes.choice,
        )

    def log_terms(self) -> list[Tensor]:
        fitted = self.rule.log_probability(self.outcomes.choice)
        found = self.forecast().log_probability(self.design.choice)
        return [fitted, pt.where(self.outcomes.choice == self.design.choice, fitted, found)]
