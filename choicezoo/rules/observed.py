"""What a likelihood explains, as PyMC distributions. Most explain the choices alone."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.data.panel import NO_CHOICE
from choicezoo.ops.base import Tensor
from choicezoo.ops.rows import take_rows
from choicezoo.rules.choice import Rule

CHOICE = "choice"


class Observed(Protocol):
    """A model's outcomes on some data, at some parameters."""

    @property
    def outcomes(self) -> Design:
        """The design, with what the likelihood tells apart as its alternatives."""

    def declare(self, is_pooled: bool) -> None:
        """Add them to the graph. If ``is_pooled``, like occasions have the same probabilities."""

    def log_terms(self) -> list[Tensor]:
        """Each occasion's term (N,) of the log-likelihood, and last that of its choice alone."""


class Choices(NamedTuple):
    """The column of the alternative chosen on each occasion."""

    rule: Rule
    outcomes: Design

    def declare(self, is_pooled: bool) -> None:
        kind: Any = type(self.rule)
        design = self.outcomes

        def logp(choice: Tensor, *inputs: Tensor) -> Tensor:
            if not (is_pooled and np.array_equal(getattr(choice, "data", ()), design.choice)):
                return kind(*inputs).log_probability(choice)
            # Computing like occasions once halves the work on a typical scanner panel.
            outcomes = (design.choice, design.stated, design.considered)
            first, copy_of = design.distinct(design.terms, *outcomes)
            if len(first) > 0.8 * len(copy_of):
                return kind(*inputs).log_probability(choice)
            distinct = kind(*(x if x.ndim == 1 else take_rows(x, first) for x in inputs))
            return take_rows(distinct.log_probability(choice[first]), copy_of)

        def draw(*inputs: Tensor) -> Tensor:
            return pm.Categorical.dist(p=kind(*inputs[:-1]).probabilities())

        declare_choice(list(self.rule), draw, logp, design.choice)

    def log_terms(self) -> list[Tensor]:
        return [self.rule.log_probability(pt.as_tensor(self.outcomes.choice))]


def declare_choice(
    inputs: list[Tensor], draw: Callable[..., Any], logp: Callable[..., Any], chosen: np.ndarray
) -> None:
    """Add ``choice`` to the graph. In a scenario it is a free variable."""
    observed = None if (chosen == NO_CHOICE).any() else chosen
    tensors = map(pt.as_tensor, inputs)
    pm.CustomDist(CHOICE, *tensors, dist=draw, logp=logp, observed=observed, dims="observation")
