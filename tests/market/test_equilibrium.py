"""Equilibrium prices, against first-order conditions and fine grids."""

import itertools

import numpy as np
import pandas as pd
import pytest
from panels import AS_WRITTEN, long_table, normal, prior_fit
from scipy import optimize, special

import choicezoo as cz

PRODUCTS = pd.DataFrame({"price": [1.5, 1.5, 1.2], "display": [1, 0, 0]}, list("xyz"))
COSTS = {"x": 0.8, "y": 0.6, "z": 0.5}
TASTES = {"Intercept": normal(0.1, 3), "price": normal(0.1, -2.5), "display": normal(0.1, 1)}


def fitted(kind=cz.MultinomialLogit, draws=1, households=6, priors=None, labels="abc", **options):
    table = long_table(households, 4, labels).assign(price=lambda x: (2 * x.price).round() / 2)
    data = cz.ChoiceData.from_long(table, outside="none")
    options = {"utility": "1 + price + display"} | options
    return prior_fit(kind(data, priors={"utility": TASTES} | (priors or {}), **options), draws)


def logit_equilibrium(betas, same_owner):
    """The root of s_j + Σ_k (p_k − c_k) ∂s_k/∂p_j over j's owner, averaged over the draws."""

    def conditions(prices):
        x = np.c_[np.ones(3), prices, PRODUCTS.display]
        shares = special.softmax(np.pad(betas @ x.T, [(0, 0), (0, 1)]), axis=1)[:, :3]
        margins = prices - list(COSTS.values())
        owners = (shares * margins) @ same_owner
        return (shares * (1 + betas[:, 1:2] * (margins - owners))).mean(axis=0)

    return optimize.fsolve(conditions, np.array(list(COSTS.values())) + 0.6)


@pytest.mark.parametrize("owners", [None, {"x": "us", "z": "us"}])
def test_a_logits_prices_meet_the_first_order_conditions_and_so_do_its_intervals(owners):
    fit = fitted(draws=40)
    betas = fit.idata["posterior"]["utility"].to_numpy()[0]
    same_owner = np.eye(3) + bool(owners) * np.array([[0, 0, 1], [0, 0, 0], [1, 0, 0]])
    table = fit.equilibrium_prices(COSTS, fit.market(PRODUCTS), owners)
    np.testing.assert_allclose(table["price"], logit_equilibrium(betas, same_owner), atol=1e-4)

    each = [logit_equilibrium(beta[None], same_owner) for beta in betas]
    ends = np.quantile(each, [0.025, 0.975], axis=0, method="inverted_cdf").T
    assert (abs(table[["lower", "upper"]] - ends) < 0.05 * np.diff(ends)).all(axis=None)
    shares = fit.shares(fit.market(PRODUCTS.assign(price=table["price"])))["share"][:3]
    np.testing.assert_allclose(table["share"], shares)
    np.testing.assert_allclose(table["profit"], shares * (table["price"] - pd.Series(COSTS)))


def test_with_one_cost_it_is_the_best_price_and_the_others_keep_theirs():
    fit = fitted(
        cz.NestedLogit,
        3,
        labels=[*"abc", "none"],
        incidence="each(price)",
        utility="price + display",
        heterogeneity=None,
        priors={"utility": normal(0.1, -2), "incidence": normal(0.1)},
    )
    table = fit.equilibrium_prices({"a": 0.5})
    assert table.loc["a", "price"] == pytest.approx(fit.best_price("a", 0.5).price, abs=1e-3)
    means = fit.model.data.to_frame().groupby("alternative")["price"].mean()
    np.testing.assert_allclose(table.loc[["b", "c"], "price"], means[["b", "c"]])
    assert table["profit"].isna().tolist() == [False, True, True]


def profits(fit, lists, costs):
    """(M, 3), from the public predictions, with an occasion for each list."""
    keys = [fit.model.data.households, range(len(lists)), list("abc")]
    index = pd.MultiIndex.from_product(keys, names=["household", "occasion", "alternative"])
    table = index.to_frame(index=False).assign(
        price=np.resize(lists, len(index)), display=np.resize(PRODUCTS.display, len(index))
    )
    shares = fit.predict(cz.ChoiceData.from_long(table, choice=None, outside="none"))
    return shares.groupby("occasion").mean().to_numpy()[:, :3] * (lists - costs)


SCREEN = {"screen": [cz.AtMost("price")], "households": 30, "heterogeneity": None}
SCREEN["priors"] = {"cutoff_share": cz.Prior("Dirichlet", a=20)}
ATTENTION = {"consideration": {"Intercept": normal(0.1, 2), "price": normal(0.1, -1)}}
TWO_STAGES = {"consideration": "1 + price", "priors": ATTENTION, **AS_WRITTEN}


