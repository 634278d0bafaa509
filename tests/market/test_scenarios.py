import numpy as np
import pandas as pd
import pytest
from panels import arrays, long_table, normal, panel, paper_probit, prior_fit
from scipy import special

import choicezoo as cz

TABLE = long_table().assign(pack=np.random.default_rng(1).choice(["bag", "box", "tin"], 90))


@pytest.fixture(scope="module")
def fit():
    data = cz.ChoiceData.from_long(TABLE)
    return prior_fit(
        cz.MultinomialLogit(data, utility="price + pack", priors={"utility": normal()})
    )


def test_shares_with_an_alternative_more_or_fewer(fit):
    slopes = fit.idata["posterior"]["utility"].to_numpy()[0]
    terms = np.column_stack([TABLE.price, TABLE.pack == "box", TABLE.pack == "tin"])
    utility = (slopes @ terms.T).reshape(len(slopes), -1, 3)

    def check(table, utility):
        expected = special.softmax(utility, axis=2).mean(axis=1)
        np.testing.assert_allclose(table.share, expected.mean(axis=0))
        assert ((expected >= table.lower.values) & (expected <= table.upper.values)).mean() > 0.9

    check(fit.shares(), utility)
    check(fit.shares(without="b"), np.where([0, 1, 0], -np.inf, utility))
    new = np.broadcast_to((slopes @ [1.5, 0, 1])[:, None, None], (*utility.shape[:2], 1))
    check(fit.shares(new={"ours": {"price": 1.5, "pack": "tin"}}), np.dstack([utility, new]))
    cheaper = fit.model.data.scenario(price=lambda x: x.price - (x.alternative == "a"))
    check(fit.shares(cheaper), utility - slopes[:, :1, None] * [1, 0, 0])


def test_some_of_the_levels_and_alternatives_are_ordinary(fit):
    part = TABLE.query("alternative != 'a'").drop(columns="choice").assign(pack="tin")
    data = cz.ChoiceData.from_long(part, choice=None)
    assert fit.shares(data).share.to_dict() == pytest.approx(fit.predict(data).mean().to_dict())
    assert fit.shares(data).share["a"] == 0
    assert list(fit.elasticities("price", data).index) == ["b", "c"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"scenario": cz.ChoiceData.from_long(TABLE.assign(pack="jar"))},
            "(?s)pack.*jar|jar.*pack",
        ),
        ({"scenario": cz.ChoiceData.from_long(TABLE.drop(columns="price"))}, "'price'"),
        ({"new": {"ours": {"price": 1}}}, "needs a value for 'pack'"),
        ({"new": {"a": {"price": 1}}}, "is not new"),
        ({"without": "z"}, "Unknown alternative 'z'"),
        ({"without": ["a", "b", "c"]}, "leaves nothing to choose"),
    ],
)
def test_bad_scenarios_are_refused(fit, arguments, message):
    with pytest.raises(ValueError, match=message):
        fit.shares(**arguments)


def test_response_curves_are_mean_predictions_by_previous_purchase():
    data = panel().initialize(first=1)
    priors = {"consideration": normal(), "utility": normal()}
    model = paper_probit(data, consideration="display + previous()", utility="price", priors=priors)
    fit = prior_fit(model, 5)
    curves = fit.response_curves("price", "b", at=[1, 2], merchandising="display")
    assert len(curves) == 2 * 2 * 2 * 3
    changed = data.assign(
        price=lambda x: x.price.mask(x.alternative == "b", 2),
        display=lambda x: x.display.mask(x.alternative == "b", 1),
    )
    was_b = arrays(data, "choice")[0].reshape(6, 5, 3)[:, :-1, 1].ravel() > 0
    chosen, considered = (
        each(changed, draws=True).to_numpy()[0][:, was_b].mean(axis=1)
        for each in (fit.predict, fit.consideration)
    )
    found = curves.loc[True, True, 2.0]
    np.testing.assert_allclose(found.overall, chosen.mean(axis=0))
    np.testing.assert_allclose(found.given_consideration, (chosen / considered).mean(axis=0))


