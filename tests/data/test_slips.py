"""Slips that would otherwise end in a wrong number, or in advice that misleads."""

import numpy as np
import pandas as pd
import pytest
from panels import long_table, panel, prior_fit

import choicezoo as cz

read = cz.ChoiceData.from_long
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def at_times(times):
    return long_table(2, len(times)).assign(occasion=lambda x: np.array(times)[x.occasion - 1])


@pytest.mark.parametrize(
    "times",
    [
        ["17.01", "09.02", "11.03"],
        [17.01, 9.02, 11.03],
        ["51.2023", "52.2023", "01.2024"],
        [51.2019, 1.2020],
        ["2024.8", "2024.9", "2024.10"],
    ],
)
def test_parts_of_a_date_do_not_sort_as_decimals(times):
    with pytest.raises(ValueError, match="sorts as a number, and may be"):
        read(at_times(times)).split(last=1)


@pytest.mark.parametrize(
    "times", [[0.5, 1.25, 14.0], ["1.1", "1.2", "2.1"], ["2023.52", "2024.01"], [2024.25, 2024.75]]
)
def test_decimals_whose_order_is_clear_pass(times):
    assert read(at_times(times)).initialize(first=1).to_frame().occasion.unique().tolist() == times


@pytest.mark.parametrize("name", ["Date", "bought_on"])
def test_a_wide_table_whose_dates_run_backward_has_no_history(name):
    table = pd.DataFrame({"household": 1, "choice": ["a", "b"], "price_a": 1, "price_b": 2})

    def last(dates, **options):
        data = cz.ChoiceData.from_wide(table.assign(**{name: dates}), **options).split(last=1)[1]
        return data.to_frame(history=False).query("choice").alternative.item()

    assert last(["17.01.2024", "09.02.2024"]) == "b"
    backward = ["09.02.2024", "17.01.2024"]
    with pytest.raises(ValueError, match=f"'{name}' runs backward in those of household 1"):
        last(backward)
    assert (last(backward, occasion=name), last(backward, time_order="rows")) == ("a", "b")


@pytest.mark.parametrize("term", ["price**2", "price^2", "price*price", "price/display"])
def test_arithmetic_outside_a_call_is_refused(term):
    with pytest.raises(ValueError, match=r"not arithmetic. For that, write I\(price"):
        cz.MultinomialLogit(panel(), utility=f"price + {term}")
    cz.MultinomialLogit(panel(), utility="(price + display)**2 + I(price**2)")


def test_a_price_of_zero_for_what_was_out_of_stock():
    table = long_table(10, 10)
    out = (table.choice == 0) & (table.index % 4 == 0)
    model = cz.MultinomialLogit(read(table.assign(price=table.price.mask(out, 0))), utility="price")
    with pytest.warns(UserWarning, match="nothing is ever chosen where 'price' is 0"):
        model.maximize(starts=1)


def test_only_the_rows_that_were_bought():
    with pytest.raises(ValueError, match=r"only one alternative.*from_transactions"):
        cz.MultinomialLogit(read(long_table().query("choice == 1")), utility="price")


@pytest.mark.parametrize("cell", ["-", "0,55"])
def test_the_cell_that_keeps_a_column_text_is_named(cell):
    table = long_table().astype({"price": str}).assign(stocked=1)
    table.loc[table.choice.idxmin(), ["price", "stocked"]] = cell, 0
    with pytest.raises(ValueError, match=f"such as '{cell}' at household 1"):
        cz.MultinomialLogit(read(table, available="stocked"), utility="price")


def test_columns_that_took_the_name_of_their_role():
    table = long_table().rename(columns={"alternative": "Brand"}).assign(stocked=1)
    data = read(table, alternative="Brand", available="stocked")
    with pytest.raises(ValueError, match="is called `alternative` in formulas"):
        cz.MultinomialLogit(data, utility="brand + price")
    with pytest.raises(ValueError, match="'stocked' is now called `available`"):
        data.assign(stocked=0)


def test_slips_in_what_a_fit_is_asked():
    data = read(long_table().assign(household=lambda x: x.household.map("{:03}".format)))
    fit = prior_fit(cz.MultinomialLogit(data, utility="price"))
    fit.shares(data.assign(price=lambda x: x.price / 2))
    with pytest.warns(UserWarning, match="changes 'prize', and no term of the model"):
        fit.shares(data.assign(prize=1))
    with pytest.warns(UserWarning, match=r"Household '1' counts as new.* have '001'"):
        fit.predict(panel())
    with pytest.warns(UserWarning, match=r"a rise of 1000%. For 10%, pass 0.1"):
        fit.elasticities("price", change=10)
