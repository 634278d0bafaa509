"""The consideration logit and the screening logit, against enumeration."""

import itertools

import numpy as np
import oracles
import pytensor
import pytensor.tensor as pt
import pytest
from panels import arrays, assert_recovers, panel, paper_logit, quick_fit, scenario
from scipy import special

import choicezoo as cz
from choicezoo.rules.choice import Manski
from choicezoo.rules.sets import LogisticSets
from choicezoo.support.graphs import Compiled, evaluate


def enumerated(utility, index):
    """The sets (S, J), the log of each one's probability, and that with each choice (S, J)."""
    sets = np.array(list(itertools.product([False, True], repeat=len(index))))[1:]
    log_set = special.log_expit(np.where(sets, index, -index)).sum(axis=1)
    log_set -= special.logsumexp(log_set)
    return (
        sets,
        log_set,
        log_set[:, None] + special.log_softmax(np.where(sets, utility, -np.inf), 1),
    )


@pytest.mark.parametrize(("spread", "level"), [(0.1, 0), (2, 0), (8, 3), (60, 25), (2, -200)])
def test_manskis_integral_equals_enumeration(spread, level):
    rng, N, J = np.random.default_rng(0), 60, 6
    utility, index = rng.normal(0, spread, (N, J)), rng.normal(level, 3, (N, J))
    index[::3, 0], index[::4, 1] = -np.inf, np.inf
    rule, choice = Manski(utility, index), rng.integers(1, J, N)
    parts = [rule.probabilities(), rule.log_probability(choice), rule.inclusion(choice)]
    shares, log_p, included = evaluate(parts)
    for n, d in enumerate(choice):
        sets, log_set, joint = enumerated(utility[n], index[n])
        expected = special.logsumexp(joint, axis=0)
        np.testing.assert_allclose(shares[n], np.exp(expected), 1e-6, 1e-9)
        np.testing.assert_allclose(log_p[n], expected[d], atol=1e-6)
        np.testing.assert_allclose(included[n], special.softmax(joint[:, d]) @ sets, atol=1e-6)
    found = evaluate(LogisticSets(np.tile(index[-1], (len(sets), 1))).log_probability(sets))
    np.testing.assert_allclose(found, log_set, atol=1e-9)


def test_gradients_equal_finite_differences():
    rng = np.random.default_rng(1)
    start, choice = rng.normal(0, 2, (2, 5, 4)), rng.integers(1, 4, 5)
    fixed = np.array([[-np.inf, 0, 0, 0], [0, 0, 0, np.inf]] + [[0] * 4] * 3)
    x = pt.tensor3()
    for value in (
        Manski(x[0], x[1] + fixed).log_probability(choice),
        LogisticSets(x[0] * x[1] + fixed).log_probability(np.eye(4)[choice] + (fixed > 0)),
    ):
        function = Compiled([x], [value.sum(), pytensor.grad(value.sum(), x)])
        expected = oracles.gradient(lambda at, f=function: float(f(at)[0]), start)
        np.testing.assert_allclose(function(start)[1], expected, atol=1e-5)


def test_the_models_likelihood_with_some_sets_stated():
    data = panel(3, 4, ["a", "b", "c", "none"], outside="none")
    stated = data.assign(
        considered=lambda t: (
            ((t.choice == 1) | (t.display == 1)).astype(float).where(t.occasion < 3)
        )
    )
    model = paper_logit(stated, consideration="1 + display", utility="0 + price")
    point = {"consideration": np.array([-0.5, 1.0]), "utility": np.array([-0.7])}
    price, display, chosen, members = arrays(stated, "price", "display", "choice", "considered")
    total, shares = 0, []
    for n, d in enumerate(chosen.argmax(axis=1)):
        index = np.r_[display[n, :3] - 0.5, np.inf]
        sets, _, joint = enumerated(np.r_[-0.7 * price[n, :3], 0], index)
        shares.append(np.exp(joint).sum(axis=0))
        is_known = (sets == members[n]).all(axis=1) | np.isnan(members[n]).all()
        total += special.logsumexp(joint[is_known, d])
    graph = model.graph
    found = Compiled(graph.value_vars, graph.observedlogp)(*point.values())
    np.testing.assert_allclose(found, total, atol=1e-6)
    params = {"consideration": {"Intercept": -0.5, "display": 1}, "utility": -0.7}
    np.testing.assert_allclose(model.probabilities(params), shares, atol=1e-7)


def test_simulated_sets_and_choices_give_the_truth_back():
    options = {"consideration": "1 + display", "utility": "price"}
    data = scenario(150, 10, "abcd").assign(
        considered=lambda t: np.where(t.occasion < 4, 1, np.nan)
    )
    truth = {"consideration": {"Intercept": -1, "display": 1.5}, "utility": -2}
    data = paper_logit(data, **options).simulate(truth, random_seed=0)
    fit = quick_fit(paper_logit(data, **options), draws=200)
    rows = {"consideration[Intercept]": -1, "consideration[display]": 1.5, "utility[price]": -2}
    assert (assert_recovers(fit, rows)["sd"] < 0.2).all()


@pytest.mark.parametrize("rule", ["conjunctive", "disjunctive", "compensatory"])
def test_the_screening_logit_is_a_logit_among_what_passes(rule):
    data = panel()
    price, display = arrays(data, "price", "display")
    screen = [cz.AtLeast("display"), cz.AtMost("price", continuous=True)]
    cutoffs = {"display": 0.5, "price": 1.5}
    passed = (
        (display > 0) & (price <= 1.5) if rule == "conjunctive" else (display > 0) | (price <= 1.5)
    )
    if rule == "compensatory":
        screen, cutoffs, passed = None, -1.234, -price > -1.234
    passed |= ~passed.any(axis=1, keepdims=True)
    model = cz.ScreeningLogit(data, utility="price", rule=rule, screen=screen, heterogeneity=None)
    found = model.probabilities({"utility": -1, "cutoff_household": cutoffs})
    np.testing.assert_allclose(found, special.softmax(np.where(passed, -price, -np.inf), axis=1))
