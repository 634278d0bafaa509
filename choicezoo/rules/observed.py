"""What a likelihood explains, as PyMC distributions. Most explain the choices alone."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Constant

from choicezoo.data.design import Design
from choicezoo.data.panel import NO_CHOICE
from choicezoo.ops.base import Tensor
from choicezoo.ops.rows import take_rows
from choicezoo.rules.base import Rule

CHOICE = "choice"


class Observed(ABC):
    """A model's outcomes on some data, at some parameters."""

    if TYPE_CHECKING:  # most have it as a field

        @property
        def outcomes(self) -> Design:
            """The design, with what the likelihood tells apart as its alternatives."""

    @abstractmethod
    def declare(self, is_pooled: bool) -> None:
        """Add them to the graph. If ``is_pooled``, like occasions have the same probabilities."""

    @abstractmethod
    def log_terms(self) -> list[Tensor]:
        """Each occasion's term (N,) of the log-likelihood, and last that of its choice alone."""


@dataclass(frozen=True, eq=False)
class Choices(Observed):
    """The column of the alternative chosen on each occasion."""

    rule: Rule
    outcomes: Design

    def declare(self, is_pooled: bool) -> None:
        rule, design = self.rule, self.outcomes

        def logp(choice: Tensor, *inputs: Tensor) -> Tensor:
            is_data = isinstance(choice, Constant) and np.array_equal(choice.data, design.choice)
            if not (is_pooled and is_data):
                return rule.on(inputs).log_probability(choice)
            # Computing like occasions once halves the work on a typical scanner panel.
            outcomes = (design.choice, design.stated, design.considered)
            turns = [design.answers.turns] if design.answers else []
            first, copy_of = design.distinct(design.terms, *outcomes, *turns)
            if len(first) > 0.8 * len(copy_of):
                return rule.on(inputs).log_probability(choice)
            distinct = rule.on([x if x.ndim == 1 else take_rows(x, first) for x in inputs])
            return take_rows(distinct.log_probability(choice[first]), copy_of)

        def draw(*inputs: Tensor) -> Tensor:
            return pm.Categorical.dist(p=rule.on(inputs[:-1]).probabilities())

        declare_choice(rule.inputs, draw, logp, design.choice)

    def log_terms(self) -> list[Tensor]:
        return [self.rule.log_probability(pt.as_tensor(self.outcomes.choice))]


def declare_choice(
    inputs: list[Tensor], draw: Callable[..., Any], logp: Callable[..., Any], chosen: np.ndarray
) -> None:
    """Add ``choice`` to the graph. In a scenario it is a free variable."""
    observed = None if (chosen == NO_CHOICE).any() else chosen
    tensors = map(pt.as_tensor, inputs)
    pm.CustomDist(CHOICE, *tensors, dist=draw, logp=logp, observed=observed, dims="observation")
