"""The logit of ranks, best-worst answers and dual responses."""

import itertools

import numpy as np
import oracles
import pandas as pd
import pytest
from panels import arrays, assert_recovers, long_table, normal, prior_fit, quick_fit
from scipy import special

import choicezoo as cz

KINDS = ["rank", "worst", "would_buy"]
TRUTH = {"price": -1.0, "display": 0.8}
UTILITY = "0 + price + display"


def survey(kind, households=6, occasions=5, table=None):
    """Answers at random. A task ranks one, two or three of its four products."""
    table = long_table(households, occasions, "abcd") if table is None else table
    place = np.argsort(np.random.default_rng(1).random((len(table) // 4, 4))).ravel() + 1
    columns = {
        "rank": np.where(place <= 1 + table.occasion % 3, place, np.nan),
        "worst": place == 4,
        "would_buy": table.occasion % 2,
    }
    table = table.assign(choice=place == 1, **{kind: columns[kind]})
    return cz.ChoiceData.from_long(table, **{kind: kind})


def probability(kind, utility, choice, answer):
    """Of one task's answers, as a textbook has it."""
    weights = np.exp(utility[:4])
    first, rest = weights[choice.argmax()] / weights.sum(), choice[:4] == 0
    if kind == "would_buy":
        buys = special.expit(np.log(weights.sum()))
        return first * (buys if answer[0] else 1 - buys)
    if kind == "worst":
        return first * (1 / weights)[answer.argmax()] / (1 / weights)[rest].sum()
    ranked = range(1, int(np.nanmax(answer)) + 1)
    return np.prod([weights[answer == r].sum() / weights[~(answer < r)].sum() for r in ranked])


def probabilities(kind, data, beta):
    price, display, choice, answer = arrays(data, "price", "display", "choice", kind)
    utility = beta[..., :1] * price + beta[..., 1:] * display
    return np.array(
        [probability(kind, *each) for each in zip(utility, choice, answer, strict=True)]
    )


@pytest.mark.parametrize("kind", KINDS)
def test_the_graph_the_score_and_a_holdout_have_all_of_a_tasks_answers(kind):
    train, test = survey(kind).split(last=2)
    model = cz.MultinomialLogit(train, utility=UTILITY, heterogeneity="full")
    assert "general" not in str(model.steps())
    fit = prior_fit(model, 1)
    beta = fit.idata["posterior"]["utility_household"].to_numpy()[0, 0]
    expected = np.log(probabilities(kind, survey(kind), beta.repeat(5, axis=0))).reshape(6, 5)
    graph = model.graph
    terms = graph.compile_logp(graph["choice"], sum=False, mode=cz.support.graphs.NUMPY_MODE)
    (found,) = terms(graph.initial_point() | {"utility_household": beta})
    np.testing.assert_allclose(found, expected[:, :3].ravel(), atol=1e-6)
    assert fit.score(test)["log_likelihood"] == pytest.approx(expected[:, 3:].sum())


@pytest.mark.parametrize(("kind", "outcomes"), [("rank", 24), ("worst", 12), ("would_buy", 8)])
def test_simulated_answers_have_the_probabilities_of_the_likelihood(kind, outcomes):
    one = (
        long_table(1, 1, "abcd").drop(columns="household").assign(occasion=2, display=[0, 1, 1, 0])
    )
    data = survey(kind, table=pd.DataFrame({"household": range(6000)}).merge(one, how="cross"))
    simulated = cz.MultinomialLogit(data, utility=UTILITY).simulate(
        {"utility": TRUTH}, random_seed=0
    )
    said = np.nan_to_num(np.hstack(arrays(simulated, "choice", kind)))
    _, first, which = np.unique(said, axis=0, return_index=True, return_inverse=True)
    expected = probabilities(kind, simulated, np.array(list(TRUTH.values())))[first]
    assert len(first) == outcomes
    assert expected.sum() == pytest.approx(1)
    oracles.assert_frequencies(expected, np.eye(outcomes, dtype=bool)[which])


def test_like_tasks_with_other_answers_are_not_taken_for_copies():
    table = long_table(20, 3, "abcd").assign(price=[1, 2, 3, 1.5] * 60, display=[0, 1, 0, 0] * 60)
    data = survey("rank", table=table)
    maximum = cz.MultinomialLogit(data, utility=UTILITY).maximize(starts=1)
    beta = maximum.summary()["estimate"].to_numpy()
    assert maximum.log_likelihood == pytest.approx(np.log(probabilities("rank", data, beta)).sum())
    assert maximum.null_log_likelihood == pytest.approx(-20 * np.log(4 * 12 * 24))


def test_a_model_that_takes_one_answer_says_so():
    data = survey("worst")
    with pytest.raises(ValueError, match=r"MultinomialProbit takes one answer.*best-worst"):
        cz.MultinomialProbit(data, utility=UTILITY)
    fit = prior_fit(cz.MultinomialProbit(data.choices_only(), utility=UTILITY), 2)
    for call in (fit.score, fit.simulate):
        with pytest.raises(ValueError, match="choices_only"):
            call(data)


def test_fits_of_other_answers_are_not_compared():
    data = survey("rank")
    sources = {"all": data, "first": data.choices_only()}
    fits = {k: prior_fit(cz.MultinomialLogit(x, utility=UTILITY), 2) for k, x in sources.items()}
    with pytest.raises(ValueError, match="same"):
        cz.compare(fits)


@pytest.mark.parametrize(
    ("kind", "row"), [("rank", "second"), ("worst", "worst"), ("would_buy", "not_bought")]
)
def test_segments_simulate_and_check_the_later_answers(kind, row):
    data = survey(kind)
    fit = prior_fit(
        cz.MultinomialLogit(data, utility=UTILITY, segments=2, priors={"utility": normal(0.1)}), 10
    )
    table = data.to_frame()
    picked = {
        "rank": lambda: table["rank"] == 2,
        "worst": lambda: table.worst,
        "would_buy": lambda: table.choice & ~table.would_buy,
    }[kind]()
    checks = fit.predictive_checks(10).loc[[f"{row}[{x}]" for x in "abcd"]]
    shares = table.alternative[picked].value_counts(normalize=True)
    np.testing.assert_allclose(checks["observed"], shares.reindex([*"abcd"], fill_value=0))
    assert checks["predicted"].sum() == pytest.approx(1)
    assert (checks["lower"] < checks["upper"]).all()


def test_a_market_after_dual_responses_remembers_only_purchases():
    data = survey("would_buy", occasions=4)
    fits = [
        prior_fit(cz.MultinomialLogit(x, utility="price + previous()"), 2)
        for x in (data, data.choices_only())
    ]
    products = pd.DataFrame({"price": [1.0, 2]}, [*"ab"])
    pd.testing.assert_frame_equal(*(fit.shares(fit.market(products)) for fit in fits))
    pd.testing.assert_frame_equal(*(fit.lift("a", {"price": 1}, horizon=1) for fit in fits))


def test_items_have_their_mean_shares_of_preference_out_of_100():
    model = cz.MultinomialLogit(survey("worst"), utility="alternative", heterogeneity="full")
    fit = prior_fit(model, 5)
    beta = fit.idata["posterior"]["utility_household"].to_numpy()[0]
    shares = 100 * special.softmax(np.pad(beta, [(0, 0), (0, 0), (1, 0)]), axis=2)
    table = fit.item_shares()
    np.testing.assert_allclose(table["share"][[*"abcd"]], shares.mean(axis=(0, 1)))
    assert table["share"].is_monotonic_decreasing
    by_household = fit.item_shares(by_household=True)["share"].unstack()
    np.testing.assert_allclose(by_household, shares.mean(axis=0))
    labels = [x.get_text() for x in cz.plots.item_shares(fit).get_yticklabels()]
    assert labels == list(table.index)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fit_is_saved_with_its_answers(kind, tmp_path):
    fit = prior_fit(cz.MultinomialLogit(survey(kind), utility=UTILITY), 2)
    fit.save(tmp_path / "fit.nc")
    loaded = cz.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.model.data.to_frame(), fit.model.data.to_frame())
    pd.testing.assert_series_equal(loaded.score(), fit.score())


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_simulated_answers_recover_their_population(kind):
    options = {"utility": UTILITY, "heterogeneity": "full"}
    model = cz.MultinomialLogit(survey(kind, 200, 12), **options)
    data = model.simulate({"utility": TRUTH, "utility_sd": 0.7}, random_seed=0)
    fit = quick_fit(cz.MultinomialLogit(data, **options), draws=250, tune=100)
    truth = {f"utility[{k}]": x for k, x in TRUTH.items()}
    truth |= dict(zip(map("utility_sd[{}]".format, TRUTH), itertools.repeat(0.7)))
    assert (assert_recovers(fit, truth)["sd"] < 0.15).all()
    assert len(fit.loo()) == len(data)
