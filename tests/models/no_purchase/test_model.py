"""``NoPurchaseProbit`` and ``NestedLogit``, without sampling."""

import numpy as np
import oracles
import pandas as pd
import pymc as pm
import pytest
from panels import design_of, long_table, maximize_likelihood, one_occasion
from scipy import special, stats

import choicezoo as cz
from choicezoo.samplers.density import Density
from choicezoo.support.graphs import Compiled

V, SD = np.array([0, 0.5, -0.2, 0.3]), np.sqrt([1, 0.21, 0.29, 0.14])
RHO = {"b": 0.22, "c": 0.42, "d": 0.29}
POOLED = {"incidence": "1", "utility": "v", "heterogeneity": None}


def probit(available=(1, 1, 1, 1), index=-0.3, rho=RHO, sd=SD, **options):
    """The probabilities on one visit. A second lets the model see every brand."""
    table = one_occasion("none", v=V).to_frame().query("alternative != 'none'")
    table = pd.concat([table.assign(stocked=available), table.assign(stocked=1, occasion=2)])
    data = cz.ChoiceData.from_long(table, choice=None, available="stocked", outside="none")
    model = cz.NoPurchaseProbit(data, correlated=rho is not None, **POOLED, **options)
    params = {"incidence": index, "utility": 1, "error_sd": dict(zip("abcd", sd, strict=True))}
    params |= {} if rho is None else {"incidence_cov": rho}
    return model.probabilities(params).iloc[0].to_numpy()


def test_no_purchase_probabilities_on_the_reference_visit():
    np.testing.assert_allclose(probit(), [0.0693, 0.1645, 0.0427, 0.1054, 0.6181], atol=3e-4)


@pytest.mark.parametrize("available", [(1, 1, 1, 1), (0, 1, 1, 1), (1, 0, 1, 0), (0, 0, 1, 0)])
@pytest.mark.parametrize("base", [0, 2])
def test_probit_agrees_with_simulation(available, base):
    rho, sd = np.array([-0.5, 0.1, 0.3]), np.roll([1, 0.6, 1.7, 0.8], base)
    labels = np.delete(list("abcd"), base)
    p = probit(available, 0.4, dict(zip(labels, rho, strict=True)), sd, base="abcd"[base])
    rng = np.random.default_rng(0)
    choice = oracles.simulate_no_purchase(0.4, V, sd, rho, base, available, 500_000, rng)
    oracles.assert_frequencies(p, np.eye(5)[choice])
    assert p.sum() == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("rho", [np.resize([0.25, -0.2, 0.1], 11), 0.7 * np.eye(11)[2]])
@pytest.mark.parametrize("index", [-1.5, 0.4])
def test_many_brands_agree_with_simulation(index, rho):
    rng, labels = np.random.default_rng(0), list("abcdefghijkl")
    v, sd, stocked = rng.normal(0, 0.7, 12), np.r_[1, rng.uniform(0.7, 1.5, 11)], np.arange(12) != 5
    table = one_occasion("none", v=v).to_frame().query("alternative != 'none'")
    table = pd.concat([table.assign(stocked=stocked), table.assign(stocked=True, occasion=2)])
    data = cz.ChoiceData.from_long(table, choice=None, available="stocked", outside="none")
    params = {"incidence": index, "utility": 1, "error_sd": dict(zip(labels, sd, strict=True))}
    params["incidence_cov"] = dict(zip(labels[1:], rho, strict=True))
    p = cz.NoPurchaseProbit(data, base="a", **POOLED).probabilities(params).iloc[0]
    choice = oracles.simulate_no_purchase(index, v, sd, rho, 0, stocked, 1_000_000, rng)
    oracles.assert_frequencies(p, np.eye(13, dtype=bool)[choice])


@pytest.mark.parametrize(("rho", "error"), [(0, 1e-4), (None, 1e-6)])
def test_without_correlation_the_stages_factor(rho, error):
    members = np.array([0, 1, 1, 1], bool)
    brands = [np.exp(oracles.log_probit(V, SD, members, j)) * members[j] for j in range(4)]
    expected = [*special.ndtr(-0.3) * np.array(brands), special.ndtr(0.3)]
    np.testing.assert_allclose(probit(members, rho=rho), expected, atol=error)


def test_nested_logit_agrees_with_simulation():
    model = cz.NestedLogit(one_occasion("none", v=V), **POOLED)
    p = model.probabilities({"incidence": -1.2, "utility": 1, "inclusive_value": 0.6})
    rng = np.random.default_rng(0)
    buys = -1.2 + 0.6 * special.logsumexp(V) + rng.logistic(size=400_000) > 0
    choice = np.where(buys, (V + rng.gumbel(size=(400_000, 4))).argmax(axis=1), 4)
    oracles.assert_frequencies(p.iloc[0], np.eye(5)[choice])


