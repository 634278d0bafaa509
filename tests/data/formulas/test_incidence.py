import numpy as np
import pandas as pd
import pytest
from panels import long_table
from scipy import stats

import choicezoo as cz
from choicezoo.data.formulas.expressions import PANEL_TERMS
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.formulas.incidence import Incidence

WEEKS, BOUGHT = [3, 4, 6, 7, 12, 13], [2, 0, 0, 5, 0, 1]


def visits(weeks=WEEKS, bought=BOUGHT, household=1, **columns):
    """Brand a is the one bought."""
    table = pd.DataFrame({"household": household, "occasion": weeks, "units": bought, **columns})
    table = pd.concat([table.assign(alternative="a"), table.assign(alternative="b", units=0)])
    return table.assign(choice=table.units > 0).reset_index(drop=True)


def read(table, **options):
    return cz.ChoiceData.from_long(table, outside="none", **options)


def values(source, data, other=None):
    other = other or data
    formula = Incidence(source, data._panel)
    return pd.DataFrame(formula.array(other._panel, other._panel.scored), columns=formula.labels)


def stock(source, data, other=None):
    return values(source, data, other).iloc[:, 1].to_numpy()


def by_hand(weeks=WEEKS, bought=BOUGHT, population=None):
    """``population`` has the weeks and the purchases of each household that was fitted."""

    def rate(t):
        age = weeks[t] - weeks[0]
        units = seen = 0
        for times, amounts in population or [(weeks, bought)]:
            units += sum(x for w, x in zip(times, amounts, strict=True) if w - times[0] < age)
            seen += min(max(age, 1), times[-1] - times[0] + 1)
        return (sum(bought[:t]) + 8 * units / seen) / (age + 8)

    result = [0]
    for t in range(1, len(weeks)):
        result.append(max(result[-1] + bought[t - 1] - rate(t) * (weeks[t] - weeks[t - 1]), 0))
    return result


def test_stock_starts_at_a_weeks_use_rises_falls_and_stops_at_zero():
    data = read(visits(use=1.5))
    np.testing.assert_allclose(stock("inventory(units, rate=use)", data), [1.5, 2, 0, 0, 0, 0])
    np.testing.assert_allclose(stock("inventory(units)", data), by_hand())
    weekly = read(visits(range(6), [0, 0, 2, 0, 3, 0]))
    np.testing.assert_allclose(stock("inventory()", weekly), by_hand(range(6), [0, 0, 1, 0, 1, 0]))
    np.testing.assert_allclose(stock("log1p(inventory('units'))", data), np.log1p(by_hand()))


DATES = pd.Timestamp("2024-12-02") + pd.to_timedelta(7 * np.array(WEEKS), "D")


@pytest.mark.parametrize(
    "times",
    [DATES, DATES.date, DATES.astype(str), DATES.to_period("W"), [f"week {w}" for w in WEEKS]],
)
def test_dates_give_what_week_numbers_do(times):
    np.testing.assert_allclose(stock("inventory(units)", read(visits(times))), by_hand())


def test_days_are_sevenths_of_a_week():
    days = np.array([0, 2, 3, 11, 12, 30])
    data = read(visits(DATES[0] + pd.to_timedelta(days, "D")))
    np.testing.assert_allclose(stock("inventory(units)", data), by_hand(days / 7), atol=1e-5)


def test_the_populations_rate_is_that_of_the_estimation_data():
    light = [8, 9, 10, 11, 12, 20], [1, 0, 0, 3, 0, 0]
    data = read(pd.concat([visits(), visits(*light, household=2)]))
    train, test = data.split(last=2)
    fitted = [(WEEKS[:4], BOUGHT[:4]), (light[0][:4], light[1][:4])]
    expected = [*by_hand(population=fitted)[4:], *by_hand(*light, fitted)[4:]]
    np.testing.assert_allclose(stock("inventory(units)", train, test), expected)

    heavy = [4, 4, 0, 9, 3, 0]
    new = read(visits(bought=heavy, household=3))
    expected = by_hand(WEEKS, heavy, fitted)
    np.testing.assert_allclose(stock("inventory(units)", train, new), expected)
    warmed = new.initialize(first=3)
    np.testing.assert_allclose(stock("inventory(units)", train, warmed), expected[3:])


@pytest.mark.parametrize("name", PANEL_TERMS)
def test_no_term_knows_a_households_present_or_later_choices(name):
    source = {"tier": "tier(price, 2)", "recency": "recency(0.7)", "loyalty": "loyalty(0.7)"}
    source |= {"lag": "lag(price)", "stock": "stock(price, 0.7)"}
    table = long_table(4, 9).eval("choice = choice * (occasion % 3 != 1)")
    is_changed = (table.household == 1) & (table.occasion >= 6)
    arrays = []
    for choice in (table.alternative == "a", False):
        changed = table.assign(choice=(table.choice > 0).mask(is_changed, choice))
        panel = read(changed).initialize(first=2)._panel
        formula = Formula("utility", source.get(name, f"{name}()"), panel, "a", False)
        arrays.append(np.asarray(formula.array(panel, panel.scored))[:4])  # occasions 3 to 6
    np.testing.assert_array_equal(*arrays)
    assert arrays[0].any()


