"""How a model is sampled. Most take the standard plan, and the others change a part of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from choicezoo.core import groups, routes, segments, steps
from choicezoo.core.equations import Equations
from choicezoo.core.graph import Built
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.stage import UTILITY_SCALE
from choicezoo.parameters.switches import Switches
from choicezoo.samplers.base import Step
from choicezoo.samplers.cycle import Cycle
from choicezoo.samplers.households.carrying import Paths
from choicezoo.samplers.households.household_hmc import HouseholdHMC
from choicezoo.samplers.households.likelihoods import BlockLikelihood
from choicezoo.samplers.households.population import Population
from choicezoo.samplers.households.switches import SwitchGibbs
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.samplers.pooled.tailored import TailoredMetropolis
from choicezoo.samplers.shared_hmc import SharedHMC
from choicezoo.samplers.starts import scatter_rest

# Sweeps before a chain's first draw. Under further steps the utilities settle alone at first, lest
# cutoffs take their place for long.
_SETTLING, _SETTLING_ALONE = 20, 100
_MANY_CELLS = 200_000  # from which each climb to a mode is costly


class Schedule(NamedTuple):
    """How often each kind of step comes in one draw of a hierarchical model."""

    sweeps: int = 1  # of the households and their population, after the move that carries them
    scans: int = 1  # in a sweep: of the model's further steps
    paths: Paths = Paths()  # of the move that carries the households
    leapfrogs: int = 3  # of each household's own move


@dataclass(frozen=True)
class Plan:
    """It hands each step what it needs, so no step knows a variable's name or a model's rule."""

    #: A step method in place of the standard one. It gives None where it does not apply.
    special_step: Callable[[Built, "Plan"], Step | None] | None = None
    #: What gradient-based steps see of the data.
    likelihood: Callable[[Built], Likelihood] = steps.whole_likelihood
    #: Steps for the households' other values and, if the flag is true, for their populations.
    further_steps: Callable[[Built, bool], list[Step]] | None = None
    schedule: Schedule = Schedule()  # noqa: RUF009
    #: From which a pooled model climbs to its modes, if not as many as the data's size allows.
    starts: int | None = None
    #: The most posterior draws that a prediction averages over. None is all.
    prediction_draws: int | None = None
    #: Whether the rule is a Monte Carlo estimate, which takes ``theta["seed"]``.
    is_simulated: bool = False
    #: The equations with the sets summed over, if the graph has them as variables.
    summed: Equations | None = None
    #: LOO's terms at each draw of a specification, if its households have discrete values.
    left_out: Callable[[Any, Any], Iterator[np.ndarray] | None] | None = None

    def step(self, built: Built) -> Step:
        special = self.special_step(built, self) if self.special_step else None
        return special or self.standard_step(built)

    def standard_step(self, built: Built) -> Step:
        if built.is_pooled:
            starts = self.starts or (40 if built.design.available.size < _MANY_CELLS else 8)
            steering, route = segments.steering_of(built)
            return TailoredMetropolis(
                built.graph, starts, segments.labels_of(built), steering, route
            )
        return self.cycle(built, self.likelihood(built))

    def households_alone(self, built: Built) -> Cycle:
        """One draw of the households, under a population that stays as it is."""
        likelihood, sweep = self.likelihood(built), []
        if population := steps.population_of(built, likelihood.informed):
            route = routes.household_route(built, likelihood)
            own = routes.household_likelihood(built, population, likelihood, route)
            sweep = [*_refresh(likelihood), HouseholdHMC(built.graph, population, own)]
        return Cycle(built.graph, (sweep + self._further(built, False)) * 2)

    def cycle(self, built: Built, likelihood: Likelihood) -> Cycle:
        """One draw of every variable that ``likelihood`` does not cover."""
        graph, further = built.graph, self._further(built, True)
        taken = {name for step in (*_refresh(likelihood), *further) for name in step.owns}
        taken |= {*likelihood.covers, *steps.household_variables(graph)}
        shared = [rv.name for rv in graph.free_RVs if rv.name not in taken]
        shared += likelihood.parameters
        if population := steps.population_of(built, likelihood.informed):
            return self._with_population(built, likelihood, population, shared, further)
        move = SharedHMC(graph, shared, self.schedule.paths.leapfrogs, likelihood)
        one_draw = [
            *_refresh(likelihood),
            move,
            *further * self.schedule.scans * self.schedule.sweeps,
        ]
        return Cycle(graph, one_draw, scatter_rest(graph, _unscattered(built)))

    def _with_population(
        self,
        built: Built,
        likelihood: Likelihood,
        population: Population,
        shared: list[str],
        further: list[Step],
    ) -> Cycle:
        graph, refresh = built.graph, _refresh(likelihood)
        sweeps, scans, paths, leapfrogs = self.schedule
        route = routes.household_route(built, likelihood)
        if trade := groups.Trade.of(built, route):
            shared = [name for name in shared if name not in (*trade.moves_alone, UTILITY_SCALE)]
        # ``HouseholdHMC`` scatters the households, and their population follows.
        opening = scatter_rest(graph, [*_unscattered(built), *population.parameters])
        given_households = steps.population_steps(built, population)
        if likelihood.frame:  # in which the population's priors would not be conjugate
            population = (
                steps.population_of(built, likelihood.informed, likelihood.frame) or population
            )
        own = routes.household_likelihood(built, population, likelihood, route, shared)
        if trade and isinstance(own, BlockLikelihood):
            further = [*further, trade.step(population, own, likelihood.covers)]
            if UTILITY_SCALE in built.parameters:
                further.append(SharedHMC(graph, [UTILITY_SCALE], leapfrogs=2))
        carrying = [steps.carrying(built, population, own, likelihood.covers, shared, paths)]
        if isinstance(own, BlockLikelihood):
            carrying += groups.rescaling(built, population, own, likelihood.covers)
        sweep = [*refresh, HouseholdHMC(graph, population, own, leapfrogs), *given_households]

        if likelihood.parameters:  # the cutoffs start as they are, and not integrated out
            whole = steps.whole_likelihood(built)
            own = routes.household_likelihood(built, population, whole, "it is only a start")
        if further:
            alone = [*refresh, HouseholdHMC(graph, population, own), *given_households]
            opening += alone * _SETTLING_ALONE + further * _SETTLING
        else:
            opening += sweep * _SETTLING
        # The further steps follow the households, as they draw what the likelihood may have
        # integrated out. Part-worths jump with the cutoffs, so their population then catches up.
        one_draw = [*refresh, *carrying, *(sweep + further * scans) * sweeps]
        return Cycle(graph, one_draw + (given_households if further else []), opening)

    def _further(self, built: Built, population: bool) -> list[Step]:
        own = self.further_steps(built, population) if self.further_steps else []
        return [*own, *(_switch_step(built, x, population) for x in built.of_kind(Switches))]


def _switch_step(built: Built, switches: Switches, moves_shares: bool) -> Step:
    population, whole = steps.population_of(built), steps.whole_likelihood(built)
    assert population
    own = routes.household_likelihood(
        built, population, whole, routes.household_route(built, whole)
    )
    rows = groups.rows_of(built, switches.stage, population, whole.covers) if moves_shares else None
    return SwitchGibbs(built.graph, switches, population, own, moves_shares, rows)


def _refresh(likelihood: Likelihood) -> list[Step]:
    return [likelihood.refresh] if likelihood.refresh else []


def _unscattered(built: Built) -> list[str]:
    """A stage that levels off starts at sets of half the brands.

    If those are wrong, the likelihood soon leads a chain to full sets. The way back lies across a
    flat likelihood, and can take thousands of draws.
    """
    stages = [each for each in built.parameters.values() if isinstance(each, Coefficients)]
    return [*steps.household_variables(built.graph), *(x.name for x in stages if x.levels_off)]
