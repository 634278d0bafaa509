"""The default two-stage model can say that all is considered, and that a display raises utility."""

import warnings

import numpy as np
import pandas as pd
import pytest
from panels import AS_WRITTEN, panel, paper_salience, prior_fit, quick_fit, scenario

import choicezoo as cz

KINDS = [cz.ConsiderationProbit, cz.ConsiderationLogit]
STAGES = {"consideration": "1 + display + age + display:age", "utility": "alternative + price"}


def data(*arguments, **options):
    return panel(*arguments, **options).assign(age=lambda t: t.household)


def labels(model, stage="utility"):
    return list(model.graph.coords[f"{stage}_term"])


@pytest.mark.parametrize("kind", KINDS)
def test_utility_gets_each_term_of_consideration_that_it_can_identify(kind):
    own = ["alternative[b]", "alternative[c]", "price"]
    model = kind(data(), **STAGES)
    assert labels(model) == [*own, "display", "display:age"]
    assert "display + display:age, to utility" in repr(model)
    assert "attention_only" in model._repr_html_().partition("Added terms")[2]
    assert "utility_household" in model.graph and "consideration_household" not in model.graph
    for given in ("age:display", ["display:age", "age"]):
        assert labels(kind(data(), **STAGES, attention_only=given)) == [*own, "display"]
    assert labels(kind(data(), **STAGES, attention_only=True)) == own


def test_an_added_term_takes_no_column_from_the_users_own():
    shelves = data(6, 5, ["a", "b", "c", "none"], outside="none")
    model = cz.ConsiderationLogit(shelves, consideration="alternative", utility="C(display)")
    assert labels(model) == ["C(display)[0]", "C(display)[1]", "alternative[b]", "alternative[c]"]


def test_consideration_gets_a_constant_unless_it_is_to_be_as_written():
    def terms(source, **options):
        model = cz.ConsiderationProbit(data(), consideration=source, utility="price", **options)
        return labels(model, "consideration")

    assert terms("display") == ["Intercept", "display"]
    assert terms("0 + display") == terms("display", attention_only=True) == ["display"]


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ("dispaly", ValueError, "'dispaly' is in `attention_only`, and not in.*mean 'display'"),
        ("price", ValueError, "'price' is in `attention_only`.*also in `utility`"),
        (3, TypeError, "must be True, or terms"),
    ],
)
def test_a_term_that_cannot_be_attention_only_is_refused_by_name(given, error, message):
    with pytest.raises(error, match=message):
        cz.ConsiderationProbit(
            data(), consideration="display + price", utility="price", attention_only=given
        )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("utility", [-2, {"price": -2}])
def test_the_means_alone_give_what_the_papers_model_gives(kind, utility):
    stages = {"consideration": "display", "utility": "price"}
    params = {"consideration": 0.7, "utility": utility}
    ours, theirs = (kind(scenario(), **stages, **each) for each in ({}, AS_WRITTEN))
    pd.testing.assert_frame_equal(ours.probabilities(params), theirs.probabilities(params))
    first, second = (x.simulate(params, random_seed=0).to_frame() for x in (ours, theirs))
    pd.testing.assert_frame_equal(first, second)
    named = params | {"utility": {"price": -2, "display": 1}}
    assert not np.allclose(ours.probabilities(named), ours.probabilities(params))


@pytest.mark.parametrize(
    "spread", [{"utility_sd": 1e-9}, {"household_cov": pd.DataFrame({"price": {"price": 1e-18}})}]
)
def test_an_added_term_has_no_spread_unless_it_is_named(spread):
    model = cz.ConsiderationLogit(scenario(200), consideration="1 + display", utility="price")
    params = {"consideration": {"Intercept": 30, "display": 0}, "utility": -1e4} | spread
    table = model.simulate(params, random_seed=0).to_frame()
    cheapest = table.groupby(["household", "occasion"]).price.transform("min")
    assert (table.price == cheapest)[table.choice == 1].all()


def test_auto_pools_where_tastes_cannot_be_told():
    def varies(kind, *shape, **options):
        model = kind(panel(*shape), consideration="display", utility="price", **options)
        return "utility_household" in model.graph

    assert varies(cz.SalienceLogit) and not varies(cz.SalienceLogit, segments=2)
    assert not varies(cz.ConsiderationLogit, 30, 1)
    with pytest.raises(ValueError, match="heterogeneity=None"):
        cz.ConsiderationProbit(data(), **STAGES).maximize()


def test_tastes_for_many_brands_are_uncorrelated():
    shelves = panel(8, 6, "abcdefghijklmnopqr")
    model = cz.ConsiderationLogit(shelves, consideration="1", utility="alternative")
    np.testing.assert_allclose(prior_fit(model, 2).correlation(), np.eye(17))


def test_a_ridge_between_salience_and_utility_is_named_before_sampling():
    model = paper_salience(panel(), consideration="display + price", utility="I(2 * price)")
    ridge = r"'price' makes a ridge with 'I\(2 \* price\)'"
    with pytest.raises(UserWarning, match=ridge), warnings.catch_warnings(action="error"):
        quick_fit(model)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (cz.MultinomialLogit, {}),
        (cz.ConsiderationProbit, {"consideration": "1"}),
        (cz.SalienceLogit, {"consideration": "display"}),
        (cz.ScreeningProbit, {"screen": [cz.AtLeast("display")]}),
    ],
)
def test_an_outside_option_gets_a_constant_to_compete_with(kind, options):
    shelves = panel(6, 5, ["a", "b", "none"], outside="none")
    model = kind(shelves, utility="price", **options)
    assert labels(model) == ["Intercept", "price"] and "1, to utility" in repr(model)
    assert labels(kind(shelves, utility="0 + price", **options)) == ["price"]
    assert len(labels(kind(shelves, utility="alternative + price", **options))) == 3


def test_a_stage_of_incidence_needs_no_further_constant():
    shelves = panel(6, 5, ["a", "b", "none"], outside="none")
    assert labels(cz.NestedLogit(shelves, incidence="1", utility="price")) == ["price"]
