"""The step along the ridge between a two-stage model's accounts, where households differ."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from choicezoo.core import steps
from choicezoo.core.graph import Built
from choicezoo.core.specification import Specification
from choicezoo.data.design import Design
from choicezoo.data.term_array import TermArray
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.stage import UTILITY_SCALE
from choicezoo.rules.choice import where_offered
from choicezoo.samplers.base import Step
from choicezoo.samplers.households.population_hmc import PopulationHMC
from choicezoo.samplers.paths import Paths
from choicezoo.samplers.sets.trade import Ridge, StageTrade

_STAGES = ("consideration", "utility")
_MOST_SHIFTS = 24  # of a stage. Beyond, the columns that belong to one brand do not shift alone.


def add_to_plan(model: Specification, are_independent: bool) -> None:
    """For sets that are summed over. The trade needs alternatives that enter them independently.

    Chains start from sets of half the brands. If those are wrong, the likelihood soon leads a chain
    to full sets. The way back lies across a flat likelihood, and can take thousands of draws.
    """
    model.plan = replace(model.plan, unscattered=("consideration",))
    if are_independent and not model.design.stated.any():  # which would leave no doubt
        schedule = model.plan.schedule._replace(paths=Paths(most=10), leapfrogs=2)
        model.plan = replace(model.plan, further_steps=_trade, schedule=schedule)


def _trade(built: Built, moves_population: bool) -> list[Step]:
    graph, design, theta = built.graph, built.design, built.theta
    stages: Any = [built.parameters[name] for name in _STAGES]
    variables = [name for each in stages for name in each.stage.free_variables]
    if not moves_population or any(graph.rvs_to_transforms[graph[x]] for x in variables):
        return []  # under a bounded prior, a shift of the free value is none of the coefficient
    first, second = (_directions(each, design) for each in stages)
    if not len(first):
        return []
    padded = np.pad(first, [(0, len(second)), (0, 0)]), np.pad(second, [(len(first), 0), (0, 0)])
    shifts = {
        name: directions[:, entries]
        for each, directions in zip(stages, padded, strict=True)
        for name, entries in each.stage.free_variables.items()
    }
    equations: Any = built.equations

    def log_probability(index: Any, utility: Any, choice: Any) -> Any:
        rule = equations.independent(theta, utility, where_offered(index, design))
        return rule.log_probability(choice)

    level = stages[0].own.level
    level = np.zeros(len(first)) if level is None else np.linalg.lstsq(first.T, level)[0]
    ridge = Ridge(
        attention=theta.linear("consideration", design),
        utility=theta.linear("utility", design),
        log_probability=log_probability,
        decays={name: theta[name] for name in design.decays},
        terms=partial(_terms, design, (first, second)),
        shifts=shifts,
        scaled=steps.scale_of(built, "utility", also=[UTILITY_SCALE]),
        level=level if level.any() else np.ones(len(first)),
    )
    is_whole = len(first) == len(stages[0].labels) and not stages[0].stage.by_household
    trade = StageTrade(graph, ["consideration"] if is_whole else [], ridge)
    if UTILITY_SCALE not in built.parameters:
        return [trade]
    return [trade, PopulationHMC(graph, [UTILITY_SCALE], leapfrogs=2)]


def _directions(stage: Coefficients, design: Design) -> np.ndarray:
    """(count, K): the changes of its coefficients that the step makes. Signed ones have none."""
    is_free = stage.stage.signs == 0
    every = np.eye(len(is_free))
    if is_free.sum() <= _MOST_SHIFTS:
        return every[is_free]
    is_common = TermArray.of(design.terms[stage.name]).is_common
    some = every[is_free & is_common][:_MOST_SHIFTS]
    level = stage.own.level
    is_new = level is not None and level[~is_common].any() and not level[~is_free].any()
    return np.vstack([some, level]) if is_new and level is not None else some


def _terms(
    design: Design, directions: Sequence[np.ndarray], decays: Mapping[str, Any]
) -> list[np.ndarray]:
    """For each stage, what its directions add to x'β: (count, N, J)."""
    result = [np.zeros((len(each), *design.available.shape)) for each in directions]
    for stage, own, sums in zip(_STAGES, directions, result, strict=True):
        for weights, column in zip(
            own.T, design.terms_at(stage, decays).each_column(), strict=True
        ):
            for k in np.flatnonzero(weights):
                sums[k] += weights[k] * column
    return result
