"""Markets, prices and lifts, against closed forms and exact chains."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import zoo
from panels import arrays, long_table, normal, panel, paper_logit, prior_fit
from scipy import special

import choicezoo as cz
from choicezoo.market import branches

PRODUCTS = pd.DataFrame({"price": [1.0, 2.0], "display": [0, 1]}, ["ours", "theirs"])


def held_at(**values):
    """Priors that leave the coefficients of utility almost no doubt."""
    return {"utility": {name: normal(1e-6, mean) for name, mean in values.items()}}


def study(**columns):
    table = long_table(6, 4, [1, 2, 3, 4]).assign(**columns)
    return cz.ChoiceData.from_long(
        table.assign(choice=table.choice * (table.alternative < 4)), outside="none"
    )


def test_a_market_has_its_products_and_each_households_own_tastes():
    model = cz.MultinomialLogit(study(), utility="1 + price + display", heterogeneity="full")
    fit = prior_fit(model, 5)
    beta = fit.idata["posterior"]["utility_household"].to_numpy()[0]
    utility = beta @ np.array([[1, 1, 0], [1, 2, 0], [0, 1, 0]])
    shares = fit.shares(fit.market(PRODUCTS))["share"]
    assert list(shares.index) == ["ours", "theirs", "none"]
    np.testing.assert_allclose(shares, special.softmax(utility, axis=2).mean(axis=(0, 1)))
    forced = fit.shares(fit.market(PRODUCTS, households=[2, "3"]), without="none")["share"]
    expected = special.softmax(utility[:, 1:3, :2], axis=2).mean(axis=(0, 1))
    np.testing.assert_allclose(forced, [*expected, 0])


@pytest.mark.slow
@pytest.mark.parametrize("kind", zoo.CLASSES, ids=lambda kind: kind.__name__)
def test_every_model_takes_a_market_a_forced_choice_and_a_lift(kind, monkeypatch):
    monkeypatch.setattr(branches, "_STARTS", (20, 20))
    data = panel(4, 4, ["a", "b", "none"], outside="none").initialize(first=1)
    options = {"heteroskedastic": False} if kind is cz.NoPurchaseProbit else {}  # of two brands
    fit = prior_fit(zoo.build(kind, data, **options), 2)
    market = fit.market(PRODUCTS.set_axis(["a", "b"]))
    # The same as one more occasion, whose own choice no prediction uses.
    more = market.to_frame(history=False).assign(occasion=5, choice=lambda t: t.alternative == "a")
    table = pd.concat([data.to_frame(), more])[list(data.to_frame())]
    later = cz.ChoiceData.from_long(table, outside="none").initialize(first=1).split(last=1)[1]
    np.testing.assert_allclose(fit.predict(market), fit.predict(later))
    forced = fit.shares(market, without="none")["share"]
    assert forced["none"] == 0 and forced.sum() == pytest.approx(1)
    assert len(fit.simulate(market, random_seed=0).to_frame(history=False).query("choice")) == 4

    lift = fit.lift("a", {"price": 1, "display": 1}, horizon=1)
    parts = lift.filter(["attention", "preference", "incidence"]).loc[0]
    assert parts.sum() == pytest.approx(lift.lift[0])
    assert lift.borrowed[1] == -lift.category[1]


@pytest.mark.parametrize(
    ("products", "options", "message"),
    [
        (PRODUCTS.drop(columns="display"), {}, "Product 'ours', 'theirs' has no 'display'"),
        (PRODUCTS.assign(pack=["16", "17"]), {}, "'17' at household 1.*'theirs'"),
        (PRODUCTS, {"households": ["R1"]}, "Unknown household 'R1'"),
    ],
)
def test_bad_markets_are_refused(products, options, message):
    data = study(pack=lambda t: pd.Categorical(np.where(t.price > 1.5, "16", "8")))
    fit = prior_fit(cz.MultinomialLogit(data, utility="1 + price + display + pack"), 2)
    as_text, as_numbers = (fit.market(PRODUCTS.assign(pack=x)) for x in (["16", "8"], [16, 8]))
    np.testing.assert_array_equal(fit.predict(as_text), fit.predict(as_numbers))
    with pytest.raises(ValueError, match=message):
        fit.market(products if "pack" in products else products.assign(pack="8"), **options)


def test_scenarios_that_are_not_what_was_meant():
    fit = prior_fit(cz.MultinomialLogit(study(), utility="1 + price", heterogeneity="full"), 2)
    table = PRODUCTS.reset_index(names="alternative").assign(occasion=1)
    for label, message in ((1, "only household 1, of the 6"), ("R1", "R1 was not fitted")):
        scenario = cz.ChoiceData.from_long(
            table.assign(household=label), choice=None, outside="none"
        )
        with pytest.warns(UserWarning, match=message):
            fit.shares(scenario)
    with pytest.warns(UserWarning, match="'price' is 200 here, well outside"):
        fit.market(PRODUCTS.assign(price=[100, 200]))


def test_the_best_price_of_a_logit_has_a_closed_form():
    priors = held_at(Intercept=3, price=-2)
    fit = prior_fit(cz.MultinomialLogit(study(), utility="1 + price", priors=priors), 2)
    market, cost = fit.market(PRODUCTS), 0.6
    rest = 1 + np.exp(3 - 2 * 2.0)
    expected = cost + (1 + special.lambertw(np.exp(3 - 2 * cost - 1) / rest).real) / 2
    result = fit.best_price("ours", cost, market)
    assert result.price == pytest.approx(expected, abs=3e-4) and not result.at_bound
    assert result.curve.profit.idxmax() == result.price
    assert "Best" in cz.plots.best_price(result).get_legend().get_texts()[0].get_text()
    plt.close("all")
    with pytest.warns(UserWarning, match="at a bound"):
        assert fit.best_price("ours", cost, market, bounds=(0.7, 1.1)).price == 1.1


@pytest.mark.parametrize("spelling", ["price", "Price"])
def test_the_best_price_under_screening_is_that_of_a_fine_grid(spelling):
    priors = held_at(Intercept=2, price=-0.3)
    priors["cutoff_share"] = cz.Prior("Dirichlet", a=[1, 1, 90, 1, 1])
    data = study(price=lambda t: 1 + 0.37 * (t.index % 7 % 4))
    options = {"screen": [cz.AtMost(f"log({spelling})")], "heterogeneity": None, "priors": priors}
    fit = prior_fit(cz.ScreeningLogit(data, utility="1 + price", **options), 4)
    cutoffs = np.exp(fit.idata["posterior"]["cutoff_household"].to_numpy().ravel())
    grid = np.linspace(1, 2.11, 20_001)[:, None]
    ours, theirs = (np.exp(2 - 0.3 * price) * (price <= cutoffs) for price in (grid, 2.0))
    profit = (grid * ours / (1 + ours + theirs)).mean(axis=1)
    result = fit.best_price("ours", 0, fit.market(PRODUCTS))
    assert result.price == pytest.approx(grid[profit.argmax(), 0], abs=3e-4)
    assert result.price == pytest.approx(np.sqrt(1.37 * 1.74), abs=3e-4)  # a cutoff


def exact_lift(probability, data, start_of, horizon):
    """By listing every path. ``probability(n, path, display)`` knows the choices before n."""
    choice = arrays(data, "choice")[0].argmax(axis=1)
    gains = [[] for _ in range(horizon + 1)]
    for n in np.flatnonzero(data._panel.scored):
        past = list(choice[start_of(n) : n])
        for k in (k for k in range(horizon + 1) if start_of(n + k) == start_of(n)):
            gain = 0
            for path in itertools.product(range(3), repeat=k):
                steps = [*path, 0]
                first = probability(n, past, 1) - probability(n, past, None)
                rest = [
                    probability(n + i, past + steps[:i], None)[steps[i]] for i in range(1, k + 1)
                ]
                gain += first[steps[0]] * np.prod(rest)
            gains[k].append(gain)
    return [np.mean(each) for each in gains]


@pytest.mark.parametrize("memory", ["previous()", "recency(0.6)"])
def test_the_lift_is_that_of_the_exact_chain(memory):
    data = panel(3, 6).initialize(first=1)
    priors = {
        "utility": {"price": normal(0.3, -1), "display": normal(0.3, 1), memory: normal(0.3, 2)}
    }
    fit = prior_fit(
        cz.MultinomialLogit(data, utility=f"price + display + {memory}", priors=priors), 3
    )
    price, display = arrays(data, "price", "display")
    decay = 0 if memory == "previous()" else 0.6

    def exact(beta):
        def probability(n, past, shown):
            ages = [past[::-1].index(j) if j in past else None for j in range(3)]
            memories = [0 if age is None else decay**age for age in ages]
            displays = display[n] if shown is None else [shown, *display[n, 1:]]
            return special.softmax(beta @ [price[n], displays, memories])

        return exact_lift(probability, data, lambda n: n - n % 6, 3)

    expected = np.array([exact(beta) for beta in fit.idata["posterior"]["utility"][0].to_numpy()])
    found = fit.lift("a", {"display": 1}, horizon=3, draws=True).sel(measure="lift")[0]
    np.testing.assert_allclose(found[:, 0], expected[:, 0])
    # A start's term is about its first gain times a difference of probabilities, and there are
    # 3,000 starts, of which 1,500 have three successors.
    error = 2 * expected[:, 0].max() * 0.5 / np.sqrt(1500)
    np.testing.assert_allclose(found, expected, atol=3 * error)
    assert expected[:, 2].min() > 6 * error


def test_the_stages_of_a_lift():
    data = panel(3, 4)
    options = {"consideration": "1 + display", "utility": "price + display"}
    fit = prior_fit(paper_logit(data, **options), 1)
    lift = fit.lift("a", {"price": 1})
    assert (lift.attention[0], lift.preference[0]) == (0, lift.lift[0])
    assert (lift.lift[1:4] == 0).all() and lift.lift[4:].isna().all()

    shown = lambda t: t.display | (t.alternative == "a")  # noqa: E731
    twin = paper_logit(
        data.assign(seen=lambda t: t.display), consideration="1 + seen", utility=options["utility"]
    )
    values = {k: x[0, 0].to_pandas() for k, x in fit.idata["posterior"].items()}
    values["consideration"] = values["consideration"].rename({"display": "seen"})

    def share(**changes):
        model = paper_logit(
            twin.data.assign(**changes), consideration="1 + seen", utility=options["utility"]
        )
        return model.probabilities(values)["a"].mean()

    first, last = (
        share(seen=shown) - share(),
        share(seen=shown, display=shown) - share(display=shown),
    )
    assert fit.lift("a", {"display": 1}).attention[0] == pytest.approx((first + last) / 2)
    assert len(cz.plots.lift({"one": lift, "two": lift}).get_legend().get_texts()) == 2
    plt.close("all")
    with pytest.raises(ValueError, match="Unknown column of the model's formulas, 'feature'"):
        fit.lift("a", {"feature": 1})


def test_a_lift_is_split_by_a_users_own_stages_and_not_under_the_compensatory_rule():
    class Mine(cz.CustomModel):
        stages = ("utility", "glance")

        def log_weights(self, available, utility, glance):
            return utility + glance**2

    lift = prior_fit(Mine(panel(), utility="price", glance="display"), 2).lift("a", {"display": 1})
    assert (lift.glance[0], lift.utility[0]) == (lift.lift[0], 0)
    model = cz.ScreeningLogit(panel(), utility="price", rule="compensatory")
    lift = prior_fit(model, 2).lift("a", {"price": 1})
    assert list(lift) == ["lift", "lower", "upper"] and "compensatory" in repr(lift)


def test_a_purchase_now_is_borrowed_from_later_visits():
    data = panel(5, 6, ["a", "b", "none"], outside="none").assign(
        units=lambda t: 3 * t.choice, use=1
    )
    priors = held_at(price=-1) | {"inclusive_value": normal(1e-6, 1)}
    priors["incidence"] = {
        "Intercept": normal(1e-6, 2),
        "inventory(units, rate=use)": normal(1e-6, -1),
    }
    options = {"incidence": "inventory(units, rate=use)", "heterogeneity": None, "priors": priors}
    fit = prior_fit(cz.NestedLogit(data, utility="price", **options), 2)
    lift = fit.lift("a", {"price": 0.5}, horizon=1)
    assert 0 < lift.borrowed[1] < lift.category[0] < lift.lift[0]


def test_simulating_feeds_the_choices_back_also_in_a_baseline_without_promotions():
    data = panel(20, 6).initialize(first=1)
    priors = held_at(display=1, **{"previous()": 30})
    fit = prior_fit(cz.MultinomialLogit(data, utility="display + previous()", priors=priors), 2)
    choices = arrays(fit.simulate(data.scenario(display=0), random_seed=0), "choice")[0].argmax(1)
    first = arrays(data, "choice")[0].argmax(axis=1)[::6]
    np.testing.assert_array_equal(choices, first.repeat(6))


def one_price(name="price"):
    table = long_table(6, 4, ["a", "b", "c", "none"])
    shared = table.groupby(["household", "occasion"]).price.transform("first")
    data = cz.ChoiceData.from_long(
        table.drop(columns="price").assign(**{name: shared}), outside="none"
    )
    priors = held_at(Intercept=3, **{name: -2})
    fit = prior_fit(cz.MultinomialLogit(data, utility=f"1 + {name}", priors=priors), 2)
    return fit, shared.to_numpy()[::4]


@pytest.mark.parametrize("name", ["price", "fare"])
def test_rivals_keep_a_price_that_all_products_shared(name):
    fit, price = one_price(name)

    def share(own):
        return (np.exp(3 - 2 * own) / (1 + np.exp(3 - 2 * own) + 2 * np.exp(3 - 2 * price))).mean(
            -1
        )

    lift = fit.lift("a", {name: 1}, horizon=0).lift[0]
    assert lift == pytest.approx(share(1) - share(price), abs=1e-5)
    market = fit.market({x: {name: 1} for x in "ab"})
    curve = fit.response_curves(name, "a", market, at=[2]).overall
    np.testing.assert_allclose(curve, special.softmax([-1, 1, 0]), atol=1e-5)
    grid = np.linspace(price.min(), price.max(), 5001)
    best = grid[((grid - 0.5) * share(grid[:, None])).argmax()]
    assert fit.best_price("a", 0.5, column=name).price == pytest.approx(best, abs=1e-3)
    own = fit.elasticities(name, together=None if name == "price" else False).loc["a", "a"]
    assert own == pytest.approx((share(1.01 * price) / share(price) - 1) / 0.01, rel=1e-4)


def test_a_shared_column_that_could_be_either_is_asked_about():
    fit, price = one_price("fare")
    with pytest.raises(ValueError, match=r"together=False.*together=True"):
        fit.elasticities("fare")
    before, after = (special.expit(np.log(3) + 3 - 2 * x).mean() for x in (price, 1.01 * price))
    table = fit.elasticities("fare", together=True)
    np.testing.assert_allclose(table["a"], (after / before - 1) / 0.01, rtol=1e-4)


@pytest.mark.parametrize("utility", ["price + alternative:income", "1 + price + income"])
def test_a_households_trait_changes_for_all_alternatives(utility):
    data = study(income=lambda t: t.household / 6)
    fit = prior_fit(cz.MultinomialLogit(data, utility=utility, priors={"utility": normal()}), 1)
    richer = data.scenario(income=lambda t: 1.01 * t.income)
    expected = (fit.predict(richer).sum() / fit.predict().sum() - 1) / 0.01
    table = fit.elasticities("income")
    np.testing.assert_allclose(table, [expected] * 4)
    assert "all alternatives at once" in repr(table)


@pytest.mark.filterwarnings("ignore:.*well outside")
@pytest.mark.parametrize("bounds", [None, (0, 1e4)])
def test_the_best_prices_interval_is_that_of_the_draws_own(bounds):
    priors = {"utility": {"Intercept": normal(0.2, 3), "price": normal(0.1, -2)}}
    fit = prior_fit(cz.MultinomialLogit(study(), utility="1 + price", priors=priors), 50)
    a, b = fit.idata["posterior"]["utility"].to_numpy()[0].T
    rest = 1 + np.exp(a + 2 * b)
    own = 0.6 - (1 + special.lambertw(np.exp(a + 0.6 * b - 1) / rest).real) / b
    ends = np.quantile(own, [0.025, 0.975], method="inverted_cdf")
    result = fit.best_price("ours", 0.6, fit.market(PRODUCTS), bounds=bounds)
    np.testing.assert_allclose([result.lower, result.upper], ends, atol=0.01 * np.ptp(ends))


@pytest.mark.parametrize(
    ("term", "kind"), [("C(price)", int), ("price", "category"), ("price", "text")]
)
def test_a_price_that_is_a_category_is_tried_at_its_levels(term, kind):
    def spelt(x):
        return x.astype(str).astype("category") if kind == "text" else x.astype(kind)

    data = study(price=lambda t: spelt(pd.Series([2, 4, 12])[t.index % 7 % 3].set_axis(t.index)))
    labels = cz.MultinomialLogit(data, utility=term)._specification.stages["utility"].labels
    worth = {2: 1.0, 4: 0.5, 12: -3.0}
    priors = held_at(**{x: worth[int(x[:-1].split("[")[1])] for x in labels})
    fit = prior_fit(cz.MultinomialLogit(data, utility=term, priors=priors), 2)
    market = fit.market({"ours": {"price": 2}, "theirs": {"price": 12}})
    share = {x: special.softmax([u, -3, 0])[0] for x, u in worth.items()}
    result = fit.best_price("ours", 1, market)
    assert (result.price, result.at_bound) == (4, False)
    np.testing.assert_allclose(result.curve.profit, [(x - 1) * share[x] for x in worth], 1e-4)
    own = fit.elasticities("price", market).loc["ours", "ours"]
    assert own == pytest.approx(share[4] / share[2] - 1, rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*well outside")
def test_households_that_like_higher_prices_do_not_set_the_price():
    fit = prior_fit(cz.MultinomialLogit(study(), utility="1 + price", heterogeneity="full"), 20)
    beta = fit.idata["posterior"]["utility_household"].values
    beta[:] = [3, -2]
    market = fit.market(PRODUCTS)
    usual = fit.best_price("ours", 0.6, market).price
    beta[0, 0, 0] = [0, 0.1]  # one household in one draw
    assert fit.best_price("ours", 0.6, market).price == pytest.approx(usual, rel=0.01)
    with pytest.raises(ValueError, match=r"rises with 'price' in 0.8%.*signs=\{'price': -1\}"):
        fit.best_price("ours", 0.6, market, bounds=(0.6, 500))


def test_a_horizon_has_a_limit():
    fit = prior_fit(cz.MultinomialLogit(panel(), utility="price"), 1)
    with pytest.raises(ValueError, match="`horizon` can be at most 1,000"):
        fit.lift("a", {"price": 1}, horizon=10**9)


def test_a_users_inputs_are_no_stages_of_a_lift():
    class Mine(cz.CustomModel):
        inputs = {"is_last": "previous()", "shown": "display"}  # noqa: RUF012

        def log_weights(self, available, utility, is_last, shown):
            return utility + is_last + shown

    fit = prior_fit(Mine(panel().initialize(first=1), utility="price"), 2)
    lift = fit.lift("a", {"price": 1}, horizon=0)
    assert [x for x in lift if not x.endswith(("lower", "upper"))] == ["lift", "utility"]
    both = fit.lift("a", {"price": 1, "display": 1}, horizon=0).loc[0]
    assert both.inputs > 0 and both.inputs + both.utility == pytest.approx(both.lift)
