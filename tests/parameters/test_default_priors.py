"""A default prior never decides the answer in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest
from panels import long_table, normal, paper_salience, quick_fit

import choicezoo as cz
from choicezoo.models.base import warn_before_sampling
from choicezoo.storage import format_1, migration

TRUTH = {"alternative[b]": 0.5, "alternative[c]": -0.3, "price": -1.5}


def simulated(trend=0.0, households=150):
    table = long_table(households, 10).assign(year=lambda t: 2014 + t.occasion)
    utility = table.alternative.map({"a": 0, "b": 0.5, "c": -0.3}) - 1.5 * table.price
    utility += trend * (table.year - 2020) * (table.alternative == "b")
    utility += np.random.default_rng(1).gumbel(size=len(table))
    best = utility.groupby([table.household, table.occasion]).transform("max")
    return table.assign(choice=utility == best)


def with_code(table, code, count, column="price"):
    rows = table.index[table.choice == 0][:: len(table) // (2 * count)][:count]
    return table.assign(**{column: table[column].mask(table.index.isin(rows), code)})


def assert_near_the_maximum(model):
    """Within a third of a standard error, where the Monte Carlo error is a twentieth of one."""
    with warnings.catch_warnings(action="ignore"):
        best = model.maximize(starts=2).summary()
        fit = model.fit(draws=400, cores=1, random_seed=1, progressbar=False)
    found = fit.summary()
    assert (abs(found["mean"] - best.estimate) < best.standard_error / 3).all()
    np.testing.assert_allclose(found["sd"], best.standard_error, rtol=0.15)
    assert "conflict" not in repr(fit)


@pytest.mark.parametrize("count", [1, 400])
def test_outliers_do_not_narrow_the_prior(count):
    data = cz.ChoiceData.from_long(with_code(simulated(), 9999, count))
    assert_near_the_maximum(cz.MultinomialLogit(data, utility="alternative + price"))


@pytest.mark.parametrize(
    "terms",
    ["alternative:year", "I(year * (alternative == 'b'))", "price:year", "display*year - year"],
)
def test_lower_terms_offset_a_column_far_from_zero(terms):
    data = cz.ChoiceData.from_long(simulated(trend=0.3))
    assert_near_the_maximum(cz.MultinomialLogit(data, utility=f"alternative + price + {terms}"))


def test_outliers_reach_no_other_default():
    table = simulated(households=40).assign(income=lambda t: 20 + t.household)
    slips = with_code(table, 9999, 1).assign(income=table.income.mask(table.household == 1, 1e6))
    screen = [cz.AtMost("price", continuous=True)]
    numbers = []
    for each in (table, slips):
        data = cz.ChoiceData.from_long(each)
        model = cz.ScreeningProbit(data, utility="price", screen=screen, demographics="income")
        numbers.append(pd.Series([repr(model)]).str.extractall(r"(\d[\d.e-]*)")[0].astype(float))
    np.testing.assert_allclose(*numbers, rtol=0.05, atol=0.01)


def test_the_bundled_data_keep_their_priors():
    terms = "alternative + price + display + feature + loyalty(0.8) + recency(0.6)"
    cracker, cola = cz.datasets.cracker().initialize(first=1), cz.datasets.simulated_cola()
    margarine = cz.datasets.margarine().initialize(first=1)
    models = [
        lambda: paper_salience(cracker, consideration=terms, utility=terms),
        lambda: cz.MultinomialLogit(cz.datasets.camera(), utility="brand + zoom + price"),
        lambda: cz.ExperientialProbit(
            margarine, utility="alternative + price", demographics="income"
        ),
        lambda: cz.NestedLogit(
            cola,
            incidence="each(price) + inventory(quantity)",
            utility="price",
            heterogeneity="diagonal",  # which does not centre its prices
        ),
    ]
    for build in models:
        with warnings.catch_warnings(action="ignore"):
            assert not format_1.narrowed(build()._specification)


@pytest.mark.parametrize(
    ("table", "terms", "name"),
    [
        (with_code(simulated(), 9999, 1), "price", r"utility\[price\]"),
        (simulated(trend=0.3), "price + alternative:year", r"utility\[alternative\[b\]:year\]"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*nothing is ever chosen")
def test_fit_warns_of_a_default_that_the_data_contradict(table, terms, name):
    model = cz.MultinomialLogit(cz.ChoiceData.from_long(table), utility=f"alternative + {terms}")
    too_narrow = format_1.records(model._specification)
    migration.restore(model._specification, too_narrow)
    with pytest.warns(UserWarning, match=f"conflict with the default prior of .*{name}"):
        model.fit(cores=1, random_seed=1, progressbar=False)


def test_a_default_gives_way_to_a_very_large_effect():
    """It is six times the prior's width."""
    table = long_table(200, 10).assign(price=lambda t: np.random.default_rng(2).normal(size=len(t)))
    utility = -15 * table.price + np.random.default_rng(1).gumbel(size=len(table))
    table["choice"] = utility == utility.groupby([table.household, table.occasion]).transform("max")
    assert_near_the_maximum(cz.MultinomialLogit(cz.ChoiceData.from_long(table), utility="price"))


def test_a_users_own_prior_is_not_questioned():
    data = cz.ChoiceData.from_long(simulated())
    model = cz.MultinomialLogit(data, utility="price", priors={"utility": {"price": normal(0.02)}})
    assert "conflict" not in repr(quick_fit(model, draws=200))


def said(table, utility, outside=None):
    model = cz.MultinomialLogit(cz.ChoiceData.from_long(table, outside=outside), utility=utility)
    with warnings.catch_warnings(record=True, action="always") as caught:
        warn_before_sampling(model._specification)
    return " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize("term", ["price", "I(price / 2)", "alternative:price", "abs(price)"])
@pytest.mark.parametrize(("code", "count"), [(9999, 1), (-999, 3), (-1, 2), (0, 40), (99, 200)])
def test_codes_for_missing_are_named_under_any_term(code, count, term):
    message = said(with_code(simulated(households=40), code, count), term)
    assert f"'price' is {code}: at household 1, occasion 1, alternative" in message
    assert "`available=`" in message


@pytest.mark.parametrize("levels", [(-1, 0, 1), (0, 1, 50), (199, 299, 999), (-1, 0, 1, 2, 3)])
def test_levels_of_an_experiment_are_not_codes(levels):
    table = long_table(40).assign(x=lambda t: np.random.default_rng(0).choice(levels, len(t)))
    assert not said(table, "x + price")


def test_slips_with_the_outside_option():
    table = long_table(20, alternatives=["a", "b", "none"]).assign(size=lambda t: t.household)
    blank = table.assign(price=table.price.where(table.alternative != "none", 0))
    assert not said(blank, "1 + price + size", "none")
    assert not said(blank, "alternative + price", "none")
    assert "'price' varies in the rows of the outside option" in said(table, "1 + price", "none")
