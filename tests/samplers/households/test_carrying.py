"""The move that carries households along with their population, and the fast path beneath it."""

import numpy as np
import oracles
import pytest
from panels import long_table, panel, paper_logit, paper_probit, unbalanced
from scipy import special

import choicezoo as cz
from choicezoo.core import routes
from choicezoo.ops.precision import EXACT, FINE, ROUGH
from choicezoo.samplers.households.bend import Bend
from choicezoo.samplers.households.carrying import PopulationWithHouseholdsHMC
from choicezoo.samplers.households.likelihoods import BlockLikelihood, GraphLikelihood

FULL = {"utility": "alternative + price + display", "heterogeneity": "full"}
MAPPED = {"shared": "display", "signs": {"price": -1}}
IN_BLOCKS = {
    "logit": lambda: cz.MultinomialLogit(unbalanced(), demographics="income", **FULL),
    "tied mean": lambda: cz.MultinomialLogit(unbalanced("none"), priors="bayesm", **FULL),
    "shared and signed": lambda: cz.MultinomialLogit(unbalanced(), **FULL, **MAPPED),
    "probit": lambda: cz.MultinomialProbit(unbalanced(), **FULL | {"heterogeneity": "diagonal"}),
    "screening": lambda: cz.ScreeningProbit(
        unbalanced("none"), screen=[cz.AtLeast("display")], **FULL, **MAPPED
    ),
    "nested": lambda: cz.NestedLogit(unbalanced("none"), incidence="1", **FULL),
    "two stages": lambda: paper_probit(unbalanced("none"), consideration="1 + display", **FULL),
    "two logits": lambda: paper_logit(unbalanced("none"), consideration="1 + display", **FULL),
    "error scales": lambda: cz.MultinomialProbit(unbalanced(), heteroskedastic=True, **FULL),
    "a decay": lambda: cz.MultinomialLogit(unbalanced(), **FULL | {"utility": "price + loyalty()"}),
    "salience, with two decays": lambda: cz.SalienceLogit(
        unbalanced(), consideration="display + recency()", utility="price + loyalty():price"
    ),
    "a mixture, with a shared term and a stock": lambda: cz.MultinomialLogit(
        unbalanced(), components=2, shared="price", **FULL | {"utility": "price + stock(display)"}
    ),
    "nests": lambda: cz.NestedLogit(unbalanced(), nests={"two": ["a", "c"]}, **FULL),
    "switches": lambda: cz.NonAttendanceLogit(unbalanced("none"), shared="display", **FULL),
}
ON_THE_GRAPH = {
    "a mixture, in a frame": lambda: cz.ExperientialProbit(
        panel(19, 4).initialize(first=1), utility="price", heteroskedastic=True, components=2
    ),
    "experiential": lambda: cz.ExperientialProbit(
        panel(19, 4).initialize(first=1), utility="alternative + price"
    ),
    "a frame": lambda: cz.ExperientialProbit(
        panel(19, 4).initialize(first=1), utility="alternative + price", heteroskedastic=True
    ),
}


def carrying(model, point=None):
    """The step, after a few draws, and a point."""
    (cycle,) = model.steps()
    cycle.start_chain(np.random.default_rng(0))
    own = model.graph.initial_point(0)
    for _ in range(3):
        own = cycle.step(own)[0]
    (step,) = {each for each in cycle.steps if isinstance(each, PopulationWithHouseholdsHMC)}
    step.reset()
    return step, point or own


def mostly_slow(cases):
    quick = ("logit", "two logits", "switches", "experiential")
    return [pytest.param(x, marks=() if x in quick else pytest.mark.slow) for x in cases]


@pytest.mark.parametrize("case", mostly_slow(IN_BLOCKS | ON_THE_GRAPH))
def test_the_gradient_of_the_move_equals_finite_differences(case):
    step, point = carrying((IN_BLOCKS | ON_THE_GRAPH)[case]())
    assert isinstance(step._likelihood, BlockLikelihood) == (case in IN_BLOCKS)
    step._moves_households = True
    target, start = step.start(point)
    layout, here = step._population.layout, target(start.x, FINE)
    found = layout.scatter(here.extra.carried[0].beta, step._population.coefficients(point))
    is_same = np.isclose(found, step._population.coefficients(point), rtol=0, atol=1e-9)
    assert is_same.any() if step._population.is_mixed else is_same.all()  # those in the first
    np.testing.assert_allclose(here.gradient, start.gradient, atol=1e-5)  # in single precision

    x = start.x + np.random.default_rng(0).normal(0, 0.05, len(start.x))
    differences = oracles.gradient(lambda at: target(at, EXACT).logp, x)
    # A probit's integral is good to 2e-5, and has a derivative of its own.
    np.testing.assert_allclose(target(x, EXACT).gradient, differences, rtol=2e-3, atol=2e-3)


def test_the_gradient_along_a_sharp_bend_equals_finite_differences(monkeypatch):
    matrix = np.random.default_rng(0).normal(0, 0.3, (2, 6, 6, 16))
    matrix[:, 0] = matrix[:, :, 0] = 0
    monkeypatch.setattr(Bend, "_measure", lambda *_: matrix + matrix.swapaxes(1, 2))
    test_the_gradient_of_the_move_equals_finite_differences("nested")


