"""A logit in which the household chooses by only a part of its utility."""

from dataclasses import dataclass

import numpy as np

from choicezoo.ops.base import KernelOp, Tensor
from choicezoo.ops.race import GUMBEL
from choicezoo.rules.base import Race, Rule, certain
from choicezoo.rules.choice import Logit


@dataclass(frozen=True, eq=False)
class Ignoring(Logit):
    """``utility`` has only the attributes that it heeds."""

    whole: Tensor  # (N, J): with all of them
    ignored: Tensor  # (N, 1): the share of the attributes that it ignores

    def shortfall(self, full: Rule, offered: np.ndarray) -> tuple[Tensor, Tensor]:
        changed = 1 - _same_choice(self.probabilities(), full.probabilities())
        return self.ignored[:, 0] * offered.sum(axis=1), changed

    def utilities(self) -> Race:
        """What it ignores still counts, in what it gets."""
        unseen = (self.probabilities() * (self.whole - self.utility)).sum(axis=1, keepdims=True)
        return Race(GUMBEL, self.utility + unseen, certain(self.members))


def _chance_of_same_choice(p: np.ndarray, q: np.ndarray) -> tuple[np.ndarray]:
    """(N,), for two logits with the probabilities p and q (N, J), under the same errors.

    Both choose j with the chance 1 / Σ_k max(p_k / p_j, q_k / q_j). In the order of q / p, the
    first ratio is the larger for each k before j, and the second for the rest.
    """
    p, q = (np.maximum(each, 1e-150) for each in (p, q))
    order = np.argsort(q / p, axis=1)
    p, q = (np.take_along_axis(each, order, axis=1) for each in (p, q))
    before, rest = p.cumsum(axis=1) / p - 1, q[:, ::-1].cumsum(axis=1)[:, ::-1] / q
    return ((1 / (before + rest)).sum(axis=1),)


_same_choice = KernelOp(_chance_of_same_choice, "nj nj", "n")
