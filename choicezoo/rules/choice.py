"""The rules in which the best alternative of a set wins, under independent errors."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pytensor.tensor as pt
from pytensor.tensor.variable import TensorConstant

from choicezoo.data.design import Design
from choicezoo.ops import sets as set_ops
from choicezoo.ops.base import Tensor
from choicezoo.ops.families import logit, manski, probit
from choicezoo.ops.families.base import BestOfSet
from choicezoo.ops.normal import LOG_SQRT_2PI
from choicezoo.ops.race import GUMBEL, NORMAL
from choicezoo.ops.rows import log_sum_exp, take_rows
from choicezoo.ops.sets import log_logistic, log_normal_cdf
from choicezoo.rules.base import Memberships, Products, Race, Rule, certain
from choicezoo.support.graphs import evaluate

_SURE = 30.0  # an index beyond which a normal error cannot change what is in the set


def choose(rule: Rule, rng: np.random.Generator) -> np.ndarray:
    """One draw from a rule: (N, J), with 1 for the alternative chosen."""
    return pick(evaluate(rule.probabilities()), rng)


def pick(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    winner = (weights / rng.standard_exponential(weights.shape)).argmax(axis=1)
    return np.eye(weights.shape[1])[winner]


def where_offered(index: Tensor, design: Design, rows: Any = slice(None)) -> Tensor:
    """A consideration index, with −inf for what is unavailable and +inf for the outside option."""
    offered = design.offered[rows]
    return index if offered.all() else pt.where(offered, index, certain(design.available[rows]))


@dataclass(frozen=True, eq=False)
class WithinSet(Rule):
    """The set is known, and the errors have one scale."""

    utility: Tensor  # (N, J)
    members: Tensor  # (N, J)

    family: ClassVar[type[BestOfSet]]
    errors: ClassVar[int]

    def products(self) -> Products:
        return Products(self.family, [self.utility], self.members)

    def race(self) -> Race:
        return Race(self.errors, self.utility, certain(self.members))

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return pt.as_tensor(self.members).astype("float64")


class Logit(WithinSet):
    family, errors = logit.Logit, GUMBEL

    def probabilities(self) -> Tensor:
        return pt.special.softmax(pt.where(self.members, self.utility, -np.inf), axis=-1)

    def own_log_weights(self) -> Tensor | None:
        """None if the set is not given, as then one alternative may change another's weight."""
        if not isinstance(self.members, np.ndarray):
            return None
        return pt.where(self.members, self.utility, -np.inf)


class PlainProbit(WithinSet):
    family, errors = probit.Probit, NORMAL

    def probabilities(self) -> Tensor:
        return self.race().probabilities()


class OverSets(Rule):
    """The set is unknown, and summed over."""

    @abstractmethod
    def given(self, known: np.ndarray, sets: Tensor) -> Self:
        """The same rule, with the set of each ``known`` occasion fixed at its row of ``sets``."""


@dataclass(frozen=True, eq=False)
class OverIndependentSets(OverSets):
    """Each alternative enters the set on its own, with a chance π that rises with its index."""

    utility: Tensor  # (N, J)
    index: Tensor  # (N, J)

    @staticmethod
    @abstractmethod
    def log_chance(x: Tensor) -> Tensor:
        """log π, from an index."""

    @abstractmethod
    def variance_over_slope(self) -> Tensor:
        """π (1 − π), over the slope of π in the index."""

    @abstractmethod
    def products(self) -> Products: ...

    @abstractmethod
    def race(self) -> Race: ...

    def given(self, known: np.ndarray, sets: Tensor) -> Self:
        return replace(self, index=pt.where(known[:, None], certain(sets), self.index))

    def probabilities(self) -> Tensor:
        return self.race().probabilities()

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        """The choice adds π (1 − π) ∂ log P(choice) / ∂π, as that is linear in each π."""
        before = set_ops.inclusion(self.log_chance, self.index)
        if choice is None:
            return before
        by_index = self.products().evaluate(choice)[2]
        after = pt.clip(before + by_index * self.variance_over_slope(), 0, 1)
        is_chosen = pt.eq(pt.as_tensor(choice)[:, None], pt.arange(after.shape[1]))
        return pt.where(is_chosen, 1.0, pt.where(pt.isinf(self.index), self.index > 0, after))

    def memberships(self) -> Memberships:
        return Memberships.independent(pt.exp(self.log_chance(self.index)))


