"""Consideration sets as random variables, and the likelihood of data that state some."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.ops.probit.ghk import log_orthant
from choicezoo.ops.probit.set_draws import draw_sets
from choicezoo.ops.rows import take_rows
from choicezoo.ops.sets import log_logistic, log_nonempty, log_normal_cdf
from choicezoo.rules.base import Rule
from choicezoo.rules.choice import OverSets, choose
from choicezoo.rules.observed import Choices, Observed
from choicezoo.support.graphs import evaluate

STATED, DRAWN = "considered", "consideration_set"


@dataclass(frozen=True, eq=False)
class ProbitSets:
    """An alternative is in the set if index + ε > 0, with normal ε. No set is empty."""

    index: Tensor  # (N, J)
    chol: Tensor = None  # of the correlations of ε, if it has any

    log_chance = staticmethod(log_normal_cdf)

    def log_probability(self, sets: Tensor) -> Tensor:
        log_empty = self._log_pattern(pt.zeros(self.index.shape, dtype="int8"))
        conditional = self._log_pattern(sets) - log_nonempty(self.log_chance(self.index), log_empty)
        return pt.where(pt.any(sets, axis=-1), conditional, -np.inf)

    def draw(self, seed: Tensor) -> Tensor:
        chol = pt.eye(self.index.shape[1]) if self.chol is None else self.chol
        return draw_sets(self.index, chol, seed)

    def _log_pattern(self, sets: Tensor) -> Tensor:
        """If the empty set could be drawn too."""
        if self.chol is None:
            return self.log_chance(pt.where(sets, self.index, -self.index)).sum(axis=-1)
        return log_orthant(self.index, self.chol, sets[:, None, :])[:, 0]


class LogisticSets(ProbitSets):
    """The same, with independent logistic ε."""

    log_chance = staticmethod(log_logistic)

    def draw(self, seed: Tensor) -> Tensor:
        normal_index = -np.sqrt(2) * pt.erfcinv(2 * pt.sigmoid(pt.maximum(self.index, -600)))
        return ProbitSets(pt.where(self.index > -np.inf, normal_index, -np.inf)).draw(seed)


@dataclass(frozen=True, eq=False)
class SetsAndChoices(Observed):
    """The sets that are stated, any that are to be drawn, and the choices given them."""

    outcomes: Design
    sets: ProbitSets
    given_sets: Callable[[Tensor], Rule]  # the choice, if every set is known
    summed: Callable[[], OverSets]  # and if none is. It can be costly, so it is built on demand.
    draws_sets: bool = False  # whether those that are not stated are variables of the graph

    def declare(self, is_pooled: bool) -> None:
        design = self.outcomes
        known = design.stated | self.draws_sets
        sets = pt.zeros(design.available.shape, dtype="int8")
        for name, rows, observed in (
            (STATED, design.stated, design.considered[design.stated].astype("int8")),
            (DRAWN, known & ~design.stated, None),
        ):
            if rows.any():
                sets = sets[np.flatnonzero(rows)].set(self._declare_sets(name, rows, observed))
        if known.all():
            rule: Rule = self.given_sets(sets)
        else:
            rule = self.summed().given(known, sets) if known.any() else self.summed()
        Choices(rule, design).declare(is_pooled and not self.draws_sets)

    def log_terms(self) -> list[Tensor]:
        design = self.outcomes
        rule = self.summed()
        (alone,) = Choices(rule, design).log_terms()
        if not design.stated.any():
            return [alone]
        stated = pt.as_tensor(design.considered[design.stated].astype("int8"))
        of_sets = self._sets_on(design.stated).log_probability(stated)
        (given,) = Choices(rule.given(design.stated, design.considered), design).log_terms()
        return [given[np.flatnonzero(design.stated)].inc(of_sets), alone]

    def simulate(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        sets = evaluate(self.sets.draw(rng.integers(2**31, size=1)))
        return {"considered": sets, "choice": choose(self.given_sets(sets), rng)}

    def _sets_on(self, rows: np.ndarray) -> ProbitSets:
        if rows.all():
            return self.sets
        index = take_rows(self.sets.index, np.flatnonzero(rows))
        shape = (rows.sum(), len(self.outcomes.alternatives))
        return replace(self.sets, index=pt.specify_shape(index, shape))

    def _declare_sets(self, name: str, rows: np.ndarray, observed: np.ndarray | None) -> Tensor:
        """Rows of 0 and 1."""
        dim = "observation" if rows.all() else f"{name}_observation"
        pm.modelcontext(None).add_coord(dim, np.flatnonzero(rows).tolist())
        kind = type(self.sets)
        inputs = [each for each in vars(self._sets_on(rows)).values() if each is not None]

        def draw(*inputs_and_size: Tensor) -> Tensor:
            seed = pm.DiscreteUniform.dist(0, 2**31 - 1, shape=1)
            return kind(*inputs_and_size[:-1]).draw(seed).astype("int8")

        return pm.CustomDist(
            name,
            *inputs,
            dist=draw,
            logp=lambda sets, *inputs: kind(*inputs).log_probability(sets),
            support_point=lambda rv, size, index, *_: (index > -np.inf).astype("int8"),
            signature="(n,j)->(n,j)" if len(inputs) == 1 else "(n,j),(j,j)->(n,j)",
            observed=observed,
            dims=(dim, "alternative"),
        )