def test_past_choices_are_no_rejections_of_a_new_alternative():
    """Offered on the scored occasions alone, it cannot be part of the evidence."""
    model = cz.MultinomialLogit(panel(), utility="price", segments=2, priors={"utility": normal()})
    fit, table = prior_fit(model, 5), long_table(seed=1).eval("household = household + 10")
    ours = table.query("occasion == 5 and alternative == 'a'")
    ours = ours.assign(alternative="ours", choice=0, price=0.1)
    old, new = (
        cz.ChoiceData.from_long(each).initialize(first=4)
        for each in (table, pd.concat([table, ours]))
    )
    found = fit.shares(old, new={"ours": {"price": 0.1}})
    np.testing.assert_allclose(found.share, fit.predict(new).mean())


def dearer(table):
    return table.price + 2 * (table.alternative == "a")


@pytest.mark.filterwarnings("ignore:.*well outside")
def test_a_scenario_leaves_what_is_learnt_of_segments():
    model = cz.MultinomialLogit(panel(), utility="price", segments=2, priors={"utility": normal()})
    fit, table = prior_fit(model, 1), long_table(seed=1).eval("household = household + 10")
    new = cz.ChoiceData.from_long(table)
    draw = fit.idata["posterior"].isel(chain=0, draw=0)
    slopes = draw["utility"].to_numpy().reshape(2, 1, 1, 1)
    price, choice = (x.reshape(6, 5, 3) for x in arrays(new, "price", "choice"))
    logs = (special.log_softmax(slopes * price, axis=3) * choice).sum(axis=3)
    before = np.log(draw["segment_share"].to_numpy())[:, None, None] + logs.cumsum(axis=2) - logs
    within = special.softmax(slopes * (price + np.array([2, 0, 0])), axis=3)
    expected = (special.softmax(before, axis=0)[..., None] * within).sum(axis=0)

    scenario = new.scenario(price=dearer)
    np.testing.assert_allclose(fit.predict(scenario), expected.reshape(-1, 3))
    np.testing.assert_allclose(fit.predict(scenario.split(last=1)[1]), expected[:, -1])
    again = scenario.assign(size=1).scenario(size=2)
    np.testing.assert_allclose(fit.shares(again).share, expected.mean(axis=(0, 1)))


@pytest.mark.filterwarnings("ignore:.*well outside")
@pytest.mark.slow
def test_a_scenario_leaves_what_is_learnt_of_new_households():
    fit = prior_fit(cz.MultinomialLogit(panel(), utility="price", heterogeneity="full"), 3)
    table = long_table(seed=1).eval("household = household + 10")
    new = cz.ChoiceData.from_long(table).initialize(first=4)
    only_scored = new.assign(price=lambda t: t.price.mask(t.occasion == 5, dearer(t)))
    expected = fit.predict(only_scored)
    pd.testing.assert_frame_equal(fit.predict(new.scenario(price=dearer)), expected)
    assert not np.allclose(fit.predict(new.assign(price=dearer)), expected, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*well outside")
def test_a_scenario_changes_only_columns_that_exist_and_is_not_scored(fit):
    data = fit.model.data
    with pytest.raises(ValueError, match="Did you mean 'price'"):
        data.scenario(prise=1)
    with pytest.raises(ValueError, match="scenario to change, 'choice'"):
        data.scenario(choice=0)
    with pytest.raises(ValueError, match="`score` needs the values under which"):
        fit.score(data.scenario(price=dearer))
    simulated = fit.simulate(data.scenario(price=dearer), random_seed=0)
    assert fit.score(simulated)["log_likelihood"] < 0


def test_a_scenario_is_not_fitted():
    with pytest.raises(ValueError, match="A fit needs the values under which"):
        cz.MultinomialLogit(panel().scenario(price=dearer), utility="price").fit()
