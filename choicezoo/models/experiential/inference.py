"""How the experiential probit is sampled."""

from dataclasses import replace
from typing import Any

import pytensor.tensor as pt

from choicezoo.core import steps
from choicezoo.core.graph import Built
from choicezoo.core.plan import Plan, Schedule
from choicezoo.rules.observed import CHOICE
from choicezoo.samplers.latent.ranks import RankGibbs
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.samplers.paths import Paths


def plan(correlated: bool, heteroskedastic: bool) -> Plan:
    # A brand's scale and its coefficients form a ridge, and few households tell of a small brand.
    schedule = Schedule(paths=Paths(24 if heteroskedastic else 8, most=24, moves_places=True))
    return Plan(
        likelihood=_likelihood,
        schedule=schedule,
        starts=4 if correlated else None,  # each climb is costly
        prediction_draws=400 if correlated else 1000,
    )


def _likelihood(built: Built) -> Likelihood:
    """It lacks the coefficients of untried brands. Under a full Σ it is given GHK's ranks."""
    graph, design = built.graph, built.design
    observed: Any = built.observed
    rule = observed.rule
    informed = built.theta.stages["utility"].informed(design, rule.members)
    likelihood = steps.whole_likelihood(built)._replace(informed=informed)
    if rule.errors.ndim == 1:
        return likelihood
    utility, errors = graph.replace_rvs_by_values([rule.utility, rule.errors])
    rule = replace(rule, utility=utility, errors=errors, ranks=pt.vector("ranks"))
    outcome = graph.rvs_to_values[graph[CHOICE]]
    return likelihood._replace(
        terms=[rule.log_probability(outcome)],
        latent=[rule.ranks],
        refresh=RankGibbs(graph, rule.ranks.name, rule.correlated_inputs(outcome)),
    )