def ragged():
    """Choice sets differ, one visit offers nothing, and household 2 never buys."""
    table = long_table(5, 6, "abcd").assign(stocked=lambda t: (t.index % 5 > 0) | (t.choice == 1))
    table.loc[(table.occasion % 3 == 0) | (table.household == 2), "choice"] = 0
    table.loc[(table.occasion == 3) & (table.household == 1), "stocked"] = False
    return cz.ChoiceData.from_long(table, available="stocked", outside="none")


FORMULAS = {"incidence": "each(price) + inventory()", "utility": "alternative + price"}
MODELS = {
    "probit": lambda **more: cz.NoPurchaseProbit(ragged(), base="b", **FORMULAS, **more),
    "uncorrelated": lambda **more: MODELS["probit"](correlated=False, **more),
    "paper": lambda **more: MODELS["probit"](priors="paper", **more),
    "nested": lambda **more: cz.NestedLogit(ragged(), **FORMULAS, **more),
}


@pytest.mark.parametrize("kind", MODELS)
def test_the_likelihood_is_that_of_the_probabilities_and_has_its_gradient(kind):
    model = MODELS[kind](heterogeneity=None)
    graph, density = model.graph, Density(model.graph)
    x = density.initial + 0.2 * np.random.default_rng(0).standard_normal(len(density.initial))
    numeric = oracles.gradient(lambda x: density(x)[0], x, step=1e-6)
    np.testing.assert_allclose(density(x)[1], numeric, rtol=1e-5, atol=1e-5)

    names = list(model._specification.parameters)
    outputs = [*graph.replace_rvs_by_values([graph[name] for name in names]), graph.observedlogp]
    point = density.point(x)
    *values, logp = Compiled(graph.value_vars, outputs)(*(point[v.name] for v in graph.value_vars))
    params = {
        name: dict(zip(graph.coords[graph.named_vars_to_dims[name][0]], value, strict=True))
        for name, value in zip(names, values, strict=True)
    }
    table = model.probabilities(params)
    assert table.loc[(1, 3)].tolist() == [0, 0, 0, 0, 1]
    np.testing.assert_allclose(table.sum(axis=1), 1)
    chosen = table.to_numpy()[np.arange(len(table)), model._specification.design.choice]
    assert logp == pytest.approx(np.log(chosen).sum(), abs=0.01)  # 16 purchases' GHK errors


@pytest.mark.parametrize("kind", MODELS)
def test_prior_predictive_draws_are_available(kind):
    model = MODELS[kind](heterogeneity="by_stage")
    graph = model.graph
    cov, choice = Compiled([], [graph["household_cov"], graph["choice"]], random_seed=0)()
    assert model._specification.design.available[np.arange(len(choice)), choice].all()
    assert (cov[:-4, -4:] == 0).all()
    assert cov[0, 1] != 0


def prior_errors(priors, count=4000):
    graph = cz.NoPurchaseProbit(one_occasion("none", v=V[:3]), priors=priors, **POOLED).graph
    draw = Compiled([], [graph["error_sd"], graph["incidence_cov"]], random_seed=0)
    sd, rho = map(np.array, zip(*(draw() for _ in range(count)), strict=True))
    return sd[:, 1:] ** 2, rho


def explained(variance, rho):
    brands = 1 + variance[:, None, :] * np.eye(2)
    return (rho * np.linalg.solve(brands, rho[..., None])[..., 0]).sum(axis=1)


def test_the_default_prior_of_rho_is_that_of_lkj():
    assert stats.kstest(explained(*prior_errors(None)), stats.beta(1, 2).cdf).pvalue > 1e-4


@pytest.mark.slow
def test_the_papers_prior_is_a_normal_restricted_to_definite_matrices():
    normal = np.random.default_rng(0).standard_normal((2, 50_000, 2))
    variance, rho = (each[(normal[0] > -1).all(axis=1)] for each in (normal[0] + 1, normal[1]))
    expected = np.hstack([variance, rho])[explained(variance, rho) < 1]
    oracles.assert_same_distribution(np.hstack(prior_errors("paper", 2000))[None], expected[None])


CAMERA = "alternative + pixels + zoom + video + swivel + wifi + price"


@pytest.fixture(scope="module")
def camera():
    return cz.datasets.camera(by_brand=True)


