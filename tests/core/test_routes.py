"""Which route each model takes, and that a change to its equations reaches its sampler."""

import itertools
from dataclasses import replace

import numpy as np
import oracles
import pymc as pm
import pytest
from panels import panel, paper_probit, quick_fit

import choicezoo as cz
from choicezoo.diagnostics import loo
from choicezoo.models.screening.model import WhoPasses
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.stage import Theta
from choicezoo.samplers.households.population_gibbs import PopulationGibbs
from choicezoo.support.graphs import Compiled


def kinds(model):
    return {line.step for line in model.steps()[0].describe()}


def give_a_hyperprior(monkeypatch):
    def declare(self, theta, design):
        pm.modelcontext(None).add_coord(self.dim, self.labels)
        return pm.Normal(self.name, pm.Normal(f"{self.name}_center", 1, 1), 0.2, dims=self.dim)

    monkeypatch.setattr(Coefficients, "declare", declare)


def two_stages():
    return paper_probit(panel(), consideration="display", utility="price", sets="sampled")


def test_the_steps_print_what_they_move_and_their_route():
    model = cz.MultinomialLogit(panel(), utility="price", heterogeneity="full")
    assert repr(model.steps()).splitlines() == [
        "1. PopulationWithHouseholdsHMC",
        "   moves: household_cov_packed, utility, utility_household",
        "   route: fast",
        "2. HouseholdHMC",
        "   moves: utility_household",
        "   route: fast",
        "3. PopulationGibbs",
        "   moves: utility, household_cov_packed",
    ]


def test_a_step_on_the_general_route_says_why():
    model = cz.ConsiderationProbit(
        panel(), consideration="display", utility="price", correlated=True
    )
    assert "route: general, as consideration is correlated" in repr(model.steps())


def test_products_that_are_not_linear_are_refused(monkeypatch):
    linear = Theta.linear
    monkeypatch.setattr(Theta, "linear", lambda *arguments: pm.math.tanh(linear(*arguments)))
    with pytest.raises(RuntimeError, match="not linear"):
        cz.MultinomialLogit(panel(), utility="price", heterogeneity="full").steps()


def test_a_regression_gives_way_to_a_hyperprior(monkeypatch):
    assert "ConsiderationSetGibbs" in kinds(two_stages())
    give_a_hyperprior(monkeypatch)
    assert kinds(two_stages()) == {"TailoredMetropolis", "ConsiderationSetHMC"}


def test_a_normal_prior_with_a_free_mean_is_not_taken_as_fixed(monkeypatch):
    give_a_hyperprior(monkeypatch)
    model = cz.MultinomialLogit(panel(), utility="price", heterogeneity="full")
    (cycle,) = model.steps()
    (gibbs,) = {each for each in cycle.steps if isinstance(each, PopulationGibbs)}
    assert gibbs.names == ["household_cov_packed"]
    assert {"utility", "utility_center"} <= set(cycle.names)


def test_the_compensatory_integral_follows_the_one_statement_of_who_passes(monkeypatch):
    """Here the worst alternatives pass. At a cutoff that is certain, the integral is the rule."""
    monkeypatch.setattr(WhoPasses, "attributes", lambda self, design, utility: -utility[None])
    model = cz.ScreeningProbit(panel(), utility="price", rule="compensatory", heterogeneity=None)
    inner, graph = model._specification, model.graph
    point = graph.initial_point() | {"utility": np.array([-0.5])}
    point |= {"cutoff_mean": np.array([0.1]), "cutoff_value": 0 * point["cutoff_value"] + 0.1}
    (sd,) = (name for name in point if name.startswith("cutoff_sd"))
    terms = [inner.plan.likelihood(inner.built).terms[0].sum(), graph.logp([graph["choice"]])]
    found, expected = Compiled(graph.value_vars, terms)(*(point | {sd: point[sd] - 30}).values())
    assert found == pytest.approx(expected, abs=1e-4) and np.isfinite(found)


def test_cutoff_draws_and_loo_follow_the_one_statement_of_who_passes(monkeypatch):
    """The rule called conjunctive is made to need just one pass. Enumeration has the posterior."""
    monkeypatch.setattr(WhoPasses, "join", lambda self, rule, first, second: first | second)
    data = panel(2, 3, ["a", "b", "none"], outside="none").assign(cheap=lambda t: t.price < 1.5)
    pinned = {"utility": cz.Prior("Normal", mu=0.5, sigma=1e-4)}
    pinned["cutoff_share"] = cz.Prior("Dirichlet", a=1e6)
    screen = [cz.AtLeast("display"), cz.AtLeast("cheap")]
    model = cz.ScreeningProbit(
        data, utility="0 + price", screen=screen, heterogeneity=None, priors=pinned
    )
    inner = model._specification
    inner.plan = replace(inner.plan, schedule=inner.plan.schedule._replace(sweeps=1))
    states = list(itertools.product([-0.5, 0.5, 1.5], repeat=2))
    tables = [
        model.probabilities({"utility": 0.5, "cutoff_household": {"display": a, "cheap": b}})
        for a, b in states
    ]
    chosen = np.array([x.to_numpy()[range(6), inner.design.choice] for x in tables]).reshape(
        9, 2, 3
    )
    odds = chosen.prod(axis=2)

    draws = quick_fit(model, draws=300, tune=20)._posterior.draws
    oracles.assert_mean(draws["cutoff_household"].values, (odds / odds.sum(axis=0)).T @ states)
    without = [np.delete(chosen, t, axis=2).prod(axis=2).sum(axis=0) for t in range(3)]
    expected = np.log(odds.sum(axis=0) / without).T.ravel()
    found = next(loo.log_terms(inner, draws))[0]
    np.testing.assert_allclose(found, expected, atol=0.01)
