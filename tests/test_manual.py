"""The README's and the manual's examples run, and so do the notebooks, all with few draws."""

import re
from pathlib import Path

import few_draws
import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import choicezoo as cz

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)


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
    names = {}  # a page assumes nothing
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
