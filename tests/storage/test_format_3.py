"""Files of format 3 whose priors are no longer the default, with the density that each had."""

import json
import warnings
from pathlib import Path

import pytest

import choicezoo as cz
from choicezoo.samplers.density import NaturalValues
from choicezoo.support.graphs import Compiled

FOLDER = Path(__file__).with_name("priors_3")
DENSITIES = json.loads((FOLDER / "densities.json").read_text())


@pytest.mark.parametrize("name", DENSITIES)
def test_the_posterior_density_is_the_one_that_was_fitted(name, tmp_path):
    with warnings.catch_warnings(action="error", category=UserWarning):
        cz.load(FOLDER / f"{name}.nc").save(tmp_path / "again.nc")
        fit = cz.load(tmp_path / "again.nc")
    graph, draws = fit.model.graph, fit.idata["posterior"]
    point = NaturalValues(graph).to_point(
        {x.name: draws[x.name].values[0, 0] for x in graph.free_RVs}
    )
    terms = graph.free_RVs if name == "uncentred" else None  # whose cutoffs exclude a choice
    logp = Compiled(graph.value_vars, graph.logp(terms))(*(point[x.name] for x in graph.value_vars))
    assert logp == pytest.approx(DENSITIES[name], abs=1e-6)


@pytest.mark.parametrize("name", ["two_stages", "uncentred"])
def test_an_old_fit_names_the_assumption_behind_its_sets(name):
    assert cz.load(FOLDER / f"{name}.nc").full_consideration().attrs["verdict"] == "assumed"
