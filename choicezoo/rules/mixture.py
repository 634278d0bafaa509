"""A choice rule for each segment, with the households' segments integrated out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.ops.rows import log_sum_exp, take_rows
from choicezoo.rules.base import Rule
from choicezoo.rules.observed import Observed, declare_choice


@dataclass(frozen=True, eq=False)
class Mixture(Rule):
    """One of S rules applies."""

    rules: Sequence[Rule]
    weight: Tensor  # (N, S): P(segment), given the household's earlier choices
    membership: Tensor  # (H, S): given all of them

    @classmethod
    def of(cls, rule: Rule, design: Design) -> "Mixture":
        """Any rule, if need be as a single segment."""
        if isinstance(rule, cls):
            return rule
        return cls([rule], pt.ones((len(design.choice), 1)), pt.ones((len(design.households), 1)))

    def log_probability(self, choice: Tensor) -> Tensor:
        return pt.logsumexp(pt.log(self.weight) + log_probabilities(self.rules, choice), axis=1)

    def probabilities(self) -> Tensor:
        return self.average([rule.probabilities() for rule in self.rules])

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return self.average([rule.inclusion(choice) for rule in self.rules])

    def rescaled_inclusion(self) -> Tensor:
        return self.average([rule.rescaled_inclusion() for rule in self.rules])

    def chosen_and_in_set(self) -> Tensor:
        return self.average([rule.chosen_and_in_set() for rule in self.rules])

    def average(self, tables: Sequence[Tensor]) -> Tensor:
        return sum(self.weight[:, s, None] * table for s, table in enumerate(tables))


def log_probabilities(rules: Sequence[Rule], choice: Tensor) -> Tensor:
    """(N, S)."""
    return pt.stack([rule.log_probability(choice) for rule in rules], axis=1)


def _running_totals(terms: Tensor) -> Tensor:
    """(M + 1, S), from 0."""
    return pt.concatenate([pt.zeros((1, terms.shape[1])), pt.cumsum(terms, axis=0)])


def mix(rules: Callable[[Design], Sequence[Rule]], share: Tensor, design: Design) -> Mixture:
    """Weigh the segments by their ``share``, (S,) or (H, S), and by the design's known choices."""
    prior = np.ones((len(design.households), 1)) * share
    if (known_choices := design.known_choices) is None:
        return Mixture(rules(design), take_rows(prior, design.household), prior)
    terms = pt.concatenate([log_probabilities(rules(x), x.choice) for x in known_choices.designs])
    totals = _running_totals(take_rows(terms, known_choices.order))
    start = pt.log(prior) - take_rows(totals, known_choices.start)
    before = take_rows(start, design.household) + take_rows(totals, known_choices.stop)
    after = start + take_rows(totals, known_choices.end)
    return Mixture(rules(design), *(pt.special.softmax(x, axis=1) for x in (before, after)))


@dataclass(frozen=True, eq=False)
class Sequences(Observed):
    """Each household's choices, all from its one segment."""

    rules: Callable[[Design], Sequence[Rule]]
    share: Tensor  # (S,)
    outcomes: Design

    def declare(self, is_pooled: bool) -> None:
        """Each occasion's term is conditional on the household's earlier choices."""
        design = self.outcomes
        rules = self.rules(design)
        size = len(rules[0].inputs)
        first = design.edges[design.household]

        def unpack(inputs: Sequence[Tensor]) -> list[Rule]:
            return [each.on(inputs[size * s : size * (s + 1)]) for s, each in enumerate(rules)]

        def logp(choice: Tensor, share: Tensor, *inputs: Tensor) -> Tensor:
            totals = _running_totals(log_probabilities(unpack(inputs), choice))
            so_far = log_sum_exp(pt.log(share) + totals[1:] - take_rows(totals, first))
            is_later = first[1:] < np.arange(1, len(first))
            return so_far - pt.concatenate([[0.0], is_later * so_far[:-1]])

        def draw(share: Tensor, *inputs: Tensor) -> Tensor:
            segment = pm.Categorical.dist(p=share, size=len(design.households))[design.household]
            tables = pt.stack([rule.probabilities() for rule in unpack(inputs)])
            return pm.Categorical.dist(p=tables[segment, np.arange(len(first))])

        inputs = [self.share, *(x for rule in rules for x in rule.inputs)]
        declare_choice(inputs, draw, logp, design.choice)

    def log_terms(self) -> list[Tensor]:
        """The household's likelihood with the occasion, over that without it."""
        design = self.outcomes
        terms = log_probabilities(self.rules(design), pt.as_tensor(design.choice))
        return [-pt.logsumexp(pt.log(self.membership())[design.household] - terms, axis=1)]

    def membership(self) -> Tensor:
        """(H, S), given all of each household's choices."""
        return mix(self.rules, self.share, self.outcomes.with_own_choices_known()).membership


def segment_means(design: Design, quantity: Callable[[Rule], Tensor], rule: Rule) -> Tensor:
    """(K, S): the mean of an (N, K) quantity over each segment's occasions."""
    mixture = Mixture.of(rule, design)
    weights = mixture.membership[design.household] * design.importance[:, None]
    sums = [weights[:, s] @ quantity(each) for s, each in enumerate(mixture.rules)]
    return pt.stack(sums, axis=1) / weights.sum(axis=0)
