"""The README's and the manual's examples run, and so do the notebooks, all with few draws."""

import functools
import re
from pathlib import Path

import arviz as az
import few_draws
import matplotlib.pyplot as plt
import nbformat
import pandas as pd
import pymc as pm
import pytest
from nbclient import NotebookClient

import choicezoo as cz

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)


def small_table():
    table = cz.datasets.cracker().to_frame().query("household <= 12 and occasion <= 10")
    table = table.assign(brand=table.alternative, zoom=table.display, units=1)
    return table.assign(income=table.household % 5, region=table.household % 2)


def write_files(table):
    """Those that the pages assume that a reader has."""
    names = {"household": "id", "occasion": "week", "choice": "bought"}
    table.drop(columns="alternative").rename(columns=names).to_csv("purchases.csv", index=False)
    bought = table.query("choice == 1").rename(columns={"household": "id"})
    bought.assign(price_nabisco=1.0, price_private=0.7, price_keebler=1.1, price_sunshine=0.9)[
        ["id", "brand", "price_nabisco", "price_private", "price_keebler", "price_sunshine"]
    ].to_csv("trips.csv", index=False)
    lines = bought.rename(columns={"id": "household", "occasion": "week"}).assign(store=1)
    lines[["household", "store", "week", "brand", "units"]].to_csv("lines.csv", index=False)
    lines[["household", "store", "week"]].to_csv("visits.csv", index=False)
    shelf = table.query("household == 1").rename(columns={"occasion": "week"}).assign(store=1)
    shelf[["store", "week", "brand", "price"]].to_csv("shelf.csv", index=False)


@functools.cache
def taken_as_given():
    """What else they assume: data, and a fit or two."""
    table = small_table()
    table["considered"] = table.choice.astype(bool) | (table.display > 0)
    stated = cz.ChoiceData.from_long(table, considered="considered")
    data = stated.assign(considered=None)
    model = cz.ConsiderationProbit(data, consideration="1 + display + feature", utility="price")
    other = cz.MultinomialProbit(data, utility="price")
    given = {
        "data": stated,
        "stated": stated,
        "model": model,
        "fit": model.fit(),
        "other_fit": other.fit(),
    }
    given |= {"other_result": other.maximize(), "models": {"two-stage": model, "probit": other}}
    return given | {"survey": pd.DataFrame({"respondent": [1, 2]})}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")  # of so few draws and households
@pytest.mark.parametrize(
    "page",
    [*filter(examples, [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))])],
    ids=lambda x: x.stem,
)
def test_the_examples_run(page, monkeypatch, tmp_path):
    few_draws.apply(monkeypatch.setattr)
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    write_files(small_table())
    names = {"cz": cz, "az": az, "pm": pm} | taken_as_given()
    for example in examples(page):
        exec(example, names)
    plt.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_runs_in_a_fresh_kernel(path, tmp_path):
    notebook = nbformat.read(path, 4)
    folders = [*map(str, (ROOT / "tests", Path(cz.__file__).parents[1]))]
    first = f"import sys; sys.path[:0] = {folders}; import few_draws; few_draws.apply()"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(first))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_is_committed_whole_and_small(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    outputs = [output for cell in cells for output in cell.outputs]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not any(output.output_type == "error" for output in outputs)
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert path.stat().st_size < 1e6
