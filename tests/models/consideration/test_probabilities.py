"""Each model's probabilities, against brute force and against values computed elsewhere."""

import numpy as np
import oracles
import pandas as pd
import pymc as pm
import pytest
from panels import labelled, long_table, one_occasion, panel, paper_probit, scenario
from scipy import special

import choicezoo as cz
from choicezoo.samplers.density import Density
from choicezoo.support.graphs import Compiled

INDEX, UTILITY, ERROR_SD = np.array([[-0.4, 0.3, -1, 0.1], [0.2, -0.5, 1, 0], [1.4, 0.7, 1.1, 1]])
CORR = np.array([[1, 0.5, 0, -0.3], [0.5, 1, 0.2, 0], [0, 0.2, 1, 0.4], [-0.3, 0, 0.4, 1]])


def two_stage(data, correlated, heteroskedastic, corr=CORR, **options):
    model = paper_probit(
        data,
        consideration="x",
        utility="v",
        correlated=correlated,
        heteroskedastic=heteroskedastic,
        base="d",
        **options,
    )
    params = {"consideration": 1, "utility": 1}
    if correlated:
        params["consideration_corr"] = labelled(corr, "abcdefghijklmnopqrst"[: len(corr)])
    if heteroskedastic:
        params["error_sd"] = dict(zip(data.alternatives, [*ERROR_SD, 0.8], strict=False))
    return model, params


@pytest.mark.parametrize(
    ("correlated", "expected", "tolerance"),
    [
        (False, [0.22334, 0.29714, 0.12995, 0.34956], 1e-5),
        (True, [0.2344, 0.2672, 0.1264, 0.3721], 3e-4),
    ],
)
def test_two_stage_probabilities_on_the_reference_occasion(correlated, expected, tolerance):
    model, params = two_stage(one_occasion(x=INDEX, v=UTILITY), correlated, True)
    np.testing.assert_allclose(model.probabilities(params).iloc[0], expected, atol=tolerance)


@pytest.mark.parametrize("outside", [None, "none"])
@pytest.mark.parametrize("offered", [[1, 1, 1, 1], [1, 0, 1, 1]])
@pytest.mark.parametrize("heteroskedastic", [False, True])
@pytest.mark.parametrize("correlated", [False, True])
def test_two_stage_agrees_with_brute_force(correlated, heteroskedastic, offered, outside):
    data = one_occasion(outside, x=INDEX, v=UTILITY).assign(available=offered + [1] * bool(outside))
    model, params = two_stage(data, correlated, heteroskedastic)
    J = len(data.alternatives)
    corr = np.eye(J)
    corr[:4, :4] = CORR if correlated else np.eye(4)
    _, choice = oracles.simulate_two_stage(
        np.append(np.where(offered, INDEX, -np.inf), np.inf)[:J],
        np.append(UTILITY, 0)[:J],
        np.append(ERROR_SD, 0.8)[:J] if heteroskedastic else 1,
        corr,
        500_000,
        np.random.default_rng(0),
    )
    found = model.probabilities(params).iloc[0]
    oracles.assert_frequencies(found, np.eye(J)[choice])
    assert (found["b"] == 0) == (not offered[1])


@pytest.mark.slow
def test_twenty_correlated_brands_agree_with_brute_force():
    rng = np.random.default_rng(0)
    index, utility = rng.normal(-1, 0.5, 20), rng.standard_normal(20)
    corr = 0.5 * np.eye(20) + 0.5 * np.kron(np.eye(4), np.ones((5, 5)))
    table = long_table(1, 100, "abcdefghijklmnopqrst")
    data = cz.ChoiceData.from_long(table.assign(x=np.tile(index, 100), v=np.tile(utility, 100)))
    model, params = two_stage(data, True, False, corr)
    _, choice = oracles.simulate_two_stage(index, utility, 1, corr, 500_000, rng)
    hits = np.eye(20)[choice]
    repeats = model.probabilities(params).to_numpy()[None]  # each row is an estimate of its own
    oracles.assert_mean(repeats, *oracles.mean_and_error(hits[None]))


def test_one_stage_models_agree_with_brute_force():
    data = one_occasion("none", v=UTILITY).assign(available=[1, 0, 1, 1, 1])
    mean, rng = np.array([0.2, -np.inf, 1, 0, 0]), np.random.default_rng(0)
    scales = dict(zip(data.alternatives, [*ERROR_SD, 0.8], strict=True))
    logit = cz.MultinomialLogit(data, utility="v").probabilities({"utility": 1})
    probit = cz.MultinomialProbit(data, utility="v", heteroskedastic=True, base="d").probabilities(
        {"utility": 1, "error_sd": scales}
    )
    for found, noise in [
        (logit, rng.gumbel(size=(500_000, 5))),
        (probit, rng.normal(0, list(scales.values()), (500_000, 5))),
    ]:
        oracles.assert_frequencies(found.iloc[0], np.eye(5)[(mean + noise).argmax(axis=1)])


