"""The nested logit whose nests are groups of alternatives."""

import numpy as np
import pytest
from panels import arrays, assert_recovers, panel, prior_fit, quick_fit, scenario, unbalanced

import choicezoo as cz
from choicezoo.core.segments import steering_of

NESTS = {"first": ["a", "d"], "second": ["b", "e"], "lone": ["c"]}
PARAMS = {"utility": {"price": -1.5, "display": 1}, "nest_scale": {"first": 0.4, "second": 0.8}}


def generator(weights):
    """McFadden's G. A probability is its logarithm's slope in the log of a weight."""
    nests = {0.4: [0, 3], 0.8: [1, 4], 1.0: [2]}
    return sum((weights[:, own] ** (1 / x)).sum(axis=1) ** x for x, own in nests.items())


def test_probabilities_are_the_slopes_of_the_generating_function():
    data = panel(alternatives="abcde")
    price, display = arrays(data, "price", "display")
    weights = np.exp(-1.5 * price + display)
    nudged = [generator(weights * np.exp(1e-6 * x)) / generator(weights) for x in np.eye(5)]
    found = cz.NestedLogit(data, utility="price + display", nests=NESTS).probabilities(PARAMS)
    np.testing.assert_allclose(found, np.log(nudged).T / 1e-6, atol=1e-5)


@pytest.mark.filterwarnings("ignore:.*outside option")
def test_scales_of_one_give_the_logit_and_the_likelihood_has_the_probabilities():
    data, options = unbalanced("none"), {"utility": "price + display"}
    model = cz.NestedLogit(data, nests={"two": ["a", "c"], "out": ["none"]}, **options)
    plain = cz.MultinomialLogit(data, **options).probabilities({"utility": -0.5})
    np.testing.assert_allclose(model.probabilities({"utility": -0.5, "nest_scale": 1}), plain)
    fit = prior_fit(model, draws=1)
    chosen = fit.predict().to_numpy()[range(len(data)), model._specification.design.choice]
    rule = model._specification.rule(model._specification.design, fit_values(fit))
    found = rule.log_probability(model._specification.design.choice).eval(mode="FAST_COMPILE")
    np.testing.assert_allclose(found, np.log(chosen), atol=1e-6)


def fit_values(fit):
    return {name: fit.idata["posterior"][name].values[0, 0] for name in ("utility", "nest_scale")}


def test_the_surplus_is_the_change_in_the_log_of_the_generating_function():
    data = panel(alternatives="abcde")
    fit = prior_fit(cz.NestedLogit(data, utility="price + display", nests=NESTS))
    fit.idata["posterior"]["utility"].values[:] = -1.5, 1
    fit.idata["posterior"]["nest_scale"].values[:] = 0.4, 0.8
    price, display = arrays(data, "price", "display")
    ratio = generator(np.exp(-1.5 * price)) / generator(np.exp(-1.5 * price + display))
    assert fit.surplus(data.scenario(display=0)).estimate == pytest.approx(
        np.log(ratio).mean() / 1.5
    )


@pytest.mark.slow
def test_the_scales_are_recovered_and_the_fit_can_be_saved(tmp_path):
    options = {"utility": "price + display", "nests": NESTS}
    data = cz.NestedLogit(scenario(200, 10, "abcde"), **options).simulate(PARAMS, random_seed=0)
    fit = quick_fit(cz.NestedLogit(data, **options), draws=150)
    table = assert_recovers(fit, {"nest_scale[first]": 0.4, "nest_scale[second]": 0.8})
    assert table["sd"].max() < 0.08
    elasticities = fit.elasticities("price").to_numpy()
    assert elasticities[0, 3] > 1.5 * elasticities[0, 1] > 0
    fit.save(tmp_path / "fit.nc")
    assert cz.load(tmp_path / "fit.nc").predict().equals(fit.predict())


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*outside option")
@pytest.mark.parametrize(
    ("kind", "options", "params"),
    [
        (cz.NestedLogit, {"nests": {"two": ["a", "b"]}}, {"nest_scale": 0.5}),
        (
            cz.NestedLogit,
            {"incidence": "1"},
            {"incidence": {"Intercept": 1, "inclusive_value": 0.5}},
        ),
        (cz.ConsiderationLogit, {"consideration": "display"}, {"consideration": 0.5}),
    ],
)
def test_every_logit_without_screens_takes_segments(kind, options, params):
    data = panel(12, 4, ["a", "b", "c", "none"], outside="none")
    one = kind(data, utility="price", heterogeneity=None, **options)
    two = kind(data, utility="price", segments=2, **options)
    parts = [one.probabilities(params | {"utility": x}) for x in (-1, 0.5)]
    mixed = two.probabilities(params | {"utility": [-1, 0.5], "segment_share": [0.7, 0.3]})
    np.testing.assert_allclose(mixed, 0.7 * parts[0] + 0.3 * parts[1])
    assert steering_of(two._specification.built)[1] == "fast"
    assert prior_fit(two).segments().shape == (12, 2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"nests": {"x": ["a", "b"], "y": ["b", "c"]}}, "'b' is in two nests, 'x', 'y'"),
        ({"nests": {"x": ["a", "z"]}}, "alternative in the nest 'x', 'z'"),
        ({"nests": {"x": ["a"]}}, "No nest has two"),
        ({"nests": {"x": ["a", "b", "c"]}}, "cannot tell its scale"),
        ({"nests": {"x": ["a", "b"]}, "incidence": "1"}, "one of the two"),
        ({}, "one of the two"),
        (
            {"nests": {"x": ["a", "b"]}, "priors": {"nest_scale": cz.Prior("HalfNormal")}},
            "at most 1",
        ),
    ],
)
def test_bad_nests_are_refused_by_name(options, words):
    with pytest.raises(ValueError, match=words):
        cz.NestedLogit(panel(), utility="price", **options)
