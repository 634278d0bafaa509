"""Surplus and diversion, against the logit's formulas and against brute force."""

import numpy as np
import pandas as pd
import pytest
import zoo
from panels import AS_WRITTEN, arrays, long_table, normal, panel, prior_fit
from scipy import special

import choicezoo as cz

SIGNED = {"utility": "0 + price + display", "signs": {"price": -1}}
PRIORS = {"utility": normal(0.3)}


def cut(data):
    return data.scenario(price=lambda x: x.price - 0.4 * (x.alternative == "a"))


def log_sums(data, beta):
    """(N,), from each occasion's coefficients (N, 2). The outside option has utility 0."""
    price, display = np.nan_to_num(arrays(data, "price", "display"))
    return special.logsumexp(beta[:, :1] * price + beta[:, 1:] * display, axis=1)


@pytest.mark.parametrize("form", [{"signs": {"price": -1}}, {"money": "price"}])
def test_a_logits_surplus_is_its_weighted_log_sum(form):
    table = long_table().assign(w=lambda x: x.household)
    data = cz.ChoiceData.from_long(table, outside="none", weights="w")
    model = cz.MultinomialLogit(data, utility=SIGNED["utility"], heterogeneity="full", **form)
    fit = prior_fit(model, 5)
    expected = []
    for beta in fit.idata["posterior"]["utility_household"].to_numpy()[0].repeat(5, axis=1):
        beta[:, 1] *= -beta[:, 0] if "money" in form else 1
        gain = (log_sums(cut(data), beta) - log_sums(data, beta)) / -beta[:, 0]
        expected.append(np.average(gain, weights=np.arange(1, 7).repeat(5)))
    np.testing.assert_allclose(fit.surplus(cut(data), draws=True)[0], expected)
    found = fit.surplus(data, baseline=cut(data))
    assert list(found.index) == ["estimate", "lower", "upper"]
    np.testing.assert_allclose(-found, [np.mean(expected), max(expected), min(expected)])


def test_each_segment_values_its_gain_by_its_own_price_coefficient():
    data = panel(6, 1)
    fit = prior_fit(cz.MultinomialLogit(data, **SIGNED, segments=2, priors=PRIORS), 1)
    draw = fit.idata["posterior"].isel(chain=0, draw=0)
    gains = [
        (log_sums(cut(data), x[None]) - log_sums(data, x[None])).mean() / -x[0]
        for x in draw["utility"].to_numpy()
    ]
    assert fit.surplus(cut(data))["estimate"] == pytest.approx(draw["segment_share"].values @ gains)


TWO_STAGES = {"consideration": "1 + price", **AS_WRITTEN}
LIMITED = {
    "two probits": (cz.ConsiderationProbit, TWO_STAGES | {"heteroskedastic": True}),
    "correlated sets": (cz.ConsiderationProbit, TWO_STAGES | {"correlated": True}),
    "two logits": (cz.ConsiderationLogit, TWO_STAGES),
    "screening probit": (cz.ScreeningProbit, {"screen": [cz.AtMost("price", continuous=True)]}),
    "screening logit": (cz.ScreeningLogit, {"screen": [cz.AtMost("price", continuous=True)]}),
}


def simulated_best(kind, draw, data, size, rng):
    """(size,): the mean over occasions of the best utility in the set, in money."""
    price, display = arrays(data, "price", "display")
    is_probit = kind in (cz.ConsiderationProbit, cz.ScreeningProbit)
    beta = np.atleast_2d(draw.get("utility_household", draw["utility"]))
    errors = (rng.normal if is_probit else rng.gumbel)(size=(size, *price.shape))
    utility = beta[:, :1] * price + beta[:, 1:] * display + draw.get("error_sd", 1) * errors
    if "cutoff_household" in draw:
        members = price <= draw["cutoff_household"]
        members |= ~members.any(axis=1, keepdims=True)
    else:
        index = draw["consideration"][0] + draw["consideration"][1] * price
        root = np.linalg.cholesky(draw.get("consideration_corr", np.eye(3)))
        members = np.zeros(errors.shape, bool)
        while (is_empty := ~members.any(axis=2)).any():
            noise = (rng.normal if is_probit else rng.logistic)(size=errors.shape) @ root.T
            members[is_empty] = (index + noise > 0)[is_empty]
    return (np.where(members, utility, -np.inf).max(axis=2) / -beta[:, 0]).mean(axis=1)


