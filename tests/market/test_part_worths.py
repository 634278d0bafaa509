"""Part-worths follow from the fitted utilities, however the model was written."""

import numpy as np
import pandas as pd
import pytest
from panels import long_table, normal, prior_fit
from scipy import special

import choicezoo as cz

RNG = np.random.default_rng(3)
TABLE = long_table(9, 12).assign(
    income=lambda t: t.household % 4,
    w=lambda t: 1 + 2 * (t.household % 4 > 1),
    pack=RNG.choice(["bag", "box", "tin"], 324),
)
TABLE["price"] += 0.5 * (TABLE.alternative == "a")
TRAVEL = long_table(9, 12, ["bus", "car"]).assign(
    wait=lambda t: np.where(t.alternative == "bus", RNG.choice([5, 5, 10, 20], 216), 0),
    park=lambda t: np.where(t.alternative == "car", RNG.choice([*"hhhml"], 216), "not shown"),
)


def with_utility(table, truth, utility, weights=None, **options):
    """A fit whose one draw gives just the utilities ``truth``, up to a shift of each occasion's."""
    data = cz.ChoiceData.from_long(table, weights=weights)
    fit = prior_fit(cz.MultinomialLogit(data, utility=utility, **options), 1)
    x = np.asarray(fit.model._specification.design.terms["utility"])
    v = truth(data.to_frame()).to_numpy(float).reshape(x.shape[:2])
    x, v = (x - x[:, :1]).reshape(-1, x.shape[2]), (v - v[:, :1]).ravel()
    beta = np.linalg.lstsq(x, v, rcond=None)[0]
    np.testing.assert_allclose(x @ beta, v, atol=1e-9)
    fit.idata["posterior"]["utility"].values[:] = beta
    return fit


def by(column, **values):
    return column.astype(object).map(values).astype(float)


def reversed_levels(table, *names):
    return table.assign(
        **{x: pd.Categorical(table[x], sorted(set(table[x]), reverse=True)) for x in names}
    )


def assert_same_reports(fits):
    for report in ("part_worths", "importances"):
        first, *others = (getattr(fit, report)().iloc[:, 0].to_dict() for fit in fits)
        for each in others:
            assert each == pytest.approx(first, abs=1e-9)


def shopping(t):
    brand = by(t.alternative, a=0, b=1, c=-2) + by(t.alternative, a=-1, b=-2, c=0.5) * t.price
    return brand + by(t.pack, bag=0, box=0.4, tin=1) + t.display * (0.3 + 0.2 * t.income)


def test_equivalent_formulas_bases_orders_and_weights_give_the_same_reports():
    plain = "alternative * price + pack + display + display:income"
    others = [
        "alternative + alternative:price + C(pack, contr.sum) + display + I(display * income)",
        "C(alternative, contr.sum) * center(price) + pack + display + display:scale(income)",
    ]
    heavy = TABLE.query("w == 3")
    copies = pd.concat([TABLE, *(heavy.eval(f"household = household + {k}") for k in (10, 20))])
    fits = [
        *(with_utility(TABLE, shopping, plain, "w", base=base) for base in "abc"),
        *(with_utility(TABLE, shopping, each, "w") for each in others),
        with_utility(reversed_levels(TABLE, "alternative", "pack"), shopping, plain, "w"),
        with_utility(copies, shopping, plain),
    ]
    assert_same_reports(fits)

    table = fits[0].part_worths().part_worth
    brands = np.array([0, 1, -2]) + np.array([-1, -2, 0.5]) * copies.price.mean()
    np.testing.assert_allclose(table["alternative"], brands - brands.mean())
    assert np.ptp(table["display"]) == pytest.approx(0.3 + 0.2 * copies.income.mean())
    own = fits[0].part_worths(by_household=True).part_worth.xs(("display", 1), level=[1, 2])
    np.testing.assert_allclose(2 * own, 0.3 + 0.2 * (np.arange(1, 10) % 4))


def travelling(t):
    parking = by(t.park, h=-1, m=-0.2, l=0.3).fillna(0)
    return 0.9 * (t.alternative == "car") - 0.05 * t.wait + parking


