"""lag(), stock() and offset(), against columns that are built by hand."""

import numpy as np
import pandas as pd
import pytest
from panels import assert_recovers, long_table, prior_fit, quick_fit, scenario
from scipy import special

import choicezoo as cz


def by_hand(table, column="display", decay=0.6):
    def accumulated(values):
        stock, stocks = 0.0, []
        for x in values:
            stocks.append(stock := x + decay * stock)
        return stocks

    own = table.groupby(["household", "alternative"])[column]
    return table.assign(before=own.shift(fill_value=0), goodwill=own.transform(accumulated))


def read(table, **options):
    return cz.ChoiceData.from_long(table, **options).initialize(first=1)


@pytest.mark.parametrize(
    ("term", "column", "more"),
    [
        ("lag(display)", "before", {}),
        ("stock(display, 0.6)", "goodwill", {}),
        ("stock(display)", "goodwill", {"stock_decay": 0.6}),
        ("stock(display):price", "goodwill:price", {"stock_decay": 0.6}),
        ("log1p(stock(display, decay=0.6))", "log1p(goodwill)", {}),
    ],
)
def test_each_equals_its_column_in_any_stage(term, column, more):
    data = read(by_hand(long_table(alternatives=["a", "b", "c", "none"])), outside="none")

    def probabilities(x, more):
        stages = {"consideration": f"1 + {x}", "utility": f"price + {x}"}
        two = cz.ConsiderationLogit(data, **stages, heterogeneity=None, attention_only=True)
        visits = cz.NestedLogit(data, incidence="1", utility=x, heterogeneity=None)
        first = two.probabilities({"consideration": 0.4, "utility": -0.7} | more)
        values = {"incidence": 0.2, "inclusive_value": 0.5, "utility": 0.8}
        return first, visits.probabilities(values | more)

    with pytest.warns(UserWarning, match="outside option"):
        cz.MultinomialLogit(data, utility=term).maximize(starts=1)
    np.testing.assert_allclose(probabilities(term, more), probabilities(column, {}))


def test_held_out_occasions_and_scenarios_remember_what_came_before():
    table = by_hand(long_table(5, 7))
    train, test = read(table).split(last=2)
    ours, theirs = (
        prior_fit(cz.MultinomialLogit(train, utility=x))
        for x in ("stock(display, 0.6)", "goodwill")
    )
    theirs.idata["posterior"]["utility"].values[:] = ours.idata["posterior"]["utility"].values
    np.testing.assert_allclose(ours.predict(test), theirs.predict(test))
    changed = by_hand(table.assign(display=table.display * (table.occasion < 3)))
    scenario = read(table).scenario(display=changed.display.to_numpy())
    np.testing.assert_allclose(ours.predict(scenario), theirs.predict(read(changed)))


def test_an_offset_has_the_coefficient_one():
    table = long_table()
    model = cz.MultinomialLogit(
        read(table), utility="display + offset(log(price)) + offset(display)"
    )
    scored = table.query("occasion > 1")
    utility = (1.3 * scored.display + np.log(scored.price)).to_numpy().reshape(-1, 3)
    np.testing.assert_allclose(model.probabilities({"utility": 0.3}), special.softmax(utility, 1))
    shifted = cz.MultinomialLogit(read(table), utility="display + offset(2 * display)").maximize()
    plain = cz.MultinomialLogit(read(table), utility="display").maximize()
    assert shifted.summary().iloc[0, 0] == pytest.approx(plain.summary().iloc[0, 0] - 2, abs=1e-3)


