"""Choice rules: how utilities and sets turn into probabilities.

A model states its rule once. Its likelihood, its predictions and its simulations all follow.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.ops import blocks, within_set
from choicezoo.ops.base import Tensor
from choicezoo.ops.logit import log_logit
from choicezoo.ops.probit.equal import log_equal_probit
from choicezoo.ops.probit.general import inclusion, log_probit, probit
from choicezoo.ops.probit.over_sets import log_over_sets
from choicezoo.ops.probit.plain import log_plain_probit
from choicezoo.ops.probit.plain_shares import plain_shares
from choicezoo.ops.race import one_changed
from choicezoo.support.graphs import evaluate


class Rule(Protocol):
    """A tuple of tensors. Vectors are shared, and the others have a row per occasion."""

    def __iter__(self) -> Iterator[Tensor]: ...

    def log_probability(self, choice: Tensor) -> Tensor:
        """(N,), of the column chosen on each occasion."""

    def probabilities(self) -> Tensor:
        """(N, J)."""

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        """(N, J): P(each alternative is in the set), also given the choice if there is one."""


class InBlocks(NamedTuple):
    """What a rule hands its kernel in ``ops.blocks``, if it has one."""

    kind: Any
    products: Tensor  # (N, C)
    members: Tensor  # (N, J)


class Memberships(NamedTuple):
    """A mixture of S ways to form a set, in each of which alternatives enter independently.

    Empty sets do not count. A rule states these if its ``inclusion`` does not say it all.
    """

    weight: Tensor  # (N, S)
    chance: Tensor  # (N, S, J)

    @classmethod
    def of(cls, rule: Any) -> "Memberships":
        has_own = hasattr(rule, "memberships")
        return rule.memberships() if has_own else cls.independent(rule.inclusion())

    @classmethod
    def independent(cls, chance: Tensor) -> "Memberships":
        return cls(pt.ones((chance.shape[0], 1)), chance[:, None, :])


class Race(NamedTuple):
    """Alternatives enter the set and draw their errors independently: see ``ops.race``."""

    errors: int  # one of ``ops.within_set``
    utility: Tensor  # (N, J)
    index: Tensor  # (N, J)
    error_sd: Tensor = 1.0

    def with_one_changed(self, new: "Race", count: Tensor) -> Tensor:
        """(J + 1, J): total shares with each alternative as in ``new``, and then with none."""
        scale = pt.ones(self.utility.shape[1]) * self.error_sd
        both = pt.stack([self.utility, new.utility]), pt.stack([self.index, new.index])
        return one_changed([self.errors], count, scale, *both)


def certain(members: Tensor) -> Tensor:
    """The consideration index of a known set: +inf inside, and −inf outside."""
    return pt.where(members, np.float64(np.inf), np.float64(-np.inf))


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


class Logit(NamedTuple):
    """The best available alternative wins, under independent Gumbel errors. Arrays are (N, J)."""

    utility: Tensor
    available: Tensor

    @staticmethod
    def errors() -> int:
        return within_set.GUMBEL

    def log_probability(self, choice: Tensor) -> Tensor:
        return log_logit(*self, choice)

    def own_log_weights(self) -> Tensor | None:
        """None if the set is not given, as then one alternative may change another's weight."""
        if not isinstance(self.available, np.ndarray):
            return None
        return pt.where(self.available, self.utility, -np.inf)

    def in_blocks(self) -> InBlocks:
        return InBlocks(blocks.Logit(), *self)

    def race(self) -> Race:
        return Race(self.errors(), self.utility, certain(self.available))

    def probabilities(self) -> Tensor:
        return pt.special.softmax(pt.where(self.available, self.utility, -np.inf), axis=-1)

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return pt.as_tensor(self.available).astype("float64")


