"""The form in which a model states who passes a household's screens.

The likelihood, the cutoffs' draws and LOO's sums all work from that one statement. Its methods
therefore use only operators, so that they take tensors and arrays alike.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from choicezoo.data.design import Design
from choicezoo.data.screens import Cutoff
from choicezoo.rules.choice import WithinSet


class Screening(ABC):
    """``choice`` is the rule of choosing within the set."""

    def __init__(self, cutoffs: Sequence[Cutoff], choice: type[WithinSet]) -> None:
        self.cutoffs = cutoffs
        self.choice = choice
        #: One, or two if each household follows either.
        self.rules = list(dict.fromkeys(each.rule for each in cutoffs))
        #: They turn an upper bound on x into a lower bound on −x.
        self.signs = np.array([each.sign for each in cutoffs], float)

    @abstractmethod
    def attributes(self, design: Design, utility: Any) -> Any:
        """(M, N, J): the signed values that each cutoff is compared with."""

    @abstractmethod
    def passes(self, values: Any, cutoff: Any) -> Any:
        """Whether values pass a signed cutoff. A higher cutoff must never pass more."""

    @abstractmethod
    def join(self, rule: str, first: Any, second: Any) -> Any:
        """What passes two of a rule's cutoffs, from what passes each. They may be bits, too."""

    @abstractmethod
    def follow(self, is_first: Any, first: Any, second: Any) -> Any:
        """What passes, where each household follows the first of two rules or the second."""

    def needs_all(self, rule: str) -> bool:
        """Whether failing one cutoff is enough to fail the rule. If not, passing one passes it."""
        return not self.join(rule, True, False)

    def passed(self, passes: Sequence[Any], is_first: Any) -> Any:
        """(N, J): what passes the household's rule, from what passes each cutoff."""
        by_rule = []
        for rule in self.rules:
            own = [passes[m] for m, each in enumerate(self.cutoffs) if each.rule == rule]
            by_rule.append(functools.reduce(functools.partial(self.join, rule), own))
        return by_rule[0] if len(by_rule) == 1 else self.follow(is_first, *by_rule)

    def kept(self, passed: Any, design: Design, rows: Any = slice(None)) -> Any:
        """What passes and is available, with the outside option."""
        return passed & design.offered[rows] | design.available[rows] & design.is_outside

    def keeps_some(self, design: Design) -> bool:
        """Whether something is kept on every occasion, whatever the cutoffs."""
        return bool(design.has_outside and design.available[:, -1].all())

    def members(self, passed: Any, design: Design, rows: Any = slice(None)) -> Any:
        """The set: what is kept or, if nothing is, all that is available."""
        kept = self.kept(passed, design, rows)
        if self.keeps_some(design):
            return kept
        return kept | (~kept.any(axis=1, keepdims=True) & design.available[rows])

    def each_passed(self, design: Design, values: Any, cutoffs: Any) -> Any:
        """(M, N, J): which ``attributes`` pass each of the households' cutoffs (H, M)."""
        return self.passes(values, (self.signs * cutoffs)[design.household].T[:, :, None])

    def who_follows_first(self, design: Design, rule: Any) -> Any:
        """(N, 1), from each household's rule (H,). None if there is only one."""
        return None if rule is None else rule[design.household, None] > 0

    def choice_rule(
        self, design: Design, utility: Any, cutoffs: Any, rule: Any = None
    ) -> WithinSet:
        """The choice, given each household's cutoffs (H, M), and its rule (H,) if there are two."""
        passes = self.each_passed(design, self.attributes(design, utility), cutoffs)
        passed = self.passed(passes, self.who_follows_first(design, rule))
        return self.choice(utility, self.members(passed, design))
