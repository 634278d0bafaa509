"""Whether the two-stage probit sums over its sets or samples them, and with which steps."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from choicezoo.core import steps
from choicezoo.core.graph import Built
from choicezoo.core.plan import Plan, Schedule
from choicezoo.core.specification import Specification
from choicezoo.data.labels import text
from choicezoo.parameters.base import Correlation
from choicezoo.rules.observed import CHOICE
from choicezoo.rules.sets import DRAWN, STATED
from choicezoo.samplers.base import Step
from choicezoo.samplers.conditional import has_fixed_prior, is_in_other_priors
from choicezoo.samplers.cycle import Cycle
from choicezoo.samplers.households.carrying import Paths
from choicezoo.samplers.sets.gibbs import ConsiderationSetGibbs, FreeScales
from choicezoo.samplers.sets.hamiltonian import ConsiderationSetHMC
from choicezoo.samplers.sets.latent import SetNames
from choicezoo.support.messages import unknown

if TYPE_CHECKING:
    from choicezoo.models.consideration.model import TwoProbits

#: Where the stages trade. That step follows the ridge, so the other paths can stay short.
WITH_TRADE = Schedule(paths=Paths(most=10), leapfrogs=2)
_MOST_LISTED = 6  # alternatives whose correlated sets are listed, unless the user insists
_MOST_LISTED_ON_REQUEST = 8
_BUDGET = 300_000  # GHK paths in one likelihood: some tens of milliseconds
_SIGMA, _OMEGA = "consideration_corr", "error_sd_free"


def decide(model: Specification, equations: "TwoProbits", sets: str) -> None:
    """Give the model its plan, under the user's ``sets``."""
    model.options["sets"] = sets = _by_cost(model, sets)
    is_simulated = False
    if equations.correlated:
        is_simulated = sets == "sampled" and len(model.design.alternatives) > _MOST_LISTED
        model.plan = replace(
            model.plan,
            starts=16,  # each climb is costly
            is_simulated=is_simulated,
            prediction_draws=400 if model.is_pooled and not is_simulated else 100,
        )
    if sets == "sampled":
        model.equations = replace(equations, draws_sets=True, is_simulated=is_simulated)
        model.plan = replace(model.plan, special_step=_set_step, summed=equations)
    elif not (equations.correlated or model.design.stated.any()):
        model.plan = replace(model.plan, schedule=WITH_TRADE)


def _by_cost(model: Specification, sets: str) -> str:
    if sets not in (known := ("auto", "integrated", "sampled")):
        raise unknown("value of `sets`,", sets, known)
    if not model.options["correlated"]:
        return "sampled" if sets == "sampled" else "integrated"
    design = model.design
    J = len(design.alternatives)
    if sets == "integrated" and J > _MOST_LISTED_ON_REQUEST:
        raise ValueError(
            f"Correlated consideration of {J} alternatives has {2**J - 1:,} sets, too many to sum "
            "over. Pass sets='sampled' or correlated=False."
        )
    if sets != "auto":
        return sets
    rows = 2 * design.stated.sum()  # the set, and the empty set
    if not design.stated.all():
        owners = model.theta({}).owners("consideration", design)
        rows += len(design.distinct(["consideration"], owners)[0]) * 2**J
    return "integrated" if J <= _MOST_LISTED and rows * 2 ** (J + 2) <= _BUDGET else "sampled"


def _set_step(built: Built["TwoProbits"], plan: Plan) -> Step:
    graph, design, theta = built.graph, built.design, built.theta
    equations = built.equations
    eta = built.parameter(_SIGMA, Correlation).eta if equations.correlated else None
    names = SetNames(DRAWN, _SIGMA, f"{_SIGMA}_partial", eta)

    independent = replace(equations, correlated=False, draws_sets=False, is_simulated=False)
    parameters = {name: each for name, each in built.parameters.items() if name != _SIGMA}
    guide = Plan().standard_step(Built.of(independent, parameters, theta.stages, design))

    if not _is_conjugate(built):
        households = steps.population_of(built)
        population = Cycle(graph, steps.population_steps(built, households)) if households else None
        means = [equations.sets(design, theta).index, *equations.utilities(design, theta)]
        mover_for = partial(Plan(schedule=Schedule(paths=Paths(most=4))).cycle, built)
        outcomes = {CHOICE, STATED, DRAWN}
        return ConsiderationSetHMC(
            graph, design, names, guide, means, outcomes, mover_for, population
        )
    scales = None
    if equations.heteroskedastic:
        is_free = np.isin([*map(text, design.alternatives)], graph.coords["free_alternative"])
        scales = FreeScales(_OMEGA, is_free)
    return ConsiderationSetGibbs(graph, design, names, guide, list(theta.stages.values()), scales)


def _is_conjugate(built: Built["TwoProbits"]) -> bool:
    graph, scales = built.graph, [_OMEGA] if built.equations.heteroskedastic else []
    return (
        built.is_pooled
        and steps.are_regressions(built)
        and all(has_fixed_prior(graph, name) for name in (*built.theta.stages, *scales))
        and not any(is_in_other_priors(graph, name) for name in scales)
    )