class Probit(NamedTuple):
    """The best alternative in the set wins, under independent normal errors.

    The set comes from a mixture of S components: see ``ops.probit.general``.
    """

    utility: Tensor  # (N, J)
    error_sd: Tensor  # (J,)
    index: Tensor  # (N, S, J)
    log_weight: Tensor  # (N, S)

    @classmethod
    def independent(cls, utility: Tensor, error_sd: Tensor, index: Tensor) -> "Probit":
        """Each alternative enters the set on its own, with probability Φ(index)."""
        return cls(utility, error_sd, index[:, None, :], pt.zeros((index.shape[0], 1)))

    @classmethod
    def over_sets(
        cls, utility: Tensor, error_sd: Tensor, sets: Tensor, log_weight: Tensor
    ) -> "Probit":
        """The set is one of ``sets`` (N, S, J), with the probabilities exp(log_weight)."""
        return cls(utility, error_sd, certain(sets), log_weight)

    def given(self, known: np.ndarray, sets: Tensor) -> "Probit":
        """The same rule, with the set of each ``known`` occasion fixed at its row of ``sets``."""
        index = pt.where(known[:, None, None], certain(sets)[:, None, :], self.index)
        first = pt.log(pt.eq(pt.arange(index.shape[1]), 0).astype("float64"))
        return self._replace(
            index=index, log_weight=pt.where(known[:, None], first, self.log_weight)
        )

    def log_probability(self, choice: Tensor) -> Tensor:
        return log_probit(*self, choice)

    def probabilities(self) -> Tensor:
        return probit(*self)

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        if choice is not None:
            return log_probit.all_outputs(*self, choice)[-1]
        return inclusion(self.index, self.log_weight)

    def memberships(self) -> Memberships:
        return Memberships(pt.exp(self.log_weight), pt.erfc(-self.index / np.sqrt(2)) / 2)

    def race(self) -> Race:
        """Of a rule made by ``independent``."""
        return Race(within_set.NORMAL, self.utility, self.index[:, 0], self.error_sd)


class EqualProbit(NamedTuple):
    """``Probit.independent`` with equal error scales, whose likelihood is faster to compute."""

    utility: Tensor  # (N, J)
    index: Tensor  # (N, J)

    @property
    def _general(self) -> Probit:
        return Probit.independent(self.utility, pt.ones(self.index.shape[1]), self.index)

    def given(self, known: np.ndarray, sets: Tensor) -> "EqualProbit":
        return self._replace(index=pt.where(known[:, None], certain(sets), self.index))

    def log_probability(self, choice: Tensor) -> Tensor:
        return log_equal_probit(*self, choice)

    def in_blocks(self) -> InBlocks:
        products = pt.concatenate([self.index, self.utility], axis=1)
        return InBlocks(blocks.TwoStageProbit(), products, np.ones(self.utility.type.shape, bool))

    def probabilities(self) -> Tensor:
        return self._general.probabilities()

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return self._general.inclusion(choice)

    def memberships(self) -> Memberships:
        return self._general.memberships()

    def race(self) -> Race:
        return Race(within_set.NORMAL, *self)


class EqualProbitOverSets(Probit):
    """Made by ``over_sets``, with error scales of 1. Its likelihood is faster to compute."""

    def log_probability(self, choice: Tensor) -> Tensor:
        return log_over_sets(self.utility, self.index > 0, self.log_weight, choice)


class PlainProbit(NamedTuple):
    """A :class:`Probit` with a known set and equal error scales, which is faster to compute."""

    utility: Tensor  # (N, J)
    members: Tensor  # (N, J)

    @staticmethod
    def errors() -> int:
        return within_set.NORMAL

    def log_probability(self, choice: Tensor) -> Tensor:
        return log_plain_probit(*self, choice)

    def in_blocks(self) -> InBlocks:
        return InBlocks(blocks.Probit(), *self)

    def race(self) -> Race:
        return Race(self.errors(), self.utility, certain(self.members))

    def probabilities(self) -> Tensor:
        return plain_shares(*self)

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return pt.as_tensor(self.members).astype("float64")