def test_camera_by_brand_has_brands_as_alternatives(camera):
    assert camera.alternatives == ["canon", "sony", "nikon", "panasonic", "none"]
    assert (len(camera), camera.describe().chosen["none"]) == (2784, 676)
    value, x = maximize_likelihood(cz.MultinomialLogit(camera, utility=CAMERA))
    assert [value, x[-1]] == pytest.approx([-3392.974, -1.536], abs=1e-3)


def test_nested_logit_on_camera(camera):
    model = cz.NestedLogit(camera, incidence="1", utility=CAMERA, heterogeneity=None)
    value, x = maximize_likelihood(model)
    assert [value, *x[:2], x[-1]] == pytest.approx([-3389.347, 0.655, 0.759, -1.563], abs=1e-3)


def test_no_purchase_probit_on_camera(camera):
    options = {"correlated": False, "heteroskedastic": False, "heterogeneity": None}
    model = cz.NoPurchaseProbit(camera, incidence="each(price)", utility=CAMERA, **options)
    value, x = maximize_likelihood(model)
    assert value == pytest.approx(-3437.944, abs=2e-3)
    assert [*x[:5], x[-1]] == pytest.approx(
        [1.621, -0.091, -0.145, -0.137, -0.138, -1.103], abs=1e-3
    )
    labels = model.graph.coords["incidence_term"]
    table = model.probabilities({"incidence": dict(zip(labels, x, strict=False)), "utility": 0})
    whether = np.where(model._specification.design.choice == 4, table["none"], 1 - table["none"])
    assert np.log(whether).sum() == pytest.approx(-1535.120, abs=1e-3)


def test_the_inclusive_value_may_be_given_once_for_all_households():
    pooled, by_household = (MODELS["nested"](heterogeneity=each) for each in (None, "full"))
    expected = pooled.probabilities({"incidence": 0.1, "utility": -1, "inclusive_value": 0.7})
    params = {"incidence_household": 0.1, "utility_household": -1, "inclusive_value": 0.7}
    pd.testing.assert_frame_equal(by_household.probabilities(params), expected)


def test_nothing_is_assumed_in_silence():
    model = MODELS["nested"](heterogeneity=None)
    with pytest.raises(ValueError, match="no value for 'inclusive_value'"):
        model.probabilities({"incidence": 0.1, "utility": -1})
    table = model.data.to_frame().drop(columns=["choice", "available"])
    with pytest.warns(UserWarning, match="sees no purchase"):
        design_of(model, cz.ChoiceData.from_long(table, choice=None, outside="none"))


def test_no_purchase_priors_may_be_given_by_term():
    wide, narrow = cz.Prior("Normal", mu=0, sigma=9), cz.Prior("Beta", alpha=2, beta=2)
    for incidence in ({"each(price)": wide}, wide):
        shown = repr(MODELS["nested"](priors={"inclusive_value": narrow, "incidence": incidence}))
        lines = [" ".join(line.split()) for line in shown.splitlines()]
        assert f"incidence[price[c]] ~ {wide}" in lines
        assert f"incidence[inclusive_value] ~ {narrow}" in lines


def test_a_potential_is_refused_by_the_conjugate_steps():
    model = MODELS["probit"]()
    with model.graph:
        pm.Potential("extra", model.graph["utility"].sum())
    with pytest.raises(ValueError, match="'extra' was added"):
        model.steps()


@pytest.mark.parametrize("kind", [cz.NoPurchaseProbit, cz.NestedLogit])
def test_data_need_visits_with_and_without_a_purchase(kind):
    table = long_table()
    with pytest.raises(ValueError, match=r"needs a no-purchase option.*outside="):
        kind(cz.ChoiceData.from_long(table), **FORMULAS)
    with pytest.warns(UserWarning, match="never chosen"):
        always = cz.ChoiceData.from_long(table, outside="none")
    with pytest.raises(ValueError, match=r"never chosen.*outside="):
        kind(always, **FORMULAS)
    with pytest.raises(ValueError, match="No brand is ever bought"):
        kind(cz.ChoiceData.from_long(table.assign(choice=0), outside="none"), **FORMULAS)
    with pytest.raises(ValueError, match=r"inventory\(rate="):
        kind(
            cz.ChoiceData.from_long(table.drop(columns="choice"), choice=None, outside="none"),
            **FORMULAS,
        )


def test_an_indefinite_covariance_is_refused():
    with pytest.raises(ValueError, match="not positive definite"):
        probit(rho={"b": 0.5, "c": -0.5, "d": 0})
    with pytest.raises(ValueError, match="relative to the base"):
        probit(rho=RHO | {"a": 0.1})
    priors = {"incidence_cov": cz.Prior("Normal", mu=3, sigma=0.1)}
    with pytest.raises(ValueError, match="not positive definite"):
        MODELS["probit"](priors=priors).fit()
