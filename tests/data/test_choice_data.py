import numpy as np
import pandas as pd
import pytest
from panels import long_table, panel

import choicezoo as cz


def scored(data):
    return set(data.to_frame(history=False).occasion)


def test_initialize_sets_occasions_aside():
    assert scored(panel().initialize(first=2)) == scored(panel().initialize(before=3)) == {3, 4, 5}
    assert len(panel().initialize(first=2).to_frame()) == len(long_table())


@pytest.mark.parametrize(
    "spell",
    [
        lambda days: days,
        lambda days: days.dt.tz_localize("America/Chicago"),
        lambda days: days.dt.date,
        lambda days: days.dt.to_period("D"),
        lambda days: days.dt.strftime("%d/%m/%Y"),
    ],
    ids=["timestamps", "zoned", "dates", "periods", "text"],
)
def test_initialize_before_a_date(spell):
    table = long_table()
    days = pd.Timestamp("2020-01-11") + pd.to_timedelta(table.occasion, unit="D")
    data = cz.ChoiceData.from_long(table.assign(occasion=spell(days)))
    stamp = pd.Timestamp("2020-01-14")
    for limit in ("2020-01-14", "14/01/2020", "1/14/2020", "14 Jan 2020", stamp, stamp.date()):
        assert len(data.initialize(before=limit)) == 18
    with pytest.raises(ValueError, match=r"more than one date.*year-month-day"):
        data.initialize(before="12/01/2020")
    with pytest.raises(ValueError, match="cannot be compared"):
        data.initialize(before="week 3")


def test_split_by_time_keeps_history_and_leaks_no_future():
    train, test = panel().initialize(first=1).split(last=2)
    assert (scored(train), scored(test)) == ({2, 3}, {4, 5})
    assert (train.to_frame().occasion.max(), test.to_frame().occasion.min()) == (3, 1)


def test_split_by_household():
    train, test = panel().split(households=[2, "5"])
    assert (list(train.households), list(test.households)) == ([1, 3, 4, 6], [2, 5])
    first, second = (panel().split(households=0.5, random_seed=1)[1] for _ in range(2))
    assert len(first.households) == 3
    assert first.households.equals(second.households)


def test_assign_changes_a_copy():
    data = panel().initialize(first=1)
    changed = data.assign(price=lambda frame: 2 * frame.price)
    np.testing.assert_allclose(changed.to_frame().price, 2 * data.to_frame().price)
    assert len(changed) == len(data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: data.initialize(first=5), "no occasion to score"),
        (lambda data: data.initialize(), "either"),
        (lambda data: data.split(last=5), "no occasion to estimate"),
        (lambda data: data.split(last=0.2), "whole number"),
        (lambda data: data.split(households=[99]), "Unknown household '99'"),
        (lambda data: data.assign(household=1), "identifies the rows"),
    ],
)
def test_bad_arguments_to_the_datas_methods_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(panel())


def test_the_cracker_data_are_read_whole():
    data = cz.datasets.cracker()
    assert (len(data), len(data.households)) == (3292, 136)
    chosen = {"sunshine": 239, "keebler": 226, "nabisco": 1792, "private": 1035}
    assert list(data.describe().chosen.items()) == list(chosen.items())
    frame = data.to_frame()
    assert frame.price.max() == 1.69
    free = frame.loc[frame.price == 0, ["household", "occasion", "alternative"]]
    assert free.to_numpy().tolist() == [[14, 4, "nabisco"], [14, 6, "nabisco"], [44, 23, "nabisco"]]


def test_the_order_of_categorical_households_does_not_matter():
    table = long_table(12, 4).query("occasion <= 2 + household % 3")
    table["household"] = table["household"].astype(str)
    plain, categorical = (
        cz.ChoiceData.from_long(each).initialize(first=1).split(last=1)[1].to_frame(history=False)
        for each in (table, table.astype({"household": "category"}))
    )
    assert plain.to_dict() == categorical.to_dict()
