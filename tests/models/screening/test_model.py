"""The screening rules' probabilities, and what is refused."""

import numpy as np
import oracles
import pandas as pd
import pytest
from panels import long_table, one_occasion, panel, scenario

import choicezoo as cz

PRICE, ZOOM = np.array([1.0, 2.0, 3.0, 4.0]), np.array([0, 2, 1, 2])
BETA = {"price": -0.4, "zoom": 0.5}
V = BETA["price"] * PRICE + BETA["zoom"] * ZOOM
SCREENS = [cz.AtLeast("zoom"), cz.AtMost("log(price)", continuous=True)]


def cameras(outside=None, **columns):
    return one_occasion(outside, price=PRICE, zoom=ZOOM, **columns)


def check(model, params, members):
    """Against a simulation of the probit among ``members``."""
    has_outside = model.data.outside is not None
    utility, members = np.r_[V, [0] * has_outside], np.r_[members, [1] * has_outside]
    noise = np.random.default_rng(0).standard_normal((200_000, len(utility)))
    choice = np.where(members, utility + noise, -np.inf).argmax(axis=1)
    found = model.probabilities({"utility_household": BETA} | params).iloc[0].to_numpy()
    oracles.assert_frequencies(found, np.eye(len(utility))[choice])
    np.testing.assert_array_equal(found > 0, members > 0)


@pytest.mark.parametrize("outside", [None, "none"])
@pytest.mark.parametrize(
    ("rule", "zoom", "price", "members"),
    [
        ("conjunctive", -0.5, 9, [1, 1, 1, 1]),
        ("conjunctive", 0.5, 3.5, [0, 1, 1, 0]),
        ("conjunctive", 1.5, 1.5, [0, 0, 0, 0]),
        ("disjunctive", 1.5, 1.5, [1, 1, 0, 1]),
        ("disjunctive", 2.5, 0.5, [0, 0, 0, 0]),
    ],
)
def test_probabilities_under_the_rules_on_attributes(rule, zoom, price, members, outside):
    members = members if any(members) or outside else [1, 1, 1, 1]
    options = {"utility": "price + zoom", "screen": SCREENS}
    params = {"cutoff_household": {"zoom": zoom, "log(price)": np.log(price)}}
    check(cz.ScreeningProbit(cameras(outside), rule=rule, **options), params, members)
    params["conjunctive_household"] = rule == "conjunctive"
    check(cz.ScreeningProbit(cameras(outside), rule="mixed", **options), params, members)


@pytest.mark.parametrize(
    ("outside", "cutoff", "members"),
    [("none", -0.5, [1, 1, 0, 0]), ("none", 1, [0, 0, 0, 0]), (None, 1, [1, 1, 1, 1])],
)
def test_probabilities_under_the_compensatory_rule(outside, cutoff, members):
    model = cz.ScreeningProbit(cameras(outside), utility="price + zoom", rule="compensatory")
    check(model, {"cutoff_household": cutoff}, members)


@pytest.mark.parametrize("rule", ["conjunctive", "disjunctive"])
def test_any_level_can_be_ruled_out(rule):
    data = cameras(brand=["x", "y", "z", "y"])
    model = cz.ScreeningProbit(data, utility="price + zoom", rule=rule, screen=[cz.Levels("brand")])
    check(model, {"cutoff_household": {"brand[x]": 0, "brand[y]": 1, "brand[z]": 0}}, [1, 0, 1, 0])


@pytest.mark.parametrize(
    ("bound", "members"), [(cz.AtLeast, [1, 0, 0, 1]), (cz.AtMost, [0, 1, 1, 0])]
)
def test_ordered_categories_use_their_order(bound, members):
    size = pd.Categorical(["large", "small", "small", "medium"], ["small", "medium", "large"], True)
    model = cz.ScreeningProbit(cameras(size=size), utility="price + zoom", screen=[bound("size")])
    check(model, {"cutoff_household": 0.5}, members)


