import numpy as np
import pandas as pd
import pytest
from panels import long_table

import choicezoo as cz

read = cz.ChoiceData.from_long
AT = "household 2, occasion 3"


def at(table, alternative=None):
    rows = (table.household == 2) & (table.occasion == 3)
    return rows if alternative is None else rows & (table.alternative == alternative)


def wide_table(pattern="{variable}.{label}"):
    table = long_table()
    wide = table.pivot(index=["household", "occasion"], columns="alternative")[["price", "display"]]
    wide.columns = [pattern.format(variable=name, label=label) for name, label in wide.columns]
    return wide.assign(choice=table.alternative[table.choice == 1].to_numpy()).reset_index()


def assert_same(data, other):
    pd.testing.assert_frame_equal(data.to_frame(), other.to_frame(), check_dtype=False)


def test_row_order_and_column_names_change_nothing():
    names = {"household": "id", "occasion": "week", "alternative": "brand", "choice": "bought"}
    shuffled = long_table().sample(frac=1, random_state=0).rename(columns=names)
    assert_same(read(shuffled, **names), read(long_table()))


@pytest.mark.parametrize("spelling", [(True, False), ("yes", "No"), (1.0, 0.0), "label"])
def test_every_form_of_the_choice_column(spelling):
    table = long_table()
    if spelling == "label":
        choice = np.repeat(table.alternative[table.choice == 1].to_numpy(), 3)
    else:
        choice = np.where(table.choice, *spelling)
    assert_same(read(table.assign(choice=choice)), read(table))


@pytest.mark.parametrize(
    "pattern", ["{variable}.{label}", "{variable}_{label}", "{label}_{variable}"]
)
def test_wide_equals_long(pattern):
    wide = wide_table(pattern)
    assert_same(cz.ChoiceData.from_wide(wide, occasion="occasion"), read(long_table()))
    assert_same(cz.ChoiceData.from_wide(wide.drop(columns="occasion")), read(long_table()))


def test_wide_keeps_other_columns_and_alternatives_that_nobody_chose():
    wide = wide_table().assign(income=lambda t: 10 * t.household).replace({"choice": {"c": "a"}})
    data = cz.ChoiceData.from_wide(wide, occasion="occasion")
    assert data.alternatives == ["a", "b", "c"]
    assert (data.to_frame().income == 10 * data.to_frame().household).all()


@pytest.mark.parametrize(
    "options", [{}, {"sep": ";"}, {"sep": "\t", "encoding": "utf-16"}, {"encoding": "utf-8-sig"}]
)
def test_a_file_gives_the_same_data_as_its_table(tmp_path, options):
    long_table().to_csv(tmp_path / "panel.csv", index=False, **options)
    assert_same(read(tmp_path / "panel.csv"), read(long_table()))


def test_labels_in_files_stay_text(tmp_path):
    table = long_table(households=2, alternatives=["NA", "EU"])
    table.assign(household=table.household.map({1: "007", 2: "7"})).to_csv(tmp_path / "x.csv")
    data = read(tmp_path / "x.csv")
    assert data.alternatives == ["EU", "NA"]
    assert list(data.households) == ["007", "7"]


def test_numbers_sort_as_numbers_and_categories_keep_their_order():
    table = long_table(households=12, occasions=11).astype({"household": str, "occasion": str})
    table["alternative"] = pd.Categorical(table.alternative, ["c", "a", "b"])
    data = read(table)
    assert list(data.households) == [str(n) for n in range(1, 13)]
    assert list(data.to_frame().occasion.unique()) == [str(n) for n in range(1, 12)]
    assert data.alternatives == ["c", "a", "b"]


def test_a_missing_row_is_unavailable():
    table = long_table()
    gone = at(table) & (table.choice == 0)
    marked = read(table.assign(stocked=~gone), available="stocked")
    pd.testing.assert_frame_equal(read(table[~gone]).describe(), marked.describe())
    assert marked.describe().available.sum() == pytest.approx(3 - 2 / 30)


def test_the_outside_options_rows_may_be_left_out():
    table = long_table()
    without = read(table[table.alternative != "a"], outside="a")
    assert without.alternatives == ["b", "c", "a"]
    assert without.describe().chosen.equals(read(table, outside="a").describe().chosen)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda t: t.assign(choice=t.choice.mask(at(t), 0)), {}, f"No alternative is chosen.*{AT}"),
        (lambda t: t.assign(choice=t.choice.mask(at(t), 1)), {}, f"More than one.*'choice'.*{AT}"),
        (lambda t: t.assign(choice=t.choice.mask(at(t, "a"))), {}, f"missing value at {AT}"),
        (lambda t: t.assign(choice=t.choice.mask(at(t, "a"), 2)), {}, f"holds '2' at {AT}"),
        (lambda t: pd.concat([t, t[at(t, "b")]]), {}, f"duplicate rows: {AT}, alternative 'b'"),
        (
            lambda t: t.assign(ok=~(at(t) & (t.choice == 1))),
            {"available": "ok"},
            f"chosen in column 'choice' is unavailable at {AT}",
        ),
        (
            lambda t: t.assign(seen=~(at(t) & (t.choice == 1))),
            {"considered": "seen"},
            f"outside the set stated in column 'seen' at {AT}",
        ),
        (
            lambda t: t.assign(seen=np.where(at(t, "a"), np.nan, 1)),
            {"considered": "seen"},
            f"only part of a set.*{AT}",
        ),
        (lambda t: t, {"household": "houshold"}, "Did you mean 'household'"),
        (
            lambda t: t.assign(household=t.household.mask(at(t))),
            {},
            "'household' is empty in row 21",
        ),
        (lambda t: t.assign(occasion="1/" + t.occasion.astype(str) + "/20"), {}, "time order"),
        (lambda t: t.assign(alternative=t.alternative.mask(at(t, "a"), "a ")), {}, "more than one"),
        (lambda t: t.iloc[:0], {}, "no rows"),
    ],
)
def test_bad_tables_are_refused_by_name(spoil, options, message):
    with pytest.raises(ValueError, match=message):
        read(spoil(long_table()), **options)


def test_a_misspelt_choice_in_a_wide_table_is_refused():
    wide = wide_table()
    wide.loc[at(wide), "choice"] = "bb"
    with pytest.raises(ValueError, match="'bb' has no column"):
        cz.ChoiceData.from_wide(wide, occasion="occasion")
    with pytest.raises(ValueError, match=f"'bb', which is no alternative, at {AT}"):
        cz.ChoiceData.from_wide(wide, occasion="occasion", alternatives=list("abc"))
