"""The move that carries households along with their population, and the fast path beneath it."""

import numpy as np
import oracles
import pytest
from panels import long_table, panel, paper_probit, unbalanced
from scipy import special

import choicezoo as cz
from choicezoo.core import steps
from choicezoo.samplers.households.bend import Bent
from choicezoo.samplers.households.carrying import CarryingHMC
from choicezoo.samplers.households.likelihoods import BlockLikelihood, GraphLikelihood
from choicezoo.samplers.households.population import ConjugatePopulation, GraphPopulation
from choicezoo.samplers.paths import Pace, Paths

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
}
ON_THE_GRAPH = {
    "error scales": lambda: cz.MultinomialProbit(unbalanced(), heteroskedastic=True, **FULL),
    "experiential": lambda: cz.ExperientialProbit(
        panel(19, 4).initialize(first=1), utility="alternative + price"
    ),
    "a frame": lambda: cz.ExperientialProbit(
        panel(19, 4).initialize(first=1), utility="alternative + price", heteroskedastic=True
    ),
    "a decay": lambda: cz.MultinomialLogit(unbalanced(), **FULL | {"utility": "price + loyalty()"}),
}


def carrying(model, point=None):
    """The step, after a few draws, and a point."""
    (cycle,) = model.steps()
    cycle.start_chain(np.random.default_rng(0))
    own = model.graph.initial_point(0)
    for _ in range(3):
        own = cycle.step(own)[0]
    (step,) = {each for each in cycle.steps if isinstance(each, CarryingHMC)}
    step.reset()
    return step, point or own


@pytest.mark.parametrize("moves_places", [False, True])
@pytest.mark.parametrize("case", IN_BLOCKS | ON_THE_GRAPH)
def test_the_gradient_of_the_move_equals_finite_differences(case, moves_places):
    step, point = carrying((IN_BLOCKS | ON_THE_GRAPH)[case]())
    assert isinstance(step._likelihood, BlockLikelihood) == (case in IN_BLOCKS)
    step._moves_places = moves_places
    target, x, start = step.start(point)
    layout = step._hierarchy.layout
    found = layout.scatter(target(x).extra.beta, step._hierarchy.coefficients(point))
    np.testing.assert_allclose(found, step._hierarchy.coefficients(point), atol=1e-9)
    np.testing.assert_allclose(target(x).gradient, start.gradient, atol=1e-7)

    x = x + np.random.default_rng(0).normal(0, 0.05, len(x))
    differences = oracles.gradient(lambda at: target(at).logp, x)
    # A probit's integral is good to 2e-5, and has a derivative of its own.
    np.testing.assert_allclose(target(x).gradient, differences, rtol=2e-3, atol=2e-3)


def test_so_does_that_along_a_sharp_bend(monkeypatch):
    matrix = np.random.default_rng(0).normal(0, 0.3, (2, 6, 6, 16))
    matrix[:, 0] = matrix[:, :, 0] = 0
    monkeypatch.setattr(Bent, "_measure", lambda *_: matrix + matrix.swapaxes(1, 2))
    test_the_gradient_of_the_move_equals_finite_differences("nested", moves_places=True)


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
    found = step._coordinates._measure(beta, np.ones(beta.shape))
    np.testing.assert_allclose(found[0, ..., 0], expected, atol=1e-3)