class Manski(OverIndependentSets):
    """A logit within the set, and π = logistic(index)."""

    log_chance = staticmethod(log_logistic)

    def variance_over_slope(self) -> Tensor:
        return 1.0

    def products(self) -> Products:
        return Products(manski.Manski, [self.utility, self.index])

    def race(self) -> Race:
        return Race(GUMBEL, self.utility, self.index)


@dataclass(frozen=True, eq=False)
class Probit(OverIndependentSets):
    """A probit within the set, and π = Φ(index)."""

    error_sd: Tensor  # (J,)

    log_chance = staticmethod(log_normal_cdf)

    def variance_over_slope(self) -> Tensor:
        c = pt.clip(self.index, -_SURE, _SURE)
        return pt.exp(log_normal_cdf(c) + log_normal_cdf(-c) + c**2 / 2 + LOG_SQRT_2PI)

    def products(self) -> Products:
        scales = pt.as_tensor(self.error_sd)
        are_equal = isinstance(scales, TensorConstant) and (scales.data == 1).all()
        return Products(probit.Probit, [self.utility, self.index, *([] if are_equal else [scales])])

    def race(self) -> Race:
        return Race(NORMAL, self.utility, self.index, self.error_sd)


@dataclass(frozen=True, eq=False)
class ProbitOverListedSets(OverSets):
    """The set is one of S that are listed, and a probit chooses within it."""

    utility: Tensor  # (N, J)
    sets: Tensor  # (N, S, J)
    log_weight: Tensor  # (N, S): their log probabilities
    error_sd: Tensor  # (J,)

    def given(self, known: np.ndarray, sets: Tensor) -> Self:
        first = pt.log(pt.eq(pt.arange(self.log_weight.shape[1]), 0).astype("float64"))
        listed = pt.where(known[:, None, None], sets[:, None, :], self.sets)
        return replace(
            self, sets=listed, log_weight=pt.where(known[:, None], first, self.log_weight)
        )

    def log_probability(self, choice: Tensor) -> Tensor:
        return log_sum_exp(self._log_joint(choice))

    def probabilities(self) -> Tensor:
        return self._average(self.log_weight, self._each_set().probabilities())

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        log_weight = self.log_weight
        if choice is not None:
            log_weight = pt.special.log_softmax(self._log_joint(choice), axis=1)
        return pt.minimum(self._average(log_weight, self.sets), 1.0)

    def memberships(self) -> Memberships:
        return Memberships(pt.exp(self.log_weight), pt.as_tensor(self.sets).astype("float64"))

    def utilities(self) -> Race:
        return Race(NORMAL, self.utility, certain(pt.ones_like(self.utility)), self.error_sd)

    @property
    def _occasion(self) -> Tensor:
        """(N · S,): that of each set."""
        return pt.arange(self.log_weight.size) // self.log_weight.shape[1]

    def _each_set(self) -> Probit:
        members = pt.reshape(self.sets, (-1, self.utility.shape[1]))
        return Probit(take_rows(self.utility, self._occasion), certain(members), self.error_sd)

    def _log_joint(self, choice: Tensor) -> Tensor:
        """(N, S): of each set and the choice. The kernel skips those that do not hold it."""
        each = self._each_set()
        products = each.products()._replace(members=each.index > 0)
        within = products.evaluate(pt.as_tensor(choice)[self._occasion])[0]
        return self.log_weight + within.reshape(self.log_weight.shape)

    def _average(self, log_weight: Tensor, by_set: Tensor) -> Tensor:
        table = pt.reshape(by_set, pt.shape(self.sets))
        return pt.where(
            log_weight[..., None] > -np.inf, pt.exp(log_weight)[..., None] * table, 0
        ).sum(1)