def exact_lift(table, beta, decay, horizon):
    """Of a display for 'a', by summing over every chain of choices."""

    def later(rows, start, display):
        rows = rows.copy()
        rows.loc[(rows.occasion == start) & (rows.alternative == "a"), "display"] = display
        rows = by_hand(rows, decay=decay)
        last, shares = rows.query("occasion == @start - 1").choice.to_numpy(float), []
        for _, now in rows[rows.occasion.between(start, start + horizon)].groupby("occasion"):
            utility = now[["goodwill", "before"]].to_numpy() @ beta[:2]
            last = last @ special.softmax(utility + beta[2] * np.eye(3), axis=1)
            shares.append(last[0])
        return np.array(shares)

    starts = table.query("occasion > 1 and alternative == 'a'")
    gains = [
        later(rows := table[table.household == h], t, 1) - later(rows, t, was)
        for h, t, was in starts[["household", "occasion", "display"]].to_numpy()
    ]
    return pd.DataFrame(gains).mean().to_numpy()


@pytest.mark.parametrize("habit", ["", " + previous()"])
def test_a_lift_is_carried_through_them(habit):
    table = long_table(4, 6)
    fit = prior_fit(
        cz.MultinomialLogit(read(table), utility=f"stock(display) + lag(display){habit}")
    )
    beta = np.array([1.2, -0.4, 1.5 * bool(habit)])
    fit.idata["posterior"]["utility"].values[:] = beta[: 2 + bool(habit)]
    fit.idata["posterior"]["stock_decay"].values[:] = 0.6
    found = fit.lift("a", {"display": 1}, horizon=2)
    expected = exact_lift(table, beta, 0.6, 2)
    assert found.lift[0] == found.preference[0] == pytest.approx(expected[0])
    # The 3,000 starts are spread evenly. Only habit needs simulated choices.
    np.testing.assert_allclose(found.lift, expected, atol=0.004 if habit else 2e-4)
    assert expected[1:].min() > 0.02


@pytest.mark.slow
def test_a_true_decay_is_recovered():
    truth = {"utility": {"price": -1, "stock(display)": 1}, "stock_decay": 0.6}
    data = cz.MultinomialLogit(scenario(150, 15), utility="price + stock(display)")
    data = data.simulate(truth, random_seed=0)
    fit = quick_fit(cz.MultinomialLogit(data, utility="price + stock(display)"), draws=150)
    table = assert_recovers(fit, {"stock_decay": 0.6, "utility[stock(display)]": 1})
    assert table["sd"].max() < 0.08


def test_a_lag_says_where_it_knows_nothing():
    with pytest.warns(UserWarning, match="no earlier occasion to look back on at household 1"):
        cz.MultinomialLogit(cz.ChoiceData.from_long(long_table()), utility="lag(price)")
    table = long_table().query("not (occasion == 2 and household == 3 and choice == 0)")
    with pytest.warns(UserWarning, match="is 0 at household 3, occasion 3"):
        cz.MultinomialLogit(read(table), utility="lag(price)")


@pytest.mark.parametrize(
    ("utility", "words"),
    [
        ("stock()", r"Write stock\(feature, 0.6\)"),
        ("stock(display, 1)", "strictly between 0 and 1"),
        ("lag(log(price))", "Its one argument is a column"),
        ("lag(word)", "needs numbers"),
        ("stock(gap, 0.5)", "'gap' has a missing or infinite value at household 1, occasion 1"),
        ("lag(choice)", "is an outcome"),
        ("offset(price)", "has only offsets"),
        ("display + offset(word)", "must be a known number"),
        ("display:offset(price)", "is a whole term"),
    ],
)
def test_bad_terms_are_refused_by_name(utility, words):
    table = long_table().assign(word="x", gap=lambda x: x.price.where(x.occasion > 1))
    with pytest.raises(ValueError, match=words):
        cz.MultinomialLogit(read(table), utility=utility)


def test_a_stock_needs_occasions_in_order():
    table = long_table().assign(occasion=lambda x: x.occasion.map(dict(enumerate("_vwxyz"))))
    with pytest.raises(ValueError, match=r"stock\(\) needs the occasions in time order"):
        cz.MultinomialLogit(cz.ChoiceData.from_long(table), utility="stock(display)")
