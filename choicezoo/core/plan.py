"""How a model is sampled. Most take the standard plan, and the others change a part of it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from choicezoo.core import steps
from choicezoo.core.blocks import block_mixture
from choicezoo.core.equations import Equations
from choicezoo.core.graph import Built
from choicezoo.core.segments import labels_of
from choicezoo.samplers.base import Step
from choicezoo.samplers.cycle import Cycle
from choicezoo.samplers.households.household_hmc import HouseholdHMC
from choicezoo.samplers.households.population_hmc import PopulationHMC
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.samplers.paths import Paths
from choicezoo.samplers.pooled.tailored import TailoredMetropolis
from choicezoo.samplers.starts import scatter_rest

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
    #: Shared variables that every chain of a model with households starts at the graph's own point.
    unscattered: tuple[str, ...] = ()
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
            labels = labels_of(built)
            fast = block_mixture(built, labels.places) if labels else None
            return TailoredMetropolis(built.graph, starts, labels, fast)
        return self.cycle(built, self.likelihood(built))

    def households_alone(self, built: Built) -> Cycle:
        """One draw of the households, under a population that stays as it is."""
        likelihood = self.likelihood(built)
        hierarchy = steps.hierarchy_of(built, likelihood.informed)
        refresh = [likelihood.refresh] if likelihood.refresh else []
        sweep = []
        if hierarchy:
            own = steps.household_likelihood(built, hierarchy, likelihood)
            sweep = [*refresh, HouseholdHMC(built.graph, hierarchy, own)]
        return Cycle(built.graph, (sweep + self._further(built, False)) * 2)

    def cycle(self, built: Built, likelihood: Likelihood) -> Cycle:
        """One draw of every variable that ``likelihood`` does not cover."""
        graph = built.graph
        hierarchy = steps.hierarchy_of(built, likelihood.informed)
        refresh = [likelihood.refresh] if likelihood.refresh else []
        further = self._further(built, True)
        sweeps, scans, paths, leapfrogs = self.schedule
        taken = {name for step in (*refresh, *further) for name in step.names} | likelihood.covers
        taken |= set(hierarchy.names if hierarchy else ())
        shared = [rv.name for rv in graph.free_RVs if rv.name not in taken]
        shared += likelihood.parameters

        # ``HouseholdHMC`` scatters the households, and their population follows.
        own = hierarchy.population if hierarchy else []
        opening = scatter_rest(graph, [*steps.household_variables(graph), *own, *self.unscattered])
        sweep: list[Step] = []
        population: list[Step] = []
        if hierarchy:
            population = steps.population_steps(built, hierarchy)
            if likelihood.frame:  # in which the population's priors would not be conjugate
                hierarchy = steps.hierarchy_of(built, likelihood.informed, likelihood.frame)
                assert hierarchy
            by_household = steps.household_likelihood(built, hierarchy, likelihood, shared)
            sweep = [*refresh, HouseholdHMC(graph, hierarchy, by_household, leapfrogs), *population]
            move = steps.carrying(built, hierarchy, by_household, likelihood.covers, shared, paths)
            if likelihood.parameters:  # the cutoffs start as they are, and not integrated out
                whole = steps.whole_likelihood(built)
                by_household = steps.household_likelihood(built, hierarchy, whole)
            # Utilities settle first, lest cutoffs take their place for long.
            settle = [*refresh, HouseholdHMC(graph, hierarchy, by_household), *population]
            opening += settle * 100 + further * 20 if further else sweep * 20
        else:
            move = PopulationHMC(graph, shared, paths.leapfrogs, likelihood)
        # The further steps follow the households, as they draw what the likelihood may have
        # integrated out. Part-worths jump with the cutoffs, so their population then catches up.
        one_draw = [*refresh, move, *(sweep + further * scans) * sweeps]
        one_draw += population if further else []
        return Cycle(graph, one_draw, opening)

    def _further(self, built: Built, population: bool) -> list[Step]:
        return self.further_steps(built, population) if self.further_steps else []
