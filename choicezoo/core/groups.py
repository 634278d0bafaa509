"""The group moves of a model with households, built from what its parameters declare."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pymc.distributions.transforms import log

from choicezoo.core.graph import Built
from choicezoo.core.routes import FastRoute
from choicezoo.data.design import Design
from choicezoo.data.term_array import TermArray
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.components import ComponentMeans
from choicezoo.parameters.covariance import Covariance
from choicezoo.parameters.stage import UTILITY_SCALE, Stage
from choicezoo.samplers.group import Group, Rescaling, Scaled
from choicezoo.samplers.households.likelihoods import BlockLikelihood, HouseholdLikelihood
from choicezoo.samplers.households.population import Population, SharedPrior
from choicezoo.samplers.households.row import Rows
from choicezoo.samplers.trade import Ridge, StageTrade

_MOST_SHIFTS = 24  # of a stage. Beyond, the columns that belong to one brand do not shift alone.


def scale_of(built: Built, but: str) -> dict[str, Scaled]:
    """What a factor on utility does to a point, with one parameter left as it is.

    It is empty if a bounded prior or the link keeps part of the population from following.
    """
    if not all(x.link.can_scale for x in built.theta.stages.values()):
        return {}
    scaled: dict[str, Scaled] = {}
    for parameter in (each for each in built.parameters.values() if each.name != but):
        if (own := _in_a_point(built, parameter.scaled_with("utility"))) is not None:
            scaled |= own
        elif not parameter.sets_unit:
            return {}
    return scaled


def _in_a_point(built: Built, declared: Mapping[str, tuple[Any, Any]]) -> dict[str, Scaled] | None:
    """From a parameter's ``scaled_with``. None if a prior has bounds other than 0."""
    graph, scaled = built.graph, {}
    for name, (is_multiplied, is_logarithm) in declared.items():
        value, transform = graph.rvs_to_values[graph[name]], graph.rvs_to_transforms[graph[name]]
        if transform is None:
            scaled[value.name] = Scaled(is_multiplied, is_logarithm)
        elif transform is log and not np.any(is_logarithm):
            scaled[value.name] = Scaled(np.False_, is_multiplied)
        else:
            return None
    return scaled


def rows_of(built: Built, stage: Stage, population: Population, covers: set[str]) -> Rows | None:
    """For a model in which one stage varies. None under a prior with bounds."""
    covariance, graph = built.parameter(Covariance.name, Covariance), built.graph
    means = [
        stage.centre_variable,
        *(y for x in built.of_kind(ComponentMeans) for y in x.free_names),
    ]
    groups = []
    for unit in np.eye(population.shape[1]):
        scaled = _in_a_point(built, covariance.scaled_rows(unit > 0))
        if scaled is None or graph.rvs_to_transforms[graph[stage.centre_variable]]:
            return None
        groups.append(Group(dict.fromkeys(means, unit[None]), scaled))
    return Rows(groups, _prior_of(built, groups[0], population, covers))


def _prior_of(built: Built, group: Group, population: Population, covers: set[str]) -> SharedPrior:
    graph, moved = built.graph, {*group.shifts, *group.scaled}
    names = [rv.name for rv in graph.free_RVs if graph.rvs_to_values[rv].name in moved]
    left_out = {*population.names, *covers}
    return SharedPrior(graph, [name for name in names if name not in left_out], left_out)


def rescaling(
    built: Built, population: Population, likelihood: HouseholdLikelihood, covers: set[str]
) -> list[Rescaling]:
    """With free error scales, only the base's fixes the scale, and it may be seldom bought."""
    if "error_sd" not in built.parameters or not (scaled := scale_of(built, but=UTILITY_SCALE)):
        return []
    group = Group({}, scaled)
    prior = _prior_of(built, group, population, covers)
    return [Rescaling(built.graph, group, population, likelihood, prior)]


class Trade:
    """The directions of a ``StageTrade``, for a model in which some stage levels off."""

    def __init__(self, built: Built, route: FastRoute) -> None:
        self._built = built
        self._route = route
        self._stages = [built.parameter(each.name, Coefficients) for each in route.stages]
        self._directions = [_directions(each, built.design) for each in self._stages]

    @classmethod
    def of(cls, built: Built, route: FastRoute | str) -> "Trade | None":
        if isinstance(route, str):
            return None
        trade, graph = cls(built, route), built.graph
        variables = [name for each in route.stages for name in each.free_variables]
        if any(graph.rvs_to_transforms[graph[name]] for name in variables):
            return (
                None  # under a bounded prior, a shift of the free value is none of the coefficient
            )
        pairs = zip(trade._stages, trade._directions, strict=True)
        return trade if any(x.levels_off and len(own) for x, own in pairs) else None

    @property
    def moves_alone(self) -> list[str]:
        """The variables that no other step needs to move."""
        return [
            each.name
            for each, own in zip(self._stages, self._directions, strict=True)
            if each.levels_off and len(own) == len(each.labels) and not each.stage.by_household
        ]

    def step(
        self, population: Population, likelihood: BlockLikelihood, covers: set[str]
    ) -> StageTrade:
        built, K = self._built, self._route.linear.size
        D, row, column = sum(map(len, self._directions)), 0, 0
        scaled = scale_of(built, but="error_sd")
        in_beta, is_scaled, units = np.zeros((D, K)), np.zeros(K, bool), np.ones(K)
        shifts, leaps = {}, []
        for each, own in zip(self._stages, self._directions, strict=True):
            rows, columns = slice(row, row + len(own)), slice(column, column + len(each.labels))
            in_beta[rows, columns], units[columns] = own, each.stage.units
            is_scaled[columns] = each.name == "utility" and bool(scaled)
            for name, entries in each.stage.free_variables.items():
                shifts[name] = in_beta[:, columns][:, entries]
            if each.levels_off:
                leaps += [*np.eye(D)[rows], _whole_level(each, own) @ np.eye(D)[rows]]
            row, column = rows.stop, columns.stop
        for means in built.of_kind(ComponentMeans):
            varies = np.flatnonzero(np.concatenate([x.stage.varies for x in self._stages]))
            shifts |= dict.fromkeys(means.free_names, in_beta[:, varies])
        ridge = Ridge(in_beta, is_scaled, 1 / (abs(in_beta) / units).max(axis=1), np.array(leaps))
        group = Group(shifts, scaled)
        prior = _prior_of(built, group, population, covers)
        return StageTrade(built.graph, group, population, likelihood, prior, ridge)


def _directions(stage: Coefficients, design: Design) -> np.ndarray:
    """(count, K): the changes of its coefficients that a trade makes. Signed ones have none."""
    is_free = stage.stage.link.is_plain
    every = np.eye(len(is_free))
    if is_free.sum() <= _MOST_SHIFTS:
        return every[is_free]
    is_common = TermArray.of(design.terms[stage.name]).is_common
    some = every[is_free & is_common][:_MOST_SHIFTS]
    level = stage.own.level
    is_new = level is not None and level[~is_common].any() and not level[~is_free].any()
    return np.vstack([some, level]) if is_new and level is not None else some


def _whole_level(stage: Coefficients, directions: np.ndarray) -> np.ndarray:
    """The mix of its directions that raises x'β for every alternative, if there is one."""
    level = stage.own.level
    mix = np.zeros(len(directions)) if level is None else np.linalg.lstsq(directions.T, level)[0]
    return mix if mix.any() else np.ones(len(directions))
