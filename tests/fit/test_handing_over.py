"""Part-worths, tables of several fits, and workbooks."""

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
import zoo
from panels import long_table, panel, prior_fit

import choicezoo as cz

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BRANDS = ["=1+1", "50% & up_", "plain"]


@pytest.fixture(scope="module")
def fit():
    table = long_table(5, 6, [1, 2, 3])
    brand = np.random.default_rng(1).choice(BRANDS, len(table))
    data = cz.ChoiceData.from_long(table.assign(brand=brand, price=table.price.round().clip(1) + 1))
    utility = "C(brand, contr.sum) + log(price) + display"
    return prior_fit(cz.MultinomialLogit(data, utility=utility, heterogeneity="full"), 12)


def test_part_worths_and_importances(fit):
    beta = fit.idata["posterior"]["utility_household"].to_numpy()[0]
    brands = np.concatenate([beta[..., :2], -beta[..., :2].sum(axis=2, keepdims=True)], axis=2)
    ranges = np.stack(
        [abs(beta[..., 2]) * np.log(1.5), abs(beta[..., 3]), np.ptp(brands, axis=2)], 2
    )
    shares = ranges / ranges.sum(axis=2, keepdims=True)
    np.testing.assert_allclose(fit.importances().importance, shares.mean(axis=(0, 1)))
    own = fit.importances(by_household=True).importance
    np.testing.assert_allclose(own, shares.mean(axis=0).ravel())

    table = fit.part_worths().part_worth
    mean = fit.idata["posterior"]["utility"].mean(("chain", "draw")).to_numpy()
    np.testing.assert_allclose(table["display"], [-mean[3] / 2, mean[3] / 2])
    np.testing.assert_allclose(table["brand"][sorted(BRANDS)], [*mean[:2], -mean[:2].sum()])
    own = fit.part_worths(by_household=True).part_worth.xs("brand", level="attribute")
    np.testing.assert_allclose(own, brands.mean(axis=0).ravel())
    for plot, by_household in zip(
        [cz.plots.part_worths, cz.plots.importances] * 2, [0, 0, 1, 1], strict=True
    ):
        assert len(plot(fit, by_household=by_household).get_yticklabels()) in (3, 7)
    plt.close("all")


def test_an_interaction_counts_at_the_mean_of_its_other_factor():
    data = panel().assign(income=lambda t: t.household)
    fit = prior_fit(cz.MultinomialLogit(data, utility="alternative + display + display:income"), 1)
    b, c, display, by_income = fit.idata["posterior"]["utility"].to_numpy().ravel()
    table = fit.part_worths().part_worth
    assert table["display"][1] - table["display"][0] == pytest.approx(display + 3.5 * by_income)
    np.testing.assert_allclose(table["alternative"], np.array([0, b, c]) - (b + c) / 3)


def test_conjoint_data_get_conjoint_output(fit):
    assert "share[brand: =1+1]" in (checks := fit.predictive_checks(10)).index
    assert "share[1]" not in checks.index and "repeat_rate" not in checks.index
    market = fit.market(pd.DataFrame({"brand": "plain", "price": 2.5, "display": 0}, ["x", "y"]))
    curves = fit.response_curves("price", "x", market)
    assert curves.index.unique("value")[[0, -1]].tolist() == [2, 3]
    assert cz.plots.response_curves(fit, "price", 1).get_legend() is None
    plt.close("all")


def test_fits_side_by_side(fit):
    pooled = prior_fit(cz.MultinomialLogit(fit.model.data, utility="brand + price"), 12)
    table = cz.table({"a_b": fit, "pooled": pooled})
    row = pooled.summary().loc["utility[price]"]
    assert table.loc[("Utility", "price")].tolist() == [
        "",
        f"{row['mean']:.2f} [{row.iloc[2]:.2f}, {row.iloc[3]:.2f}] ?",
    ]
    assert table.loc[("Fit", "Chains"), "pooled"] == "not converged"
    assert table.loc[("Fit", "Occasions"), "a_b"] == "30"
    latex = table.iloc[:9].to_latex()
    assert r"50\% \& up\_" in latex and r"a\_b" in latex


def test_a_workbook_keeps_text_as_text(fit, tmp_path):
    path = tmp_path / "study.xlsx"
    fit.to_excel(path)
    book = openpyxl.load_workbook(path)
    assert {"About", "Part-worths", "Counts", "Households"} < set(book.sheetnames)
    assert "Shares" not in book.sheetnames  # of positions on a screen
    cells = [cell for sheet in book for row in sheet.iter_rows() for cell in row]
    assert {cell.data_type for cell in cells if cell.value == "=1+1"} == {"s"}
    assert all("not converged" in sheet["A3"].value for sheet in book)
    found = pd.read_excel(path, "Importances", header=3)
    np.testing.assert_allclose(found.importance, fit.importances().importance)

    book.properties.lastModifiedBy = "A client"
    book.save(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fit.to_excel(path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "sheet"),
    [
        (cz.MultinomialLogit, "Segments"),
        (cz.ScreeningProbit, "Screening"),
        (cz.SalienceLogit, "Set sizes"),
        (cz.ExperientialProbit, "Brands tried"),
        (cz.NestedLogit, "Correlations"),
    ],
)
def test_each_model_has_its_own_sheets(kind, sheet, tmp_path):
    data = panel(4, 4, ["a", "b", "none"], outside="none").initialize(first=1)
    prior_fit(zoo.build(kind, data), 6).to_excel(tmp_path / "fit.xlsx")
    names = openpyxl.load_workbook(tmp_path / "fit.xlsx").sheetnames
    assert {sheet, "Shares", "Elasticities", "Willingness to pay"} < set(names)
