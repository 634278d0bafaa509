"""Part-worths, tables of several fits, and workbooks."""

import re

import matplotlib.pyplot as plt
import numpy as np
import openpyxl
import pandas as pd
import pytest
import zoo
from panels import long_table, normal, panel, prior_fit

import choicezoo as cz
from choicezoo.storage import excel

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
    pooled = prior_fit(cz.MultinomialLogit(fit.model.data, utility="brand + price"), 80)
    slope = pooled.idata["posterior"]["utility"].values[0, :, -1]
    slope[:] = np.arange(80) ** 3 / 1e5  # so skewed that the densest interval starts at 0
    table = cz.table({"a_b": fit, "pooled": pooled}, digits=5)
    expected = f"{slope.mean():.5f} [{slope[1]:.5f}, {slope[77]:.5f}] ?"
    assert table.loc[("Utility", "price")].tolist() == ["", expected]
    assert table.loc[("Fit", "Chains"), "pooled"] == "not converged"
    assert table.loc[("Fit", "Occasions"), "a_b"] == "30"
    latex = table.iloc[:9].to_latex()
    assert r"50\% \& up\_" in latex and r"a\_b" in latex
    with pytest.raises(ValueError, match="`digits` can be at most 15"):
        cz.table({"a": fit}, digits=10**9)


@pytest.fixture(scope="module")
def in_cents():
    """A fit whose draws are near its posterior, and its held-out data."""
    table = long_table(8, 12).eval("price = 100 * price")
    train, test = cz.ChoiceData.from_long(table).split(last=2)
    priors = {"utility": {"price": normal(1e-4, -0.0012), "display": normal(0.01, -0.25)}}
    model = cz.MultinomialLogit(train, utility="price + display", priors=priors)
    return prior_fit(model, 400), test


def test_a_table_shows_small_numbers_and_leads_with_unseen_choices(in_cents):
    fit, test = in_cents
    table = cz.table({"m": fit}, spread="sd")["m"]
    sd = fit.idata["posterior"]["utility"].to_numpy()[0, :, 0].std(ddof=1)
    assert table.iloc[0].startswith("-0.0012 (0.000")
    assert float(table.iloc[0].split("(")[1].partition(")")[0]) == pytest.approx(sd, rel=0.05)
    assert table.index[2] == ("Leave-one-out", "Log-likelihood")
    assert table.iloc[2] == f"{fit.loo()['elpd'].sum():.1f}"
    held_out = cz.table({"m": fit}, test)["m"]
    assert held_out.index[2] == ("Held-out data", "Log-likelihood")
    assert held_out.iloc[2] == f"{fit.score(test)['log_likelihood']:.1f}"
    with pytest.raises(ValueError, match="not held out"):
        cz.table({"m": fit}, fit.model.data)


@pytest.mark.parametrize(("spread", "width"), [("interval", 3), ("sd", 2)])
def test_latex_aligns_each_number_on_its_decimal_point(in_cents, spread, width):
    latex = cz.table({"<m>": in_cents[0]}, spread=spread).to_latex(caption="Ours")
    assert rf"\multicolumn{{{width}}}{{c}}{{\textless{{}}m\textgreater{{}}}}" in latex
    assert r"\caption{Ours}" in latex and "$-$0.0012 &" in latex
    rows = [x.split(" & ") for x in latex.split("midrule")[1].splitlines() if " & " in x]
    assert {len(row) for row in rows} == {2 + width}
    numbers = [re.sub(r"\\phantom|[{}]", "", row[2]) for row in rows[:-1]]
    assert {len(each.partition(".")[2]) for each in numbers} == {4}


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

    about = pd.read_excel(path, "About", header=3, index_col=0)["value"]
    assert "no one value" in about["No sheet: Willingness to pay"]

    fit.to_excel(path)  # over its own
    book.create_sheet("My notes")
    book.save(path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fit.to_excel(path)


def test_a_workbook_has_every_finding_and_a_score_on_unseen_choices(in_cents, tmp_path):
    (fit, test), path = in_cents, tmp_path / "study.xlsx"
    with pytest.raises(ValueError, match="Did you mean 'price'"):
        fit.to_excel(path, price="prise")
    for data, expected in ((None, fit.loo()["elpd"].sum()), (test, fit.score(test).iloc[0])):
        fit.to_excel(path, data=data)
        scores = pd.read_excel(path, "Scores", header=3, index_col=0)
        assert scores.loc["log likelihood"].iloc[0] == pytest.approx(expected)
    about = " ".join(pd.read_excel(path, "About", header=3)["value"])
    findings = fit.diagnose().findings
    assert all(each in about for each in findings) and len(findings) > repr(fit).count("\n- ")


def test_a_workbook_keeps_long_ids_and_odd_characters_apart(tmp_path):
    labels = ["a\uffff", "a\ufffe", "a\x01"]
    table = long_table(3, 4, labels).eval("household = household + 100_000_000_000_000_000")
    model = cz.MultinomialLogit(
        cz.ChoiceData.from_long(table), utility="price", heterogeneity="full"
    )
    prior_fit(model, 4).to_excel(tmp_path / "study.xlsx")
    book = openpyxl.load_workbook(tmp_path / "study.xlsx")
    assert [x.value for x in book["Households"]["A"][4:]] == [str(10**17 + k) for k in (1, 2, 3)]
    assert {x.value for x in book["Shares"]["A"][4:]} == {r"a\uffff", r"a\ufffe", r"a\x01"}


def test_half_of_a_surrogate_pair_is_spelt_out(tmp_path):
    table = pd.DataFrame({"x": [1]}, pd.Index(["a\ud800"], dtype=object))
    excel.write(tmp_path / "a.xlsx", [excel.Sheet("One", "", table)], None)
    assert openpyxl.load_workbook(tmp_path / "a.xlsx")["One"]["A5"].value == r"a\ud800"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "sheet"),
    [
        (cz.MultinomialLogit, "Segments"),
        (cz.ScreeningProbit, "Screening"),
        (cz.SalienceLogit, "Set sizes"),
        (cz.ExperientialProbit, "Brands tried"),
        (cz.NestedLogit, "Correlations"),
        (cz.NonAttendanceLogit, "Ignored attributes"),
    ],
)
def test_each_model_has_its_own_sheets(kind, sheet, tmp_path):
    data = panel(4, 4, ["a", "b", "none"], outside="none").initialize(first=1)
    prior_fit(zoo.build(kind, data, signs={"price": -1}), 6).to_excel(tmp_path / "fit.xlsx")
    names = openpyxl.load_workbook(tmp_path / "fit.xlsx").sheetnames
    assert {sheet, "Shares", "Elasticities", "Willingness to pay"} < set(names)
