import itertools

import numpy as np
import oracles
import pandas as pd
import pytest

import choicezoo as cz
from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.formula import parse_factor
from choicezoo.data.formulas.history import Purchases, fade

build = cz.ChoiceData.from_transactions
SHELF = pd.DataFrame(
    itertools.product([1, 2], [8, 9, 10, 11], "abc"), columns=["store", "week", "alternative"]
).assign(price=np.arange(24) / 10)
LINES = pd.DataFrame(
    [
        ("p", 1, 8, "a", 1),
        ("p", 2, 9, "c", 1),
        ("p", 2, 9, "b", 2),
        ("p", 2, 9, "b", 1),
        ("p", 1, 11, "a", 1),
        ("q", 1, 9, "b", 1),
    ],
    columns=["household", "store", "week", "alternative", "units"],
)
VISITS = pd.concat([LINES.iloc[:, :3], pd.DataFrame({"household": ["p"], "store": 1, "week": 10})])


@pytest.fixture(scope="module")
def data():
    return build(LINES, SHELF, VISITS, quantity="units")


def test_each_brand_bought_is_an_occasion_at_the_shelfs_prices(data):
    table = data.to_frame()
    chosen = table[table.choice]
    assert list(chosen.alternative) == ["a", "b", "c", "none", "a", "b"]
    assert list(chosen.visit) == [8, 9, 9, 10, 11, 9]
    assert list(chosen.units.fillna(0)) == [1, 3, 1, 0, 1, 1]
    joined = table.merge(SHELF, on=["store", "week", "alternative"])
    assert len(joined) == 18
    assert joined.price_x.equals(joined.price_y)
    assert len(build(LINES, SHELF, quantity="units")) == 5


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("previous()", [[0, 0, 0], [1, 0, 0], [1, 0, 0], [0, 1, 1], [0, 1, 1]]),
        ("recency(0.5)", [[0, 0, 0], [1, 0, 0], [1, 0, 0], [0.5, 1, 1], [0.5, 1, 1]]),
        ("I(12 * loyalty(0.5))", [[4, 4, 4], [8, 2, 2], [8, 2, 2], [4, 4, 4], [4, 4, 4]]),
        ("inventory(units, rate=use)", np.repeat([[1], [1], [1], [4], [3]], 3, axis=1)),
    ],
)
def test_the_occasions_of_a_visit_share_their_history(data, term, expected):
    again = cz.ChoiceData.from_long(data.to_frame()[::-1], outside="none", visit="visit")
    values = parse_factor("utility", term, again._panel).values(
        Cells(again.assign(use=1)._panel, again._panel.scored)
    )
    np.testing.assert_allclose(values[:15].to_numpy().reshape(5, 3), expected)


@pytest.mark.parametrize("start", [0, 0.25])
def test_the_slope_in_a_decay_over_visits_with_several_purchases(data, start):
    purchases = Purchases.of(data._panel.bought, data._panel, data._panel.scored, data.alternatives)

    def at(decay):
        return fade(decay, np.array([start], float), *purchases)

    weights = np.random.default_rng(0).random(24)
    expected = oracles.gradient(lambda decay: weights @ at(decay)[0], [0.6])
    np.testing.assert_allclose(weights @ at(np.array([0.6]))[1], expected)


def test_initialization_takes_whole_visits(data):
    assert len(data.initialize(first=2)) == len(data.initialize(before=10)) == 2


def test_files_and_row_order_change_nothing(data, tmp_path):
    SHELF.assign(alternative=SHELF.alternative + " ")[::-1].to_csv(tmp_path / "s.csv", sep=";")
    found = build(LINES[::-1].astype({"store": str}), tmp_path / "s.csv", VISITS, quantity="units")
    pd.testing.assert_frame_equal(found.to_frame(), data.to_frame(), check_dtype=False)


def test_what_is_dropped_is_reported():
    lines = LINES.drop(columns="units").assign(price=[1, 2, 3, 4, 5, 6], income=7)
    with pytest.warns(UserWarning) as caught:
        data = build(lines, SHELF, VISITS, top=1)
    first, second = (str(each.message) for each in caught)
    assert "2 others (b, c), and 3 of 5 purchases. With them go 2 visits" in first
    assert "'price' of `purchases` is left out" in second
    assert list(data.to_frame().query("choice").alternative) == ["a", "none", "a"]
    assert data.describe().income["a"] == 7


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shelf": SHELF[1:]}, "no row for the purchase at household p, store 1, week 8, alt"),
        (
            {"shelf": SHELF.query("week != 10")},
            "no row for the visit at household p, store 1, week 10",
        ),
        ({"shelf": pd.concat([SHELF, SHELF[:1].assign(price=9)])}, "disagree at store 1, week 8"),
        ({"visits": VISITS[1:]}, "lacks the purchase at household p"),
        ({"purchases": LINES.assign(units=LINES.units - 1)}, "not a positive number"),
        ({"store": "shop"}, "In `purchases`: Unknown column 'shop'"),
    ],
)
def test_bad_tables_of_transactions_are_refused(changes, message):
    with pytest.raises(ValueError, match=message):
        build(
            **{"purchases": LINES, "shelf": SHELF, "visits": VISITS, "quantity": "units"} | changes
        )
