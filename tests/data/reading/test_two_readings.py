"""What can be read in two ways is refused, and the cure that the message gives works."""

import io
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from panels import long_table, prior_fit

import choicezoo as cz

read, from_wide = cz.ChoiceData.from_long, cz.ChoiceData.from_wide
pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LONG = long_table(8, 6, [1, 2, 3])
WIDE = pd.DataFrame(np.random.default_rng(0).integers(9, 50, (6, 3)), columns=["x", "y", "z"])
WIDE = WIDE.assign(household=[1, 1, 1, 2, 2, 2], choice=["Bus", "Car", "Walk"] * 2)


def refusal(call, *arguments, **options):
    with pytest.raises(ValueError) as error:
        call(*arguments, **options)
    return str(error.value)


def logit(data, utility):
    return cz.MultinomialLogit(data, utility=utility)


def labels(data, utility):
    return logit(data, utility)._specification.stages["utility"].labels


def wide(x, y, z, **options):
    return from_wide(WIDE.rename(columns={"x": x, "y": y, "z": z}), **options)


@pytest.mark.parametrize("nothing", [0, np.nan])
def test_quantities_are_not_the_numbers_of_alternatives(nothing):
    table = LONG.assign(choice=(1 + LONG.occasion % 3).where(LONG.choice == 1, nothing))
    cure = re.search(r"quantities.*use `(.*?)` as the choice", refusal(read, table))[1]
    assert list(read(table.assign(choice=eval(cure))).to_frame().choice) == list(LONG.choice == 1)


@pytest.mark.parametrize("occasion", ["occasion", None])
def test_counts_get_a_row_for_each_purchase(occasion):
    table = LONG.assign(choice=np.arange(len(LONG)) % 5)
    table = table if occasion else table.query("occasion == 1").drop(columns="occasion")
    expected = table.groupby("alternative").choice.sum()
    cure = re.search(r"counts.*`(bought = .*?)`", refusal(read, table, occasion=occasion))[1]
    exec(cure, names := {"table": table})
    data = read(names["table"], occasion="purchase", choice="picked")
    assert list(data.describe().chosen) == list(expected)


@pytest.mark.parametrize("name", ["available", "Available", "AV"])
def test_a_column_that_may_mark_the_choice_sets(name):
    table = LONG.assign(**{name: LONG.choice | LONG.display})
    assert f"available='{name}'" in refusal(read, table)
    assert read(table, available=name).describe().available.max() < 1
    assert read(table, available=False)._panel.available.all()


@pytest.mark.parametrize("outside", [None, "Walk"])
@pytest.mark.parametrize("spell", [str, str.lower])
def test_a_lone_column_belongs_to_its_alternative(outside, spell):
    with pytest.warns(UserWarning, match="for 'Car'.*so it is 0 there"):
        table = wide(*map(spell, ["TimeBus", "TimeCar", "WaitBus"]), outside=outside).to_frame()
    waits = table.groupby("alternative")[spell("WaitBus")].sum()
    assert waits.to_dict() == {"Bus": WIDE.z.sum(), "Car": 0, "Walk": 0}


def test_a_lone_column_that_may_describe_the_household():
    table = WIDE.assign(z=WIDE.household).rename(columns={"x": "t_Bus", "y": "t_Car", "z": "w_Bus"})
    data = from_wide(table, outside="Walk")
    cures = re.findall(r"`(\S*w_Bus.*?)`", refusal(logit, data, "t + w_Bus"))
    assert [len(labels(data, f"0 + {each}")) for each in cures] == [2, 1, 1]


@pytest.mark.parametrize("name", ["prce_Walk", "price_Wlak"])
def test_a_misspelt_column_is_not_a_price_of_zero(name):
    options = {"alternatives": ["Bus", "Car", "Walk"]}
    assert f"'{name}' may be it" in refusal(wide, "price_Bus", "price_Car", name, **options)


@pytest.mark.parametrize("outside", [None, "none"])
def test_a_choice_column_for_each_alternative(outside):
    table = LONG.pivot(index=["household", "occasion"], columns="alternative")[["price", "choice"]]
    table.columns = [f"{name}_{label}" for name, label in table.columns]
    table = table.drop(columns=["price_3", "choice_3"] if outside else [])
    data = from_wide(io.StringIO(table.to_csv()), occasion="occasion", outside=outside)
    assert list(data.to_frame().choice) == list(LONG.choice == 1)


def test_a_doubt_of_the_order_is_saved_with_a_fit(tmp_path):
    data = read(LONG.assign(occasion=(LONG.occasion + 9) % 12))
    prior_fit(logit(data, "price")).save(tmp_path / "fit.nc")
    assert "in doubt" in refusal(cz.load(tmp_path / "fit.nc").model.data.split, last=1)


@pytest.mark.parametrize("cell", [("a", "S"), ("b", "S"), ("c", "L")])
def test_a_prohibited_pair_gets_no_coefficient(cell):
    rng = np.random.default_rng(0)
    table = LONG.assign(plan=rng.choice([*"abc"], len(LONG)), size=rng.choice([*"SL"], len(LONG)))
    is_cell = (table.plan == cell[0]) & (table["size"] == cell[1])
    data = read(table.assign(plan=table.plan.mask(is_cell, "a" if cell[0] != "a" else "b")))
    assert len(labels(data, "plan * size")) == 4  # five cells
    fit = prior_fit(logit(data, "plan * size"))
    assert "never in the estimation data" in refusal(fit.shares, read(table))


@pytest.mark.parametrize("count", [2, 20])
def test_households_that_gave_no_age(count):
    table = long_table(30).assign(age=lambda x: x.household.mask(x.household <= count))
    data = read(table)
    cure = re.search(r"household 1, 2.*`(data\.split.*)`", refusal(logit, data, "price:age"))[1]
    assert len(logit(eval(cure), "price:age").data.households) == 30 - count


@pytest.mark.parametrize(
    ("values", "utility", "pattern"),
    [
        (LONG.display.astype(str), "`unit cost`", r"write (C\(.*?\))"),
        (pd.to_timedelta(LONG.display, "D"), "`unit cost`", r"write (C\(.*?\))"),
        (LONG.price, "`unit cost`**2", r"write (I\(.*?\))"),
        (LONG.price, "`unit cost`/price", r"To nest, write (.*)\.$"),
        (LONG.household, "`unit cost`", r"write `(alternative.*)` for"),
    ],
)
def test_a_formula_that_a_message_offers_works(values, utility, pattern):
    data = read(LONG.assign(**{"unit cost": values}))
    cure = re.search(pattern, refusal(logit, data, utility))[1]
    assert any("unit cost" in label for label in labels(data, cure))


def test_input_past_a_limit_gets_a_short_reason():
    data = read(long_table(400).assign(code=lambda x: "k" + x.index.astype(str)))
    for utility, reason in {
        "price + " * 10**6: "may have 20,000",
        "code": "an id cannot be a term",
        "price + " * 1000: "Cannot read",
        "x" * 9000: "Unknown column",
    }.items():
        message = refusal(logit, data, utility)
        assert reason in message and len(message) < 600


def test_a_workbook_with_a_stray_cell_in_its_last_corner(tmp_path):
    LONG.to_excel(path := tmp_path / "a.xlsx", index=False)
    book = openpyxl.load_workbook(path)
    book.active["XFD1048576"] = "x"
    book.save(path)
    assert "reaches XFD1048576" in refusal(read, path)
