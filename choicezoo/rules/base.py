"""What a choice rule offers. A model states its rule once, and everything else follows from it."""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops import race
from choicezoo.ops.base import Tensor
from choicezoo.ops.families import by_occasion
from choicezoo.ops.families.base import Family


class Products(NamedTuple):
    """What a rule hands the kernel of its family: see ``ops.families.base``."""

    family: type[Family]
    parts: Sequence[Tensor]  # the utilities (N, J), and then others. A vector serves all occasions.
    members: Tensor = by_occasion.ALL  # (N, J)

    def evaluate(self, choice: Tensor) -> list[Tensor]:
        """log P(choice), and its slopes in each part."""
        return by_occasion.FamilyOp(self.family).all_outputs(choice, self.members, *self.parts)


class Memberships(NamedTuple):
    """A mixture of S ways to form a set, in each of which alternatives enter independently.

    Empty sets do not count.
    """

    weight: Tensor  # (N, S)
    chance: Tensor  # (N, S, J)

    @classmethod
    def independent(cls, chance: Tensor) -> "Memberships":
        return cls(pt.ones((chance.shape[0], 1)), chance[:, None, :])


class Race(NamedTuple):
    """Alternatives enter the set and draw their errors independently: see ``ops.race``."""

    errors: int  # their kind
    utility: Tensor  # (N, J)
    index: Tensor  # (N, J)
    error_sd: Tensor = 1.0

    @property
    def _scale(self) -> Tensor:
        return pt.ones(self.utility.shape[1]) * self.error_sd

    def probabilities(self) -> Tensor:
        return race.shares([self.errors], self._scale, self.utility, self.index)

    def with_one_changed(self, new: "Race", count: Tensor) -> Tensor:
        """(J + 1, J): total shares with each alternative as in ``new``, and then with none."""
        both = pt.stack([self.utility, new.utility]), pt.stack([self.index, new.index])
        return race.one_changed([self.errors], count, self._scale, *both)


@dataclasses.dataclass(frozen=True, eq=False)
class Rule(ABC):
    """How utilities and sets turn into probabilities.

    Its fields are tensors. Vectors are shared, and the others have a row for each occasion.
    """

    @property
    def inputs(self) -> list[Tensor]:
        return list(vars(self).values())

    def on(self, inputs: Sequence[Tensor]) -> Self:
        """The same rule, with other ``inputs``."""
        return type(self)(*inputs)

    def products(self) -> Products | None:
        """If one family's kernel is its whole likelihood. Samplers then take the fast route."""
        return None

    def log_probability(self, choice: Tensor) -> Tensor:
        """(N,), of the column chosen on each occasion. A rule without ``products`` has its own."""
        products = self.products()
        assert products is not None
        return products.evaluate(choice)[0]

    @abstractmethod
    def probabilities(self) -> Tensor:
        """(N, J)."""

    @abstractmethod
    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        """(N, J): P(each alternative is in the set), also given the choice if there is one."""

    def rescaled_inclusion(self) -> Tensor:
        """The same, on a scale that reports can compare, if it has no level of its own."""
        return self.inclusion()

    def memberships(self) -> Memberships:
        return Memberships.independent(self.rescaled_inclusion())

    def chosen_and_in_set(self) -> Tensor:
        """(N, J). Only a rule with weights in place of sets has more to say."""
        return self.probabilities() * (self.inclusion() > 0)

    def shortfall(self, full: "Rule", offered: np.ndarray) -> tuple[Tensor, Tensor]:
        """(N,) each: how many are left out, and the chance that ``full`` makes another choice.

        A set does not depend on the errors of utility. So under the same errors, a choice changes
        just when the best of all the alternatives is not in the set.
        """
        missed = offered * (1 - self.inclusion())
        return missed.sum(axis=1), (missed * full.probabilities()).sum(axis=1)

    def own_log_weights(self) -> Tensor | None:
        """(N, J), if it is a logit in which no alternative changes another's weight."""
        return None

    def race(self) -> Race | None:
        return None

    def utilities(self) -> Race | None:
        """Those of a rule in which the best of a set wins. ``memberships`` has its sets."""
        return self.race()


def certain(members: Tensor) -> Tensor:
    """The consideration index of a known set: +inf inside, and −inf outside."""
    return pt.where(members, np.float64(np.inf), np.float64(-np.inf))
