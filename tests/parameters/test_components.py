"""A population that is a mixture of normals."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from panels import assert_recovers, paper_logit, prior_fit, quick_fit, scenario, unbalanced
from scipy import stats

import choicezoo as cz
from choicezoo.fit import running
from choicezoo.samplers.density import NaturalValues
from choicezoo.support.graphs import Compiled

FULL = {"utility": "price + display", "heterogeneity": "full"}
GROUPS = {
    "component_share": [0.5, 0.5],
    "component_mean": [{"price": -3, "display": 0}, {"price": 0, "display": 2}],
    "component_cov": 0.2,
}


def test_two_stages_have_the_joint_density_of_the_mixture():
    options = FULL | {"components": 2, "demographics": "income"}
    model = paper_logit(unbalanced(), consideration="display", **options)
    graph, draw = model.graph, prior_fit(model, 1).idata["posterior"].isel(chain=0, draw=0)
    names = ["consideration_household_free", "utility_household_free"]
    point = NaturalValues(graph).to_point({x.name: draw[x.name].values for x in graph.free_RVs})
    logp = Compiled(graph.value_vars, sum(graph.logp([graph[x] for x in names], sum=False)))

    income = np.arange(1, 20) % 4
    slopes = np.hstack([draw["consideration_slopes"], draw["utility_slopes"]])
    values = np.hstack([draw[x] for x in names]) - np.outer(income - income.mean(), slopes)
    parts = zip(*(draw[f"component_{x}"].values for x in ("share", "mean", "cov")), strict=True)
    expected = sum(w * stats.multivariate_normal.pdf(values, m, cov) for w, m, cov in parts)
    np.testing.assert_allclose(logp(*(point[x.name] for x in graph.value_vars)), np.log(expected))


def test_the_summary_has_the_moments_of_the_households_that_it_draws():
    options = FULL | {"utility": "price + display + alternative", "shared": "alternative"}
    tight = {"household_cov": cz.Prior("InverseWishart", nu=12, scale=2)}
    model = cz.MultinomialLogit(
        scenario(20_000, 1), components=3, signs={"price": -1}, priors=tight, **options
    )
    draw = prior_fit(model, 1).idata["posterior"].isel(chain=0, draw=0)
    beta = draw["utility_household"].values
    assert (abs(beta.mean(axis=0) - draw["utility"]) <= 0.03 * draw["utility_sd"] + 1e-9).all()
    np.testing.assert_allclose(beta.std(axis=0), draw["utility_sd"], rtol=0.05, atol=1e-9)
    found = np.cov(draw["utility_household_free"].values.T)
    np.testing.assert_allclose(found, draw["household_cov"], atol=0.04 * found.max())


def test_labels_are_made_to_agree_even_where_the_shares_are_equal():
    model = cz.MultinomialLogit(unbalanced(), components=2, **FULL)
    idata, rng = prior_fit(model, 200).idata, np.random.default_rng(0)
    draws, order = idata["posterior"], rng.permuted(np.tile([0, 1], (1, 200, 1)), axis=2)
    means = rng.normal(0, 0.3, (1, 200, 2, 2)) + np.array([[-3, 0], [0, 2]])[order]
    draws["component_share"].values[:] = rng.dirichlet([50, 50], (1, 200))
    draws["component_mean"].values[:], draws["component_cov"].values[:] = means, np.eye(2)
    for c in (1, 2):
        draws[f"component_mean_{c}"].values[:] = means[:, :, c - 1]
    running.arranged(model._specification, idata)
    assert draws["component_mean"].std("draw").max() < 0.4
    np.testing.assert_array_equal(draws["component_mean_2"], draws["component_mean"][:, :, 1])
    assert np.diff(draws["component_share"].mean(("chain", "draw"))) <= 0


@pytest.mark.slow
def test_two_groups_are_found_and_new_households_are_learnt(tmp_path):
    model = cz.MultinomialLogit(scenario(220, 12, "abcd"), components=2, **FULL)
    train, test = model.simulate(GROUPS, random_seed=0).split(households=range(1, 21))
    fit = quick_fit(cz.MultinomialLogit(train, components=2, **FULL), draws=150, tune=100)
    truth = {"component_share[1]": 0.5, "utility[price]": -1.5, "utility_sd[price]": 1.565}
    assert assert_recovers(fit, truth)["r_hat"].max() < 1.05
    means = fit.components().T.sort_values("price")[["price", "display"]]
    np.testing.assert_allclose(means, [[-3, 0], [0, 2]], atol=0.4)
    assert "spare" not in str(fit.diagnose())

    single = quick_fit(cz.MultinomialLogit(train, **FULL))
    for data in (test, test.initialize(first=4)):
        ours, theirs = (x.score(data)["household_log_likelihood"] for x in (fit, single))
        assert ours > theirs
    assert [ax.get_xlabel() for ax in cz.plots.tastes(fit)] == ["price", "display"]
    plt.close("all")
    fit.save(tmp_path / "fit.nc")
    assert cz.load(tmp_path / "fit.nc").components().equals(fit.components())


@pytest.mark.slow
def test_a_spare_component_is_named():
    model = cz.MultinomialLogit(scenario(200, 12, "abcd"), **FULL)
    data = model.simulate(
        {"utility": {"price": -1.5, "display": 1}, "utility_sd": 1}, random_seed=0
    )
    fit = quick_fit(cz.MultinomialLogit(data, components=2, **FULL), draws=150, tune=100)
    assert "Component 2 seems to be spare" in str(fit.diagnose())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"heterogeneity": None}, "`components` describes the population"),
        ({"shared": "price + display"}, "`components` can explain none"),
        ({"components": 0}, "components"),
        ({"components": 11}, "at most 10"),
        ({"priors": {"component_cov": cz.Prior("LKJCorr", eta=2)}}, "prior of household_cov"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, words):
    with pytest.raises(ValueError, match=words):
        cz.MultinomialLogit(unbalanced(), **FULL | {"components": 2} | options)