@pytest.mark.parametrize("case", IN_BLOCKS)
def test_the_fast_and_the_general_path_agree_to_rounding(case, monkeypatch):
    fast, point = carrying(IN_BLOCKS[case]())
    assert isinstance(fast._population, ConjugatePopulation) != (
        case in ("shared and signed", "screening")
    )
    monkeypatch.setattr(steps, "block_likelihood", lambda *_: None)
    monkeypatch.setattr(ConjugatePopulation, "is_whole", lambda *_: False)
    general, _ = carrying(IN_BLOCKS[case]())
    assert isinstance(general._likelihood, GraphLikelihood)
    assert isinstance(general._population, GraphPopulation)

    results = []
    for step in (fast, general):
        target, x, start = step.start(point)
        end = target(x + 0.1)
        by_name = dict(
            zip([*step._moving, "places"], shaped(step, point, end.gradient), strict=True)
        )
        layout = step._hierarchy.layout
        own = start.extra.value[layout.is_real], layout.scatter(start.extra.slope)
        results.append([own, (end.logp - start.logp, *(by_name[k] for k in sorted(by_name)))])
    for a, b in zip(results[0][0], results[1][0], strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-10, atol=1e-10)
    for a, b in zip(results[0][1], results[1][1], strict=True):  # through finite differences
        np.testing.assert_allclose(a, b, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("case", ["probit", "screening", "two stages"])
def test_they_agree_on_choices_that_are_all_but_impossible(case, monkeypatch):
    fast, point = carrying(IN_BLOCKS[case]())
    monkeypatch.setattr(steps, "block_likelihood", lambda *_: None)
    general, _ = carrying(IN_BLOCKS[case]())
    layout, results = fast._hierarchy.layout, []
    x = np.random.default_rng(0).normal(0, 1 if case == "screening" else 15, layout.shape) + 3
    for likelihood in (fast._likelihood, general._likelihood):
        likelihood.fix(point)
        value, slope, _ = likelihood(x)
        results.append(np.column_stack([value[layout.block, layout.lane], layout.scatter(slope)]))
    assert results[1][:, 0].min() < -100
    np.testing.assert_allclose(*results, rtol=1e-8, atol=1e-8)


def shaped(step, point, vector):
    return np.split(vector, np.cumsum([point[name].size for name in step._moving]))


@pytest.mark.parametrize("case", ["logit", "probit", "nested"])
def test_an_overflow_spoils_one_household_alone(case):
    step, point = carrying(IN_BLOCKS[case]())
    likelihood, layout = step._likelihood, step._hierarchy.layout
    likelihood.fix(point)
    x = layout.gather(step._hierarchy.coefficients(point))
    before = likelihood(x).value
    x[0, -2, 0] = np.inf
    after = likelihood(x).value
    assert not np.isfinite(after[0, 0])
    np.testing.assert_array_equal(after.ravel()[1:], before.ravel()[1:])


@pytest.mark.parametrize("spread", [0, 1, 30])
@pytest.mark.parametrize("case", ["probit", "screening", "two stages", "nested"])
def test_rough_slopes_are_near_the_exact_ones_and_heed_one_household_alone(case, spread):
    """At the widest spread many choices are all but impossible, and need the exact integral."""
    step, point = carrying(IN_BLOCKS[case]())
    likelihood, layout = step._likelihood, step._hierarchy.layout
    likelihood.fix(point)
    x = np.random.default_rng(0).normal(0, spread / 3, layout.shape)
    exact, rough = (layout.scatter(each(x).slope) for each in (likelihood, likelihood.rough))
    np.testing.assert_allclose(rough, exact, rtol=0.02, atol=0.02)
    assert np.array_equal(rough, exact) == (case == "nested")
    others = likelihood.rough(x).slope[..., 1:]
    for far in (50, np.nan):
        x[0, :, 0] = far
        np.testing.assert_array_equal(likelihood.rough(x).slope[..., 1:], others)


@pytest.mark.parametrize("brands", [2, 12, 100])
@pytest.mark.parametrize("consideration", [None, "1 + display"])
def test_they_are_so_for_any_number_of_brands(consideration, brands):
    data = panel(16, 4, [f"b{j}" for j in range(brands)])
    options = {"utility": "price + display", "heterogeneity": "diagonal"}
    if consideration:
        model = paper_probit(data, consideration=consideration, **options)
    else:
        model = cz.MultinomialProbit(data, **options)
    step, point = carrying(model)
    step._likelihood.fix(point)
    x = np.random.default_rng(0).normal(0, 1, step._hierarchy.layout.shape)
    exact, rough = step._likelihood(x).slope, step._likelihood.rough(x).slope
    np.testing.assert_allclose(rough, exact, rtol=0.02, atol=0.02)
    assert (rough != exact).mean() > 0.9


@pytest.mark.parametrize(("keep", "leapfrogs"), [(0.3, 4), (0.99, 30)])
def test_paths_grow_only_for_a_chain_that_creeps(keep, leapfrogs):
    pace, rng, x = Pace(Paths(4, most=30)), np.random.default_rng(0), np.zeros(40)
    for _ in range(300):
        x = keep * x + rng.standard_normal(40)
        pace.grows(x)
    assert pace.leapfrogs == leapfrogs
