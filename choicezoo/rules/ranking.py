"""The logit of a task that has several answers: see ``data.answers``."""

from dataclasses import dataclass

import numpy as np

from choicezoo.data.answers import RANK, WORST, WORST_TURN
from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.ops.families.ranked import Ranked
from choicezoo.rules.base import Products, Rule
from choicezoo.rules.choice import Logit
from choicezoo.rules.mixture import Mixture
from choicezoo.support.graphs import evaluate


@dataclass(frozen=True, eq=False)
class RankedLogit(Logit):
    """Its ``log_probability`` is of all the answers, and its ``probabilities`` of the first."""

    turns: Tensor  # (N, J)

    def products(self) -> Products:
        return Products(Ranked, [self.utility, self.turns], self.members)


def answer(rule: Rule, design: Design, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A ``choice`` and ``turns``, (N, J) each, for the questions that each task had.

    Successive logits are the order of utilities with Gumbel errors. The worst has new errors. With
    segments, the rule must say which one each household is in.
    """
    assert design.answers is not None
    mixture = Mixture.of(rule, design)
    utility = evaluate(mixture.average([x.utility for x in mixture.rules if isinstance(x, Logit)]))

    def ranks(values: np.ndarray, among: np.ndarray) -> np.ndarray:
        drawn = np.where(among, values + rng.gumbel(size=values.shape), -np.inf)
        return 1 + np.argsort(np.argsort(-drawn, axis=1), axis=1)

    rank, further = ranks(utility, design.available), design.answers.counts[:, None]
    is_chosen = rank == 1
    if design.answers.kind == RANK:
        turns = rank * (~is_chosen & (rank <= 1 + further))
    elif design.answers.kind == WORST:
        turns = WORST_TURN * further * (ranks(-utility, design.available & ~is_chosen) == 1)
    else:
        turns = 2 * ((rank == 2) & is_chosen[:, -1:])
    return {"choice": is_chosen, "turns": turns}
