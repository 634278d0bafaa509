"""How the experiential probit is sampled."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt

from choicezoo.core import steps
from choicezoo.core.graph import Built
from choicezoo.core.plan import Plan, Schedule
from choicezoo.data.term_array import TermArray
from choicezoo.rules.experiential import ChoiceOrSearch
from choicezoo.rules.observed import CHOICE
from choicezoo.samplers.households.carrying import Paths
from choicezoo.samplers.households.frame import Frame
from choicezoo.samplers.latent.ranks import SimulatorRankGibbs
from choicezoo.samplers.likelihood import Likelihood


def plan(correlated: bool) -> Plan:
    # Few households tell of a small brand, so its posterior is far from normal.
    schedule = Schedule(paths=Paths(6, most=12, moves_households=True), leapfrogs=2)
    return Plan(
        likelihood=_likelihood,
        schedule=schedule,
        starts=4 if correlated else None,  # each climb is costly
        prediction_draws=400 if correlated else 1000,
    )


def _likelihood(built: Built) -> Likelihood:
    """It lacks the coefficients of untried brands. Under a full Σ it is given GHK's ranks."""
    graph, design = built.graph, built.design
    assert isinstance(built.observed, ChoiceOrSearch)
    rule = built.observed.rule
    informed = built.theta.stages["utility"].informed(design, rule.members)
    why = "each household has tried brands of its own"
    likelihood = steps.whole_likelihood(built)._replace(informed=informed, why_general=why)
    if "error_sd" in built.parameters and built.theta.stages["utility"].by_household:
        likelihood = likelihood._replace(frame=_frame(built, rule.members))
    if rule.errors.ndim == 1:
        return likelihood
    utility, errors = graph.replace_rvs_by_values([rule.utility, rule.errors])
    rule = replace(rule, utility=utility, errors=errors, ranks=pt.vector("ranks"))
    outcome = graph.rvs_to_values[graph[CHOICE]]
    return likelihood._replace(
        terms=[rule.log_probability(outcome)],
        latent=[rule.ranks],
        refresh=SimulatorRankGibbs(graph, rule.ranks.name, rule.correlated_inputs(outcome)),
    )


def _frame(built: Built, members: np.ndarray) -> Frame:
    """A brand's utility must beat the search's 0, so it grows from there with its error's scale.

    Its own coefficients are therefore measured in that scale, from where they offset the common
    terms, such as its price. The common ones are measured in the brands' typical scale.
    """
    terms = TermArray.of(built.design.terms["utility"])
    offsets = np.zeros((terms.shape[2], terms.shape[2]))
    for j, rows in enumerate(members.T):
        x, is_own = terms.of_alternative(j)[rows], terms.alternative == j
        offsets[is_own] = -np.linalg.lstsq(x[:, is_own], x * terms.is_common)[0]
    shares = members.sum(axis=0) / max(members.sum(), 1)
    is_brands = terms.alternative[:, None] == np.arange(members.shape[1])
    powers = np.where(terms.is_common[:, None], shares, is_brands)
    origin = pt.dot(offsets, built.theta["utility"])
    return steps.frame_of(built, origin, pt.dot(powers, pt.log(built.theta["error_sd"])))