def test_stock_that_has_no_effect_is_found_to_have_none():
    """Households buy at random. Rates from the whole panel give a slope far below 0."""
    table = long_table(300, 30, "ab")
    buys = np.random.default_rng(1).random(300 * 30).repeat(2) < 0.25
    table = table.assign(choice=table.choice * buys)
    table["whole"] = table.groupby("household").choice.transform("sum") / 30
    data = read(table)

    def z_score(source):
        line = stats.linregress(stock(source, data), buys[::2])
        return line.slope / line.stderr

    assert abs(z_score("inventory()")) < 3
    assert z_score("inventory(rate=whole)") < -6


@pytest.mark.parametrize("term", ["inventory(units)", "inventory(Units)"])
def test_simulation_feeds_the_rate_and_gives_purchases_a_quantity(term):
    table = visits(range(40), [0, 3] * 20).assign(price=np.random.default_rng(0).random(80))
    model = cz.NestedLogit(read(table), incidence=term, utility="price", heterogeneity=None)
    # It buys just when its stock is below 2.01.
    incidence = {"Intercept": 20_100, term: -10_000}
    params = {"incidence": incidence, "utility": 0, "inclusive_value": 0}
    frame = model.simulate(params, random_seed=0).to_frame().query("alternative != 'none'")
    assert (frame.units == 3 * frame.choice).all()
    assert frame.query("choice").alternative.nunique() == 2
    bought = frame.groupby("occasion").units.sum().to_numpy()
    stocks = np.array(by_hand(range(40), bought, [(range(40), [0, 3] * 20)]))
    assert ((bought > 0) == (stocks < 2.01)).all()


def shelf():
    table = long_table(8, 5).assign(holiday=lambda t: t.occasion % 2, stocked=True)
    table["season"] = np.where(table.occasion > 3, "winter", "summer")
    table.loc[table.occasion == 1, "choice"] = 0
    return table


def test_each_has_a_column_per_alternative_available_or_not():
    table = shelf()
    table.loc[1, "stocked"] = False
    result = values("each(log(price)) + holiday + season", read(table, available="stocked"))
    prices = [f"log(price)[{label}]" for label in "abc"]
    assert list(result) == ["Intercept", *prices, "holiday", "season[winter]"]
    np.testing.assert_allclose(result[prices], np.log(table.price).to_numpy().reshape(-1, 3))
    np.testing.assert_allclose(result["holiday"], table.holiday[::3])
    np.testing.assert_allclose(result["season[winter]"], table.occasion[::3] > 3)


def test_each_follows_labels_in_new_data():
    table = shelf()
    other = table.assign(alternative=pd.Categorical(table.alternative, list("cab")))
    pd.testing.assert_frame_equal(
        values("each(price)", read(table), read(other)), values("each(price)", read(table))
    )


PLACE = "household 1, occasion 1, alternative 'b'"


@pytest.mark.parametrize(
    ("source", "change", "message"),
    [
        ("each(price)", lambda t: t.assign(price=t.price.mask(t.index == 1)), f"missing.*{PLACE}"),
        ("each(price)", lambda t: t.drop(1), f"missing at {PLACE}.*marked unavailable"),
        ("each(pirce)", None, "Did you mean 'price'"),
        ("each(season)", None, "needs numbers"),
        ("each(holiday)", None, "collinear"),
        ("each(price + display)", None, "List each on its own"),
        ("log(each(price))", None, r"each\(log\(price\)\)"),
        ("price", None, r"differs between.*household 1, occasion 1.*each\(price\)"),
        ("inventory(units)", None, "Unknown column in inventory"),
        ("inventory(price * 2)", None, "names of columns"),
        ("inventory(speed=price)", None, "names of columns"),
        ("inventory(n)", lambda t: t.assign(n=1 - 2 * (t.index == 1)), f"negative at {PLACE}"),
        ("inventory(n)", lambda t: t.assign(n=np.nan), "missing.* at household 1, occasion 2"),
        ("inventory(season)", None, "not a number"),
        ("inventory(rate=price)", None, "not constant for household 1"),
        ("inventory()", lambda t: t.assign(occasion=t.occasion + 202450), "week numbers"),
        (
            "inventory()",
            lambda t: t.assign(occasion="day " + t.occasion.astype(str)),
            "week numbers",
        ),
        (
            "inventory()",
            lambda t: t.assign(occasion=pd.Categorical(t.occasion, [4, 5, 1, 2, 3], ordered=True)),
            "backward at household 1, occasion 1",
        ),
    ],
)
def test_bad_incidence_formulas_and_data_are_refused(source, change, message):
    with pytest.raises(ValueError, match=message):
        Incidence(source, read(change(shelf()) if change else shelf())._panel)