def test_attributes_that_belong_to_one_alternative_add_up_to_its_utility():
    reordered = pd.Categorical(TRAVEL.park, ["m", "l", "h", "not shown"])
    fits = [
        with_utility(TRAVEL, travelling, "alternative + wait + park"),
        with_utility(TRAVEL, travelling, "alternative + log(exp(wait)) + park", base="car"),
        with_utility(TRAVEL.assign(park=reordered), travelling, "alternative + wait + park"),
        with_utility(TRAVEL, travelling, "alternative + I(alternative == 'bus'):wait + park"),
    ]
    for fit in fits:
        table = fit.part_worths().part_worth
        gap = 0.9 + np.mean([-1, -0.2, 0.3]) + 0.05 * np.mean([5, 10, 20])
        np.testing.assert_allclose(table["alternative"], [-gap / 2, gap / 2])
        bus = table["alternative", "bus"] + table["wait", 10]
        car = table["alternative", "car"] + table["park", "m"]
        products = {"bus": {"wait": 10, "park": "not shown"}, "car": {"wait": 0, "park": "m"}}
        np.testing.assert_allclose(
            fit.shares(fit.market(products)).share, special.softmax([bus, car])
        )
    assert_same_reports(fits)


def test_levels_are_compared_only_where_each_was_tested():
    table = TABLE.assign(
        pack=TABLE.pack.mask(TABLE.eval("alternative == 'a' and pack == 'bag'"), "box")
    )

    def truth(t):
        return by(t.alternative, a=0, b=1, c=-2) * by(t.pack, bag=5, box=1, tin=2)

    fit = with_utility(table, truth, "alternative:pack")
    size = by(table.pack, box=1, tin=2).mean()
    brands = np.array([0, 1, -2]) * size
    np.testing.assert_allclose(fit.part_worths().part_worth["alternative"], brands - brands.mean())


@pytest.mark.parametrize("options", [{"heterogeneity": "full"}, {"segments": 2}])
def test_each_household_has_its_own_trait_and_tastes(options):
    data = cz.ChoiceData.from_long(TABLE, weights="w")
    utility, income = "display + display:income + pack", np.arange(1, 10) % 4
    model = cz.MultinomialLogit(data, utility=utility, priors={"utility": normal()}, **options)
    fit, weight = prior_fit(model, 1), 1 + 2 * (income > 1)
    draw = fit.idata["posterior"].isel(chain=0, draw=0)
    if "segments" in options:
        beta, membership = draw["utility"].to_numpy()[None], fit.segments().to_numpy()
    else:
        beta, membership = draw["utility_household"].to_numpy()[:, None], np.ones((9, 1))
    named = dict(zip(draw["utility_term"].values, np.moveaxis(beta, 2, 0), strict=True))
    display = named["display"] + named["display:income"] * income[:, None]
    pack = np.ptp([0 * beta[..., 0], named["pack[box]"], named["pack[tin]"]], axis=0)

    own = fit.part_worths(by_household=True).part_worth.xs(("display", 1), level=[1, 2])
    np.testing.assert_allclose(2 * own, (membership * display).sum(axis=1))
    expected = (membership * abs(display) / (abs(display) + pack)).sum(axis=1)
    found = fit.importances(by_household=True).importance.xs("display", level="attribute")
    np.testing.assert_allclose(found, expected)
    assert fit.importances().importance["display"] == pytest.approx(
        np.average(expected, None, weight)
    )


def test_tiers_and_history_count_as_what_they_stand_for():
    table = TABLE.eval("price = price + (alternative == 'a')")
    data = cz.ChoiceData.from_long(table).initialize(first=1)
    fit = prior_fit(cz.MultinomialLogit(data, utility="tier(price, 2) + display:loyalty()"), 1)
    dear, loyal = fit.idata["posterior"]["utility"].to_numpy().ravel()
    table = fit.part_worths().part_worth
    np.testing.assert_allclose(table["alternative"], dear * np.array([2, -1, -1]) / 3)
    assert 2 * table["display", 1] == pytest.approx(loyal / 3)  # loyalties sum to 1