def test_a_column_can_have_a_floor_and_a_ceiling():
    screen = [cz.AtLeast("price"), cz.AtMost("price")]
    model = cz.ScreeningProbit(cameras(), utility="price + zoom", screen=screen)
    check(model, {"cutoff_household": {"price (min)": 1.5, "price (max)": 3.5}}, [0, 1, 1, 0])


@pytest.mark.parametrize("outside", [None, "none"])
def test_simulation_draws_households_from_the_population(outside):
    """Against the mixture over the three cutoffs, the last of which screens everything out."""
    H, shares = 3000, [0.2, 0.3, 0.5]
    table = pd.DataFrame({"alternative": list("abc"), "price": PRICE[:3], "zoom": [0, 1, 1]})
    table = table.merge(pd.DataFrame({"household": range(H), "occasion": 1}), how="cross")
    data = cz.ChoiceData.from_long(table, choice=None, outside=outside)
    model = cz.ScreeningProbit(
        data, utility="price", rule="disjunctive", screen=SCREENS[:1], heterogeneity=None
    )
    simulated = model.simulate({"utility": -0.5, "cutoff_share": {"zoom": shares}}, random_seed=0)
    given = [
        model.probabilities({"utility": -0.5, "cutoff_household": c}) for c in (-0.5, 0.5, 1.5)
    ]
    hits = np.eye(len(data.alternatives))[simulated._panel.choice]
    oracles.assert_frequencies(np.dot(shares, [each.iloc[0] for each in given]), hits)


@pytest.mark.parametrize("outside", [None, "c"])
@pytest.mark.parametrize("rule", ["conjunctive", "disjunctive", "compensatory", "mixed"])
def test_starting_values_are_feasible(rule, outside):
    screen = [cz.AtLeast("display"), SCREENS[1], cz.Levels("alternative")]
    screen = None if rule == "compensatory" else screen
    model = cz.ScreeningProbit(panel(outside=outside), utility="price", rule=rule, screen=screen)
    logp = cz.support.graphs.Compiled(model.graph.value_vars, model.graph.logp())
    point = model.graph.initial_point()
    assert np.isfinite(logp(*(point[each.name] for each in model.graph.value_vars)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"screen": [cz.AtLeast("dispaly")]}, "'dispaly'. Did you mean 'display'"),
        ({"screen": [cz.AtLeast("one")]}, "'one' is constant"),
        ({"screen": [cz.AtMost("price")]}, "'price' has 1.. distinct.*continuous=True"),
        ({"screen": [cz.AtLeast("alternative")]}, r"no order.*cz.Levels\('alternative'\)"),
        ({"screen": [cz.AtLeast("price + display")]}, "not one column or one expression"),
        ({"screen": [cz.AtLeast("log(display)")]}, "infinite value at household 1"),
        ({"screen": 2 * [cz.AtLeast("display")]}, "lists 'display' twice"),
        ({"screen": ["display"]}, "must be a list such as"),
        ({}, "must be a list such as"),
        ({"rule": "compensatory", "screen": [cz.AtLeast("display")]}, "Leave out `screen`"),
        ({"rule": "conjunctiv"}, "Did you mean 'conjunctive'"),
        (
            {"screen": [cz.AtLeast("display")], "priors": {"cutoff_share": cz.Prior("Normal")}},
            "must be like cz.Prior.'Dirichlet'",
        ),
    ],
)
def test_bad_screens_are_refused(options, message):
    data = cz.ChoiceData.from_long(long_table(20).assign(one=1))
    with pytest.raises(ValueError, match=message):
        cz.ScreeningProbit(data, utility="price", **options)


@pytest.mark.parametrize(
    ("shares", "message"),
    [({"display": [0.5, 0.5]}, "list of 3 shares"), ({"display": [1, 1, 0]}, "sum to 1")],
)
def test_bad_shares_are_refused(shares, message):
    model = cz.ScreeningProbit(
        scenario(outside="c"), utility="price", screen=[cz.AtLeast("display")]
    )
    with pytest.raises(ValueError, match=message):
        model.simulate({"utility": 0, "utility_sd": 1, "cutoff_share": shares})