@pytest.mark.parametrize("correlated", [False, True])
def test_likelihood_of_partly_stated_sets(correlated):
    table = long_table(1, 2, "abcd").assign(
        x=np.tile(INDEX, 2),
        v=np.tile(UTILITY, 2),
        choice=[0, 0, 1, 0, 0, 1, 0, 0],
        seen=[1, 0, 1, 0, *4 * [np.nan]],
    )
    model, params = two_stage(cz.ChoiceData.from_long(table, considered="seen"), correlated, False)
    corr, members = CORR if correlated else np.eye(4), np.array([1, 0, 1, 0])
    of_set = oracles.orthant(INDEX, corr, members) / (1 - oracles.orthant(INDEX, corr, 0 * members))
    expected = np.log(of_set) + oracles.log_probit(UTILITY, np.ones(4), members, 2)
    expected += np.log(model.probabilities(params).iloc[1, 1])

    point = {"consideration": np.ones(1), "utility": np.ones(1)}
    if correlated:
        precisions = {k: np.linalg.inv(CORR[np.ix_(k, k)]) for k in PARTIALS}
        partial = [-p[-1, -2] / np.sqrt(p[-1, -1] * p[-2, -2]) for p in precisions.values()]
        point["consideration_corr_partial_logodds__"] = special.logit((np.array(partial) + 1) / 2)
    function = Compiled(model.graph.value_vars, model.graph.observedlogp)
    assert function(*point.values()) == pytest.approx(expected, abs=1e-3)


PARTIALS = [(0, 1), (0, 2), (0, 1, 2), (0, 3), (0, 1, 3), (0, 1, 2, 3)]  # last two, given the rest


@pytest.mark.parametrize("stated", [False, True])
@pytest.mark.parametrize("correlated", [False, True])
def test_graph_gradient_matches_finite_differences(correlated, stated):
    data = panel(10, 8, "abcd").assign(
        price=lambda t: 1.0 * (t.alternative < "c"),  # so that occasions repeat
        available=lambda t: t.choice | (t.alternative != "a") | (t.household > 2),
    )
    if stated:
        data = data.assign(
            considered=lambda t: ((t.choice | t.display) * t.available * 1.0).where(t.occasion < 3)
        )
    model = paper_probit(
        data, consideration="display", utility="price", correlated=correlated, heteroskedastic=True
    )
    density = Density(model.graph)
    x = np.random.default_rng(0).normal(0, 0.4, len(density.initial))
    expected = oracles.gradient(lambda x: density(x)[0], x)
    np.testing.assert_allclose(density(x)[1], expected, atol=2e-3)


def test_simulate_follows_the_probabilities_and_feeds_history():
    model = paper_probit(
        scenario(3000, 4).initialize(first=1),
        consideration="alternative + previous()",
        utility="price",
        correlated=True,
    )
    constants = {f"alternative[{label}]": -0.5 for label in "abc"}
    params = {
        "consideration": constants | {"previous()": 2},
        "utility": -1,
        "consideration_corr": 0.4,
    }
    data = model.simulate(params, random_seed=0)
    refitted = paper_probit(
        data, consideration="alternative + previous()", utility="price", correlated=True
    )
    chosen = data.to_frame().choice.to_numpy().reshape(3000, 4, 3)
    residual = chosen[:, 1:] - refitted.probabilities(params).to_numpy().reshape(3000, 3, 3)
    oracles.assert_mean(residual, 0)
    oracles.assert_mean((residual * chosen[:, :-1]).sum(axis=2), 0)
    assert data.to_frame().equals(model.simulate(params, random_seed=0).to_frame())
    assert not data.to_frame().equals(model.simulate(random_seed=0).to_frame())


@pytest.mark.parametrize("sets", ["integrated", "sampled"])
def test_prior_predictive_draws_follow_the_probabilities(sets):
    data = cz.ChoiceData.from_long(
        long_table(1, 200, "abcd").assign(x=np.tile(INDEX, 200), v=np.tile(UTILITY, 200))
    )
    one = cz.Prior("Normal", mu=1, sigma=1e-9)
    model, params = two_stage(data, False, False, sets=sets, priors=dict.fromkeys(STAGES, one))
    with model.graph:
        drawn = pm.sample_prior_predictive(200, random_seed=0).prior_predictive["choice"]
    hits = np.eye(4)[drawn.to_numpy().ravel()]
    oracles.assert_frequencies(model.probabilities(params).iloc[0], hits)


STAGES = ("consideration", "utility")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"utilty": 1}, "Did you mean 'utility'"),
        ({"utility": {"w": 1}}, "Unknown utility label 'w'"),
        ({"utility": {}}, "no value of utility for 'v'"),
        ({"utility": np.nan}, "finite"),
        ({"error_sd": dict.fromkeys("abcd", 2)}, "1 for the base"),
        ({"consideration_corr": -0.9}, "positive definite"),
        ({"consideration_corr": pd.DataFrame(np.eye(4))}, "Unknown consideration_corr label"),
    ],
)
def test_bad_params_are_refused(change, message):
    model, params = two_stage(one_occasion(x=INDEX, v=UTILITY), True, True)
    with pytest.raises(ValueError, match=message):
        model.probabilities(params | change)
