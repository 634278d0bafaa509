import itertools

import numpy as np
import oracles
import pytest
from panels import assert_recovers, long_table, panel, paper_salience, quick_fit
from scipy import special

import choicezoo as cz
from choicezoo.models.salience.model import Salience
from choicezoo.samplers.density import Density
from choicezoo.support.graphs import evaluate

FORMULAS = {"consideration": "display", "utility": "price"}


def test_equations_1_and_3_with_an_outside_option_and_a_gap():
    table = long_table(4, 3, "abcn").query("index != 1 and alternative != 'n'")
    data = cz.ChoiceData.from_long(table, outside="n")
    model = paper_salience(data, consideration="display", utility="0 + price")
    odds = special.expit(2 * table.display - 1.5) * np.exp(-0.8 * table.price)
    odds = odds.groupby([table.household, table.occasion, table.alternative]).sum().unstack()
    expected = odds.fillna(0).assign(n=1.0).pipe(lambda x: x.div(x.sum(axis=1), axis=0)).to_numpy()
    params = {"consideration": 2, "threshold": 1.5, "utility": -0.8}
    np.testing.assert_allclose(model.probabilities(params), expected)
    density, x = Density(model.graph, model.graph.observedlogp), np.array([2, 1.5, -0.8])
    assert density(x)[0] == pytest.approx(
        np.log(expected[range(12), model._specification.design.choice]).sum()
    )
    np.testing.assert_allclose(density(x)[1], oracles.gradient(lambda x: density(x)[0], x), 1e-6)


def test_the_kernel_is_right_where_inclusion_underflows():
    rng = np.random.default_rng(0)
    utility, index = rng.normal(0, 20, (2, 50, 4)) - [[[0]], [[900]]] * rng.integers(
        2, size=(50, 1)
    )
    expected = special.log_softmax(utility + special.log_expit(index), axis=1)[:, 0]
    found = evaluate(Salience(utility, index).log_probability(np.zeros(50, int)))
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_the_base_has_no_constant_in_either_stage():
    model = paper_salience(panel(), consideration="alternative", utility="alternative", base="b")
    for formula in model._specification.terms.formulas.values():
        assert formula.labels == ["alternative[a]", "alternative[c]"]


@pytest.mark.parametrize("options", [{"segments": 2}, {"heterogeneity": "diagonal"}])
def test_set_sizes_against_enumeration_and_the_scores_by_hand(options):
    fit = quick_fit(paper_salience(panel(8, 4, "abcd"), **FORMULAS, **options), draws=5, tune=5)
    draw, display = (
        fit.idata.posterior.isel(chain=0, draw=0),
        np.asarray(fit.model._specification.design.terms["consideration"]),
    )
    members = fit.segments(draws=True)[0, 0].to_numpy().repeat(4, axis=0).T
    slopes = draw.get("consideration_household", draw["consideration"]).to_numpy()
    slopes = slopes[:, None] if "segments" in options else slopes.repeat(4, axis=0)
    pi = special.expit(slopes * display[..., 0] - draw["threshold"].to_numpy().reshape(-1, 1, 1))
    pi, expected = pi / pi.max(axis=2, keepdims=True), np.zeros((5, len(pi)))
    for inside in itertools.product([False, True], repeat=4):
        chance = np.where(inside, pi, 1 - pi).prod(axis=2)
        expected[sum(inside)] += np.average(chance, axis=1, weights=members)
    np.testing.assert_allclose(fit.set_sizes(draws=True)[0, 0], expected[1:], atol=1e-12)

    table, score = fit.predict().to_numpy(), fit.score()
    chosen = fit.model.data.to_frame()["choice"].to_numpy().reshape(-1, 4) == 1
    assert score["rho_squared"] == pytest.approx(1 + np.log(table[chosen]).mean() / np.log(4))
    assert score["share_rmse"] ** 2 == pytest.approx(((table - chosen).mean(axis=0) ** 2).mean())
    assert score["hit_probability_inverse_cv"] * table[chosen].std() == pytest.approx(
        table[chosen].mean()
    )
    with pytest.raises(ValueError, match="given_choice"):
        fit.consideration(given_choice=True)


@pytest.mark.parametrize("is_limited", [False, True])
def test_local_price_response(is_limited):
    """A brand is salient if it is on display. Sets are limited if nothing else can be chosen."""
    table, rng = long_table(300, 20, "abcdef"), np.random.default_rng(1)
    table.loc[table.groupby(["household", "occasion"]).sample(random_state=0).index, "display"] = 1
    weight = np.where(table.display, 0.9, 0 if is_limited else 0.07) * np.exp(-1.5 * table.price)
    ranking = (weight / rng.standard_exponential(len(table))).to_numpy().reshape(-1, 6)
    data = cz.ChoiceData.from_long(table.assign(choice=np.eye(6)[ranking.argmax(axis=1)].ravel()))
    train, test = data.split(last=10)
    priors = {"threshold": cz.Prior("Normal", mu=2.6, sigma=0.1)}  # a dummy leaves π's level open
    if is_limited:
        priors["consideration"] = cz.Prior("Normal", mu=4.8, sigma=0.1)
    fit = quick_fit(paper_salience(train, **FORMULAS, priors=priors))
    for each in (None, test):
        everywhere, row = (
            x for _, x in fit.local_price_response("price", each, cutoffs=[1, 0.9]).iterrows()
        )
        assert np.isnan(everywhere["outside"])
        assert row["excluded"] == pytest.approx(2.5, abs=0.1)
        assert abs(row["inside"] + 1.5) < 4 * row["inside_se"]
        assert abs(row["outside"] + (0 if is_limited else 1.5)) < 4 * row["outside_se"] < 1
    with pytest.raises(ValueError, match="Did you mean 'price'"):
        fit.local_price_response("prize")


@pytest.mark.slow
def test_table_2_is_recovered_and_two_segments_predict_best():
    data = cz.datasets.simulated_detergent(300, random_seed=0)
    train, test = data.split(last=3)
    formulas = {
        "consideration": "shelf_space + display + recency() + tier(price, 3)",
        "utility": "alternative + preference() + price + price_cut",
        "base": "supercroix",
    }
    model = paper_salience(train, **formulas, segments=2, shared="alternative + preference()")
    fit = quick_fit(model, draws=150, tune=100)
    truth = {
        "consideration[1, recency()]": 4.584,
        "consideration[2, recency()]": 3.225,
        "consideration[1, display]": 0.027,
        "consideration[2, display]": 1.627,
        "consideration[2, shelf_space]": 0.230,
        "consideration[2, tier(price, 3)[2]]": 2.006,
        "utility[2, price]": -0.234,
        "utility[2, price_cut]": 0.653,
        "utility[preference()]": 0.989,
        "utility[alternative[axion]]": 1.494,
        "threshold[2]": 4.287,
        "segment_share[2]": 0.355,
        "recency_decay": 0.79,
    }
    assert cz.datasets.truth("detergent")[list(truth)].to_dict() == truth
    table = assert_recovers(fit, truth)
    assert (table.loc[["segment_share[2]", "recency_decay"], "sd"] < 0.08).all()
    logit = {"utility": "alternative + price + price_cut + shelf_space + display + loyalty()"}
    rivals = paper_salience(train, **formulas), cz.MultinomialLogit(train, **logit)
    best = fit.score(test)["log_likelihood"]
    assert all(quick_fit(each).score(test)["log_likelihood"] < best for each in rivals)