def test_the_bend_of_a_nested_logit_is_that_of_its_inclusive_value():
    """With the same prices on every visit, γ₀ + λ IV(δ) is all that buying tells."""
    table = long_table(3, 60, ["a", "b", "none"])
    table["price"] = table.alternative.map({"a": 1.0, "b": 3.0, "none": 0.0})
    data = cz.ChoiceData.from_long(table, outside="none")
    step, point = carrying(cz.NestedLogit(data, incidence="1", utility="price"))
    step._likelihood.fix(point)
    weight, delta, prices = 0.7, -0.4, np.array([1.0, 3.0])
    beta = np.tile(np.array([0.2, weight, delta])[:, None], (1, 1, 16))
    shares = special.softmax(delta * prices)
    mean, variance = shares @ prices, shares @ prices**2 - (shares @ prices) ** 2
    expected = [[0, 0, 0], [0, 0, mean], [0, mean, weight * variance]]
    found = step._bend._measure(beta, np.ones(beta.shape))
    np.testing.assert_allclose(found[0, ..., 0], expected, atol=1e-3)


@pytest.mark.parametrize("case", mostly_slow(IN_BLOCKS))
def test_the_fast_and_the_general_route_give_one_likelihood(case, monkeypatch):
    fast, point = carrying(IN_BLOCKS[case]())
    monkeypatch.setattr(routes, "fast_route", lambda *_: "a test says so")
    general, _ = carrying(IN_BLOCKS[case]())
    assert isinstance(general._likelihood, GraphLikelihood)
    layout, results = fast._population.layout, []
    for likelihood in (fast._likelihood, general._likelihood):
        likelihood.fix(point)
        value, slope, _ = likelihood(fast._population.in_lanes(point), EXACT)
        results.append(np.column_stack([value[layout.block, layout.lane], layout.scatter(slope)]))
    np.testing.assert_allclose(
        *results, rtol=1e-6, atol=1e-6
    )  # each leaves out 1e-7 in its own way


@pytest.mark.parametrize("case", ["probit", "screening", "two stages"])
def test_the_two_routes_agree_on_choices_that_are_all_but_impossible(case, monkeypatch):
    fast, point = carrying(IN_BLOCKS[case]())
    monkeypatch.setattr(routes, "fast_route", lambda *_: "a test says so")
    general, _ = carrying(IN_BLOCKS[case]())
    layout, results = fast._population.layout, []
    x = np.random.default_rng(0).normal(0, 1 if case == "screening" else 15, layout.shape) + 3
    for likelihood in (fast._likelihood, general._likelihood):
        likelihood.fix(point)
        value, slope, _ = likelihood(x, EXACT)
        results.append(np.column_stack([value[layout.block, layout.lane], layout.scatter(slope)]))
    assert results[1][:, 0].min() < -100
    np.testing.assert_allclose(*results, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("case", ["logit", "probit", "nested"])
def test_an_overflow_spoils_one_household_alone(case):
    step, point = carrying(IN_BLOCKS[case]())
    likelihood, layout = step._likelihood, step._population.layout
    likelihood.fix(point)
    x = layout.gather(step._population.coefficients(point))
    before = likelihood(x, FINE).value
    x[0, -2, 0] = np.inf
    after = likelihood(x, FINE).value
    assert not np.isfinite(after[0, 0])
    np.testing.assert_array_equal(after.ravel()[1:], before.ravel()[1:])


@pytest.mark.parametrize("spread", [0, 1, 30])
@pytest.mark.parametrize("case", ["probit", "screening", "two stages", "nested"])
def test_rough_slopes_are_near_the_exact_ones_and_heed_one_household_alone(case, spread):
    """At the widest spread many choices are all but impossible, and need the exact integral."""
    step, point = carrying(IN_BLOCKS[case]())
    likelihood, layout = step._likelihood, step._population.layout
    likelihood.fix(point)
    x = np.random.default_rng(0).normal(0, spread / 3, layout.shape)
    exact, rough = (layout.scatter(likelihood(x, each).slope) for each in (EXACT, ROUGH))
    np.testing.assert_allclose(rough, exact, rtol=0.02, atol=0.02)
    assert not np.array_equal(rough, exact)
    others = likelihood(x, ROUGH).slope[..., 1:]
    for far in (50, np.nan):
        x[0, :, 0] = far
        np.testing.assert_array_equal(likelihood(x, ROUGH).slope[..., 1:], others)


@pytest.mark.parametrize("brands", [2, 12, 100])
@pytest.mark.parametrize("consideration", [None, "1 + display"])
def test_rough_slopes_are_near_the_exact_ones_for_any_number_of_brands(consideration, brands):
    data = panel(16, 4, [f"b{j}" for j in range(brands)])
    options = {"utility": "price + display", "heterogeneity": "diagonal"}
    if consideration:
        model = paper_probit(data, consideration=consideration, **options)
    else:
        model = cz.MultinomialProbit(data, **options)
    step, point = carrying(model)
    step._likelihood.fix(point)
    x = np.random.default_rng(0).normal(0, 1, step._population.layout.shape)
    exact, rough = (step._likelihood(x, each).slope for each in (EXACT, ROUGH))
    np.testing.assert_allclose(rough, exact, rtol=0.02, atol=0.02)
    assert (rough != exact).mean() > 0.9
