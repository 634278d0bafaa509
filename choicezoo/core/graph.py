"""A model as a PyMC graph."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Generic, TypeVar

import pymc as pm

from choicezoo.core.equations import Equations
from choicezoo.data.design import Design
from choicezoo.parameters.base import Parameter, in_order
from choicezoo.parameters.params import new_graph
from choicezoo.parameters.stage import Stage, Theta
from choicezoo.rules.observed import Observed

Stated = TypeVar("Stated", bound=Equations)
Kind = TypeVar("Kind", bound=Parameter)


def declare(
    parameters: Mapping[str, Parameter], stages: Mapping[str, Stage], design: Design
) -> tuple[pm.Model, Theta]:
    """A graph of the parameters alone."""
    theta = Theta(stages)
    with new_graph(design) as graph:
        for name in in_order(parameters, parameters):
            theta[name] = parameters[name].declare(theta, design)
    return graph, theta


@dataclass(frozen=True)
class Built(Generic[Stated]):
    """A graph, with all that went into it."""

    graph: pm.Model
    design: Design
    equations: Stated
    parameters: Mapping[str, Parameter]
    theta: Theta
    observed: Observed

    @classmethod
    def of(
        cls,
        equations: Stated,
        parameters: Mapping[str, Parameter],
        stages: Mapping[str, Stage],
        design: Design,
    ) -> "Built[Stated]":
        graph, theta = declare(parameters, stages, design)
        built = cls(graph, design, equations, parameters, theta, equations.observed(design, theta))
        with graph:
            built.observed.declare(are_pooled(parameters))
        return built

    def parameter(self, name: str, kind: type[Kind]) -> Kind:
        parameter = self.parameters[name]
        assert isinstance(parameter, kind)
        return parameter

    def of_kind(self, kind: type[Kind]) -> list[Kind]:
        return [each for each in self.parameters.values() if isinstance(each, kind)]

    @property
    def is_pooled(self) -> bool:
        return are_pooled(self.parameters)


def are_pooled(parameters: Mapping[str, Parameter]) -> bool:
    """Whether households have no values of their own: no coefficients, and no cutoffs."""
    return all(each.level != "household" for each in parameters.values())
