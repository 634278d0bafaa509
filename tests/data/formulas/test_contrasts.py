"""Other codings of a category, against formulaic's own."""

import formulaic
import numpy as np
import pytest
from panels import design_of, long_table, prior_fit

import choicezoo as cz

TABLE = long_table(10).assign(brand=lambda t: np.random.default_rng(1).choice([*"xyz"], len(t)))
DATA = cz.ChoiceData.from_long(TABLE)


def columns(model, data=DATA):
    terms = np.asarray(design_of(model, data).terms["utility"])
    return terms.reshape(-1, terms.shape[2])


@pytest.mark.parametrize(
    "source",
    [
        "C(brand, contr.sum)",
        "C(brand, contr.sum(), levels=['z', 'x', 'y'])",
        "C(brand, contr.treatment('y'))",
        "C(brand, contrasts=contr.treatment(base='z'))",
        "C(brand, contr.SAS)",
        "C(brand, levels=['y', 'z', 'x'])",
        "C(display, contr.treatment(1))",
        "price + C(brand, contr.sum) + C(brand, contr.sum):price",
    ],
)
def test_a_contrasts_columns_are_those_of_formulaic(source):
    expected = formulaic.model_matrix(source, TABLE).to_numpy(float)[:, 1:]
    np.testing.assert_allclose(columns(cz.MultinomialLogit(DATA, utility=source)), expected)


def test_contrasts_stay_fixed_for_new_data_and_survive_saving(tmp_path):
    fit = prior_fit(cz.MultinomialLogit(DATA, utility="C(brand, contr.sum)"), 2)
    fit.save(tmp_path / "fit.nc")
    model = cz.load(tmp_path / "fit.nc").model
    assert (columns(model, DATA.assign(brand="z")) == -1).all()
    assert (columns(model, DATA.assign(brand="y")) == [0, 1]).all()


def test_a_visits_category_sums_to_zero_too():
    table = long_table(alternatives=["a", "b", "none"]).assign(day=lambda t: t.occasion % 3)
    data = cz.ChoiceData.from_long(table, outside="none")
    model = cz.NestedLogit(data, incidence="C(day, contr.sum)", utility="price")
    assert design_of(model, data).terms["incidence"][:3].tolist() == [
        [1, 0, 1],
        [1, -1, -1],
        [1, 1, 0],
    ]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("C(brand, contr.helmert)", r"Write C\(brand, contr.sum\)"),
        ("C(brand, contr.treatment('w'))", "Unknown reference level"),
        ("C(brand, levels=['x', 'y'])", "They differ in 'z'"),
        ("C(brand, print(1))", "Cannot read"),
        ("I(C(brand, contr.sum))", "must be the whole factor"),
    ],
)
def test_bad_contrasts_are_refused(source, message):
    with pytest.raises(ValueError, match=message):
        cz.MultinomialLogit(DATA, utility=source)