@pytest.mark.filterwarnings("ignore:There is more than one")
@pytest.mark.parametrize(
    ("kind", "options", "owned"),
    [
        (cz.ConsiderationProbit, TWO_STAGES, [[0], [1], [2]]),
        (cz.ScreeningLogit, SCREEN, [[0], [1], [2]]),
        (cz.ScreeningProbit, SCREEN, [[0, 1], [2]]),
    ],
)
def test_no_owner_gains_on_a_fine_grid(kind, options, owned):
    fit = fitted(kind, 3, **options)
    owners = {"xyz"[j]: k for k, own in enumerate(owned) for j in own}
    prices = fit.equilibrium_prices(COSTS, fit.market(PRODUCTS), owners)["price"].to_numpy()
    for own in owned:
        grid = np.linspace(0.5, 2.5, 201 if len(own) == 1 else 41)
        lists = np.tile(prices, (1 + len(grid) ** len(own), 1))
        lists[1:, own] = list(itertools.product(grid, repeat=len(own)))
        profit = profits(fit, lists, list(COSTS.values()))[:, own].sum(axis=1)
        assert profit[1:].max() < 1.001 * profit[0]


def among_levels(worths, constant):
    """Two like products, whose prices 1, 2 and 3 have these part-worths."""
    table = long_table(6, 4).assign(price=lambda x: np.arange(len(x)) // 2 % 3 + 1)
    data = cz.ChoiceData.from_long(table, outside="none")
    fit = prior_fit(cz.MultinomialLogit(data, utility="0 + C(price)"), 1)
    fit.idata["posterior"]["utility"][:] = np.add(worths, constant)
    return fit, fit.market(pd.DataFrame({"price": [1, 1]}, ["x", "y"]))


@pytest.mark.filterwarnings("ignore:The price of .* is at a bound")
def test_it_says_if_there_are_several():
    # At 1 each earns 0.5, and 0.24 by going up. At 3 each earns 1.5, and 1.1 by going down.
    fit, market = among_levels([0, -2.3, -2.5], 20)
    with pytest.warns(UserWarning, match="more than one equilibrium. Another has x at 3, y at 3"):
        table = fit.equilibrium_prices({"x": 0, "y": 0}, market)
    assert table.attrs["equilibria"] == [{"x": 1, "y": 1}, {"x": 3, "y": 3}]


def test_it_says_if_there_is_none():
    # Half buy the cheaper product, and a quarter are loyal to each. So the dearer owner undercuts,
    # until one would rather charge its own customers the most: Edgeworth's cycle.
    table = long_table(4, 12, "ab").assign(price=lambda x: 1 + np.arange(len(x)) % 3)
    model = cz.MultinomialLogit(
        cz.ChoiceData.from_long(table), utility="alternative + price", heterogeneity="diagonal"
    )
    fit = prior_fit(model, 1)
    fit.idata["posterior"]["utility_household"][:] = [[50, -1], [-50, -1], [0, -30], [0, -30]]
    with pytest.raises(ValueError, match="No equilibrium was found from 3 starts"):
        fit.equilibrium_prices({"a": 0, "b": 0})


def test_those_who_like_higher_prices_may_not_decide_it():
    fit = fitted(heterogeneity="diagonal")
    fit.idata["posterior"]["utility_household"][:] = [3, -2.5, 1]
    fit.idata["posterior"]["utility_household"][0, 0, 0, 1] = 2
    with pytest.raises(ValueError, match=r"demand rises with 'price' in 16.7%"):
        fit.equilibrium_prices(COSTS, fit.market(PRODUCTS))


@pytest.fixture(scope="module")
def logit():
    return fitted()


def test_a_price_at_a_bound_is_flagged(logit):
    with pytest.warns(UserWarning, match="The price of 'x' is at a bound"):
        table = logit.equilibrium_prices(COSTS, logit.market(PRODUCTS), bounds=(0.5, 1.3))
    assert table.loc["x", "price"] == 1.3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"costs": {"w": 1}}, "product in `costs`, 'w'"),
        ({"costs": COSTS, "owners": {"w": 1}}, "product in `owners`, 'w'"),
        ({"costs": {"x": 1}, "owners": {"x": 1, "y": 1}}, "'y' has no cost"),
        ({"costs": {"x": np.nan}}, "`cost` of 'x' must be one number"),
        ({"costs": {"x": 80}}, "covers a `cost` of 80 for 'x'"),
        ({"costs": {}}, "one product or more"),
        ({"costs": [1, 2]}, "as a dict by product"),
    ],
)
def test_bad_arguments_are_refused_by_name(logit, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        logit.equilibrium_prices(data=logit.market(PRODUCTS), **arguments)
