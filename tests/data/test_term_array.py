"""Alternatives' own columns are indexed, and give what dummies would."""

import tracemalloc

import numpy as np
import pytest
from panels import arrays, long_table, panel, paper_salience
from scipy import special

import choicezoo as cz
from choicezoo.data import term_array
from choicezoo.data.formulas import identification
from choicezoo.parameters import stage
from choicezoo.samplers.density import Density

BRANDS = [f"b{j:02}" for j in range(11)]


@pytest.mark.parametrize("heterogeneity", [None, "diagonal"])
def test_probabilities_with_many_constants(heterogeneity):
    table = long_table(3, 20, BRANDS).assign(stocked=lambda t: (t.index % 7 > 0) | (t.choice == 1))
    data = cz.ChoiceData.from_long(table, available="stocked")
    model = cz.MultinomialLogit(
        data, utility="display + alternative + alternative:price", heterogeneity=heterogeneity
    )
    labels = model._specification.stages["utility"].labels
    rng = np.random.default_rng(0)
    beta = dict(zip(labels, rng.normal(size=(len(labels), 3 if heterogeneity else 1)), strict=True))
    price, display, stocked = arrays(data, "price", "display", "available")

    def of(label):
        return np.repeat(beta.get(label, 0) * np.ones(3), 20)

    utility = of("display")[:, None] * display
    for j, brand in enumerate(BRANDS):
        utility[:, j] += (
            of(f"alternative[{brand}]") + of(f"alternative[{brand}]:price") * price[:, j]
        )
    if heterogeneity:
        params = {"utility_household": {k: dict(enumerate(v, 1)) for k, v in beta.items()}}
    else:
        params = {"utility": {k: v[0] for k, v in beta.items()}}
    expected = special.softmax(np.where(stocked, utility, -np.inf), axis=1)
    np.testing.assert_allclose(model.probabilities(params), expected, atol=1e-12)


@pytest.mark.parametrize("utility", ["alternative + price + display", "price + display"])
def test_a_pooled_likelihood_and_its_gradient_are_those_of_dummies(utility, monkeypatch):
    def density():
        graph = cz.MultinomialLogit(panel(5, 9, BRANDS), utility=utility).graph
        return Density(graph, graph.observedlogp)

    indexed = density()
    monkeypatch.setattr(stage, "_MANY", 99)
    x = np.random.default_rng(0).normal(size=len(indexed.initial))
    value, gradient = indexed(x)
    assert value == pytest.approx(density()(x)[0], abs=1e-10)
    slopes = [(indexed(x + h)[0] - indexed(x - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(x))]
    np.testing.assert_allclose(gradient, slopes, atol=1e-6)


def test_priors_and_identification_are_the_same_in_chunks(monkeypatch):
    def priors():
        model = paper_salience(
            panel(5, 9, BRANDS), consideration="display", utility="alternative * price"
        )
        return [x._priors for x in model._specification.parameters.values() if hasattr(x, "stage")]

    whole = repr(priors())
    monkeypatch.setattr(term_array, "_CHUNK", 1000)
    assert repr(priors()) == whole
    data = panel(5, 9, BRANDS).assign(own=lambda t: 3.0 * (t.alternative == "b03"))
    with pytest.raises(ValueError, match="collinear"):
        cz.MultinomialLogit(data, utility="alternative + own")


def test_memory_grows_as_the_data_do(monkeypatch):
    monkeypatch.setattr(term_array, "_CHUNK", 20_000)
    peaks = []
    for J in (8, 8, 80):  # the first warms up
        data = panel(30, 20, [f"b{j:02}" for j in range(J)])
        tracemalloc.start()
        cz.MultinomialLogit(data, utility="alternative + price").graph.logp()
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 12 * peaks[1]


def test_constants_that_every_occasion_has():
    model = cz.MultinomialLogit(panel(2, 3, BRANDS), utility="alternative", base="b04")
    constants = {f"alternative[{x}]": (j - 4) / 3 for j, x in enumerate(BRANDS) if j != 4}
    expected = special.softmax(np.tile(np.arange(11) / 3, (6, 1)), axis=1)
    np.testing.assert_allclose(model.probabilities({"utility": constants}), expected)


@pytest.mark.parametrize("about", [None, "occasion"])
def test_a_geometry_has_the_products_of_the_cells_spelt_out(about, monkeypatch):
    monkeypatch.setattr(identification, "_CHUNK", 100)
    rng = np.random.default_rng(0)
    mask, owners = rng.random((40, 5)) < 0.5, np.array([3, -1, 0, 3, -1, 4])
    common = rng.normal(size=(40, 5, 2)) * mask[:, :, None]
    own = rng.normal(size=(40, 4)) * mask[:, owners[owners >= 0]]
    terms = term_array.TermArray(common, own, owners)
    cells = [x[offered] for x, offered in zip(np.asarray(terms), mask, strict=True) if any(offered)]
    rows = np.vstack([x - x.mean(axis=0) if about else np.insert(x, 0, 1, axis=1) for x in cells])
    root = identification.geometry(terms, mask, about)
    np.testing.assert_allclose(root.T @ root, rows.T @ rows, atol=1e-11)
