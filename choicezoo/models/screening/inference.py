"""How a screening model is sampled. Every step here is handed the model's own ``Screening``."""

from dataclasses import replace
from functools import partial

import numpy as np

from choicezoo.core import steps
from choicezoo.core.graph import Built
from choicezoo.core.plan import Plan, Schedule
from choicezoo.models.screening import cutoff_sums
from choicezoo.models.screening.equations import ScreeningEquations
from choicezoo.ops.compensatory import CutoffIntegratedOut
from choicezoo.parameters.cutoffs import NAMES
from choicezoo.rules.observed import CHOICE
from choicezoo.samplers.base import Step
from choicezoo.samplers.cutoffs.gibbs import CutoffGibbs
from choicezoo.samplers.cutoffs.jumps import PartWorths
from choicezoo.samplers.cutoffs.non_screeners import NonScreenerGibbs
from choicezoo.samplers.cutoffs.umbrella import Umbrella, UmbrellaSampling
from choicezoo.samplers.households.carrying import Paths
from choicezoo.samplers.households.population import Population
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.support.graphs import depends_on

# Cutoffs and part-worths hold each other back, which more sweeps cure and longer paths do not.
_SHORT = Paths(3, most=3)
_SCHEDULES = {
    "conjunctive": Schedule(paths=_SHORT),
    "disjunctive": Schedule(sweeps=4, paths=_SHORT, leapfrogs=2),
    "compensatory": Schedule(sweeps=4, paths=Paths(2, most=2)),
    "mixed": Schedule(sweeps=2, scans=2, paths=_SHORT, leapfrogs=2),
}


def plan(rule: str) -> Plan:
    return Plan(
        special_step=_across_modes if rule == "mixed" else None,
        likelihood=_likelihood,
        further_steps=_cutoff_steps,
        schedule=_SCHEDULES[rule],
        left_out=cutoff_sums.left_out,
    )


def _across_modes(built: Built, plan: Plan) -> Step:
    umbrella = Umbrella(len(built.design.households))
    biased = replace(plan, further_steps=partial(_cutoff_steps, umbrella=umbrella))
    return UmbrellaSampling(built.graph, biased.standard_step(built), umbrella, NAMES.rule)


def _cutoff_steps(
    built: Built[ScreeningEquations],
    population: bool,
    umbrella: Umbrella | None = None,
) -> list[Step]:
    graph, design = built.graph, built.design
    screening, utility = built.equations.screening, built.theta.linear("utility", design)
    parts = (utility, graph[CHOICE], population, umbrella, _part_worths(built))
    exact = CutoffGibbs(graph, design, screening, NAMES, *parts)
    if population and NonScreenerGibbs.applies(graph, screening, NAMES):
        return [exact, NonScreenerGibbs(graph, design, screening, NAMES, umbrella)]
    return [exact]


def _part_worths(built: Built) -> tuple[PartWorths, Population] | None:
    """Those of the households' free values in which utility is linear, if there are any."""
    if (population := steps.population_of(built)) is None:
        return None
    design, stage = built.design, built.theta.stages["utility"]
    is_linear = stage.link.is_plain
    is_linear[[k for each in design.decaying["utility"] for k in each.columns]] = False
    if not (moves := is_linear & stage.varies).any():
        return None
    terms = np.asarray(design.terms["utility"]).compress(moves, axis=2)
    return PartWorths(np.flatnonzero(moves[stage.varies]), terms, design.edges), population


def _likelihood(built: Built[ScreeningEquations]) -> Likelihood:
    """A cutoff on utility makes the likelihood jump, so gradient steps see it integrated out."""
    graph, design, theta = built.graph, built.design, built.theta
    screening = built.equations.screening
    if screening.rules != ["compensatory"]:
        return steps.whole_likelihood(built)
    utility = theta.linear("utility", design)
    parts = utility, screening.attributes(design, utility)[0], theta[NAMES.mean], theta[NAMES.sd]
    utility, values, mean, sd = graph.replace_rvs_by_values(parts)
    always, possible = (screening.kept(x, design) for x in (np.False_, np.True_))
    integral = CutoffIntegratedOut(screening.choice.family, always, possible, design.household)
    term = integral(utility, values, mean[0], sd[0], graph.rvs_to_values[graph[CHOICE]])
    free = graph.rvs_to_values
    normal = tuple(rv.name for rv in graph.free_RVs if depends_on(mean + sd, [free[rv]]))
    owners, why = [np.arange(len(design.households))], "its cutoff on utility is integrated out"
    return Likelihood([term], owners, {CHOICE, NAMES.value}, normal, why_general=why)