@pytest.mark.parametrize("name", LIMITED)
def test_under_limited_consideration_it_equals_brute_force_and_not_the_log_sum(name):
    kind, options = LIMITED[name]
    data = panel(4, 1)
    priors = {"cutoff_mean": normal(0.1, 1.2)}
    if "consideration" in options:
        priors = {"consideration": {"Intercept": normal(0.1, 2), "price": normal(0.1, -1.5)}}
    fit = prior_fit(kind(data, **SIGNED, **options, priors=PRIORS | priors), 1)
    draw = {k: x.to_numpy()[0, 0] for k, x in fit.idata["posterior"].items()}
    halved = data.scenario(price=lambda x: x.price / np.where(x.alternative == "a", 3, 1))
    after, before = (
        simulated_best(kind, draw, each, 20_000, np.random.default_rng(0))
        for each in (halved, data)
    )
    error = (after - before).std() / np.sqrt(len(after))
    found = fit.surplus(halved)["estimate"]
    assert found == pytest.approx((after - before).mean(), abs=4 * error)
    beta = np.atleast_2d(draw.get("utility_household", draw["utility"]))
    log_sum = ((log_sums(halved, beta) - log_sums(data, beta)) / -beta[:, 0]).mean()
    assert abs(found - log_sum) > 8 * error


def test_a_market_with_one_more_product_gains_over_its_baseline():
    fit = prior_fit(cz.MultinomialLogit(panel(outside="none"), **SIGNED, priors=PRIORS), 1)
    products = pd.DataFrame({"price": [1, 2], "display": [0, 1]}, ["x", "y"])
    beta = fit.idata["posterior"]["utility"].to_numpy()[0, 0]
    weights = np.exp(products.to_numpy() @ beta)
    expected = np.log((1 + weights.sum()) / (1 + weights[0])) / -beta[0]
    both, one = fit.market(products), fit.market(products[:1])
    assert fit.surplus(both, one)["estimate"] == pytest.approx(expected)
    with pytest.raises(ValueError, match="gain over another market"):
        fit.surplus(both)
    with pytest.raises(ValueError, match="compares the same occasions"):
        fit.surplus(both, fit.model.data)


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        (cz.SalienceLogit, "salience is a weight"),
        (cz.NestedLogit, "whether to buy has a stage"),
        (cz.NoPurchaseProbit, "whether to buy has a stage"),
        (cz.ExperientialProbit, "what a search costs"),
    ],
)
def test_a_model_that_does_not_choose_the_best_of_a_set_says_so(kind, reason):
    data = panel(12, 5, "abcd", outside=None if kind is cz.ExperientialProbit else "d")
    data = data.initialize(first=1)
    fit = kind._fit_class(zoo.build(kind, data), None)
    with pytest.raises(ValueError, match=f"In {kind.__name__}, .*{reason}"):
        fit.surplus(cut(data))


@pytest.mark.parametrize(
    ("utility", "message"),
    [("price", r"signs=\{'price': -1\}"), ("price + price:display", "one linear term")],
)
def test_it_needs_one_price_term_that_every_draw_dislikes(utility, message):
    data = panel()
    with pytest.raises(ValueError, match=message):
        prior_fit(cz.MultinomialLogit(data, utility=utility)).surplus(cut(data))


def test_a_logit_diverts_in_proportion_to_the_other_shares():
    fit = prior_fit(cz.MultinomialLogit(panel(outside="none"), **SIGNED, priors=PRIORS), 1)
    market = fit.market(pd.DataFrame({"price": [1, 2, 1.5], "display": [0, 1, 1]}, list("xyz")))
    shares = fit.shares(market)["share"].to_numpy()
    expected = np.where(np.eye(3, 4), np.nan, shares / (1 - shares[:3, None]))
    np.testing.assert_allclose(fit.diversion("price", market), expected)


def test_diversion_follows_the_weighted_shares_of_a_scenario():
    table = long_table().assign(w=lambda x: x.household**2)
    data = cz.ChoiceData.from_long(table, outside="none", weights="w")
    fit = prior_fit(zoo.build(cz.MultinomialProbit, data, signs={"price": -1}), 8)
    dearer = data.scenario(price=lambda x: x.price * np.where(x.alternative == "b", 1.01, 1))
    change = fit.shares(dearer)["share"] - fit.shares()["share"]
    table = fit.diversion("price", intervals=True)
    others = ["a", "c", "none"]
    np.testing.assert_allclose(table.loc["b", others], -change[others] / change["b"])
    assert table.loc["b", "a_lower"] < table.loc["b", "a"] < table.loc["b", "a_upper"]


def test_diversion_warns_if_demand_may_rise_with_the_price():
    fit = prior_fit(cz.MultinomialLogit(panel(), utility="price"))
    with pytest.warns(UserWarning, match="diversion means little"):
        fit.diversion("price")
