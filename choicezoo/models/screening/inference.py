"""How a screening model is sampled. Every step here is handed the model's own ``Screening``."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from choicezoo.core import steps
from choicezoo.core.graph import Built
from choicezoo.core.plan import Plan, Schedule
from choicezoo.data.design import Design
from choicezoo.models.screening import cutoff_sums
from choicezoo.ops.base import Tensor
from choicezoo.ops.compensatory import Compensatory
from choicezoo.parameters.cutoffs import NAMES
from choicezoo.rules.choice import pick
from choicezoo.rules.observed import CHOICE
from choicezoo.rules.screening import Screening
from choicezoo.samplers.base import Step
from choicezoo.samplers.cutoffs.gibbs import CutoffGibbs
from choicezoo.samplers.cutoffs.lenient import LenientGibbs
from choicezoo.samplers.cutoffs.readings import PartWorths
from choicezoo.samplers.cutoffs.umbrella import Umbrella, UmbrellaWalk
from choicezoo.samplers.households.hierarchy import Hierarchy
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.samplers.paths import Paths
from choicezoo.support.graphs import depends_on, evaluate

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


def _parts(built: Built) -> tuple[Screening, Tensor]:
    """Who passes, and the mean utilities in the graph."""
    equations: Any = built.equations
    observed: Any = built.observed
    return equations.screening, observed.rule.utility


def _across_modes(built: Built, plan: Plan) -> Step:
    umbrella = Umbrella(len(built.design.households))
    biased = replace(plan, further_steps=partial(_cutoff_steps, umbrella=umbrella))
    return UmbrellaWalk(built.graph, biased.standard_step(built), umbrella, NAMES.rule)


def _cutoff_steps(
    built: Built,
    population: bool,
    umbrella: Umbrella | None = None,
) -> list[Step]:
    graph, design = built.graph, built.design
    screening, utility = _parts(built)
    parts = (utility, graph[CHOICE], population, umbrella, _part_worths(built))
    exact = CutoffGibbs(graph, design, screening, NAMES, *parts, _compensatory(screening, design))
    if population and LenientGibbs.applies(graph, screening, NAMES):
        return [exact, LenientGibbs(graph, design, screening, NAMES, umbrella)]
    return [exact]


def _part_worths(built: Built) -> tuple[PartWorths, Hierarchy] | None:
    """Those of the households' free values in which utility is linear, if there are any."""
    if (hierarchy := steps.hierarchy_of(built)) is None:
        return None
    design, stage = built.design, built.theta.stages["utility"]
    is_linear = stage.signs == 0
    is_linear[[k for each in design.decaying["utility"] for k in each.columns]] = False
    if not (moves := is_linear & stage.varies).any():
        return None
    terms = np.asarray(design.terms["utility"]).compress(moves, axis=2)
    return PartWorths(np.flatnonzero(moves[stage.varies]), terms, design.edges), hierarchy


def _likelihood(built: Built) -> Likelihood:
    """A cutoff on utility makes the likelihood jump, so gradient steps see it integrated out."""
    graph, design, theta = built.graph, built.design, built.theta
    screening, utility = _parts(built)
    if not (compensatory := _compensatory(screening, design)):
        return steps.whole_likelihood(built)
    utility, mean, sd = graph.replace_rvs_by_values([utility, theta[NAMES.mean], theta[NAMES.sd]])
    choice = graph.rvs_to_values[graph[CHOICE]]
    term = compensatory.integrated(utility, mean[0], sd[0], choice)
    values = graph.rvs_to_values
    normal = tuple(rv.name for rv in graph.free_RVs if depends_on(mean + sd, [values[rv]]))
    return Likelihood([term], [np.arange(len(design.households))], {CHOICE, NAMES.value}, normal)


def _compensatory(screening: Screening, design: Design) -> Compensatory | None:
    """The fast kernels, if they are of this very rule: at a cutoff that is certain, they agree."""
    if screening.rules != ["compensatory"]:
        return None
    at_best, at_worst = (screening.kept(x, design) for x in (np.True_, np.False_))
    fast = Compensatory(1 * at_best + at_worst, design.household, screening.choice.errors())
    rng = np.random.default_rng(0)
    utility = pt.as_tensor(rng.normal(size=design.available.shape))
    rule = screening.choice_rule(design, utility, pt.full((len(design.households), 1), 0.25))
    choice = pick(evaluate(rule.probabilities()), rng).argmax(axis=1)
    integrated = fast.integrated(utility, 0.25, 1e-12, choice)
    terms, sums = evaluate([rule.log_probability(choice), integrated])
    agrees = np.allclose(np.bincount(design.household, terms), sums, atol=1e-3)  # as quadratures
    return fast if agrees else None
