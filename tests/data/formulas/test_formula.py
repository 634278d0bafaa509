import numpy as np
import pandas as pd
import pytest
from panels import long_table, panel

import choicezoo as cz
from choicezoo.data.formulas.formula import Formula


def columns(source, data, base="a", differences=True):
    formula = Formula("utility", source, data._panel, base, differences)
    array = np.asarray(formula.array(data._panel, data._panel.scored))
    return {label: array[..., k] for k, label in enumerate(formula.labels)}


def test_the_base_has_a_constant_only_where_levels_matter():
    assert list(columns("alternative", panel(), "b")) == ["alternative[a]", "alternative[c]"]
    assert len(columns("alternative", panel(), differences=False)) == 3


def test_expressions_and_interactions():
    table = long_table()
    found = columns("log(price) + price:display + I(price ** 2)", panel())
    expected = [np.log(table.price), table.price * table.display, table.price**2]
    for values, column in zip(found.values(), expected, strict=True):
        np.testing.assert_allclose(values.ravel(), column)


def test_a_household_column_can_interact_with_the_alternative():
    data = panel().assign(income=lambda frame: frame.household)
    assert list(columns("alternative:income", data)) == [f"alternative[{x}]:income" for x in "bc"]


def test_previous_skips_visits_without_a_purchase_and_other_households():
    table = pd.DataFrame(
        {"household": [1, 1, 1, 1, 2, 2], "choice": ["a", "no", "b", "a", "b", "a"]}
    )
    data = cz.ChoiceData.from_wide(table, outside="no")
    expected = [[0, 0, 0], [1, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 0], [0, 1, 0]]
    assert columns("previous()", data, differences=False)["previous()"].tolist() == expected


def test_held_out_occasions_see_their_history():
    whole, test = panel(), panel().split(last=2)[1]
    expected = columns("previous()", whole)["previous()"].reshape(6, 5, 3)[:, 3:]
    np.testing.assert_array_equal(
        columns("previous()", test)["previous()"], expected.reshape(-1, 3)
    )


def test_what_is_learnt_stays_fixed_for_new_data():
    data = panel()
    formula = Formula("utility", "center(price)", data._panel, "a", True)
    dearer = data.assign(price=lambda frame: frame.price + 1)
    shift = np.asarray(formula.array(dearer._panel, data._panel.scored)) - formula.array(
        data._panel, data._panel.scored
    )
    np.testing.assert_allclose(shift, 1)


def test_previous_on_first_occasions_warns():
    with pytest.warns(UserWarning, match=r"household 1, occasion 1.*initialize\(first=1\)"):
        cz.MultinomialLogit(panel(), utility="previous()")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("prise", "Unknown column 'prise'. Did you mean 'price'"),
        ("price + cents", "'cents' is collinear with 'price'"),
        ("alternative + is_b", "collinear"),
        ("price + income", "'income' never varies within an occasion"),
        ("1 + price", "'Intercept' never varies"),
        (
            "gap",
            "'gap' has a missing or infinite value at household 1, occasion 2, alternative 'b'",
        ),
        ("huge", "'huge' has a missing or infinite value at household 1, occasion 2"),
        ("log(display)", r"`log\(display\)` has a missing or infinite value at household"),
        ("typed", "numbers as text, such as 'n/a' at household 1, occasion 2"),
        ("choice", "is an outcome"),
        ("choice ~ price", "right-hand side"),
        ("price +", "Cannot read"),
        ("previos()", "Did you mean 'previous'"),
        ("open('x')", "Unknown function 'open'"),
    ],
)
def test_bad_formulas_are_refused_by_name(source, message):
    data = panel().assign(
        cents=lambda t: 100 * t.price,
        is_b=lambda t: t.alternative == "b",
        income=lambda t: t.household,
        gap=lambda t: t.price.mask(t.index == 4),
        huge=lambda t: t.price.mask(t.index == 4, np.inf),
        typed=lambda t: t.price.astype(str).mask(t.index == 4, "n/a"),
    )
    with pytest.raises(ValueError, match=message):
        cz.MultinomialLogit(data, utility=source)


def test_a_missing_value_is_harmless_where_the_model_does_not_look():
    data = panel().assign(
        available=lambda t: (t.choice == 1) | (t.display == 1),
        price=lambda t: t.price.where(t.available),
    )
    assert np.isfinite(columns("price", data)["price"]).all()
