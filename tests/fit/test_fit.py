import arviz as az
import numpy as np
import pandas as pd
import pytest
from panels import long_table, panel, paper_probit, quick_fit, scenario, short_chains
from scipy import special

import choicezoo as cz

OPTIONS = {"consideration": "alternative + display", "utility": "price", "heteroskedastic": True}


@pytest.fixture(scope="module")
def data():
    """Unbalanced, with choice sets that differ, and with half of the sets stated."""
    table = long_table(30, 8).query("occasion <= 4 + household % 5")
    table = table[(table.alternative != "c") | (table.occasion != 2)].drop(columns="choice")
    table["seen"] = np.where(table.household % 2, 1, np.nan)
    model = paper_probit(cz.ChoiceData.from_long(table, choice=None, considered="seen"), **OPTIONS)
    consideration = {f"alternative[{label}]": -1 for label in "abc"} | {"display": 2}
    return model.simulate(
        {"consideration": consideration, "utility": -1, "error_sd": 1}, random_seed=0
    )


@pytest.fixture(scope="module")
def fit(data):
    return quick_fit(paper_probit(data.assign(considered=None), **OPTIONS), draws=10)


@pytest.fixture(scope="module")
def by_draw(fit):
    posterior = fit.idata.posterior
    names = ("consideration", "utility", "error_sd")
    draws = [{name: posterior[name][at] for name in names} for at in np.ndindex(2, 10)]
    return np.array([fit.model.probabilities(each) for each in draws])


def chosen(data):
    frame = data.to_frame()
    return frame.alternative[frame.choice].map({"a": 0, "b": 1, "c": 2}).to_numpy(int)


def test_predict_is_the_posterior_mean_of_probabilities(fit, by_draw):
    table = fit.predict()
    np.testing.assert_allclose(table, by_draw.mean(axis=0))
    assert table.index.names == ["household", "occasion"]
    assert (table.xs(2, level="occasion")["c"] == 0).all()
    draws = fit.predict(draws=True)
    np.testing.assert_allclose(draws.to_numpy().reshape(by_draw.shape), by_draw)
    assert draws.sel(household=3).shape == (2, 10, 7, 3)


def test_scores_follow_their_definitions(fit, by_draw, data):
    own = by_draw[:, np.arange(len(data)), chosen(data)]
    by_household = pd.DataFrame(np.log(own).T, fit.predict().index).groupby("household").sum()
    expected = {
        "log_likelihood": np.log(own.mean(axis=0)).sum(),
        "household_log_likelihood": special.logsumexp(by_household, axis=1, b=1 / 20).sum(),
        "hit_rate": (by_draw.mean(axis=0).argmax(axis=1) == chosen(data)).mean(),
        "hit_probability": own.mean(),
    }
    assert fit.score()[list(expected)].to_dict() == pytest.approx(expected)


def test_log_likelihood_is_that_of_the_choices(fit, by_draw, data):
    pointwise = fit.add_log_likelihood().idata.log_likelihood["choice"].to_numpy().reshape(20, -1)
    expected = np.log(by_draw[:, np.arange(len(data)), chosen(data)])
    np.testing.assert_allclose(pointwise, expected, atol=1e-4)


def test_summary_has_the_estimated_entries_and_arviz_reads_the_draws(fit):
    with short_chains():
        table = fit.summary()
    assert list(table.index[-3:]) == ["utility[price]", "error_sd[b]", "error_sd[c]"]
    theirs = az.summary(fit.idata, var_names=["utility"], round_to="none")
    assert theirs["mean"].iloc[0] == pytest.approx(table["mean"]["utility[price]"])


def test_consideration_bounds_choice_and_learns_from_it(fit, data):
    assert (fit.consideration() >= fit.predict() - 1e-9).all(axis=None)
    given = fit.consideration(given_choice=True).to_numpy()
    np.testing.assert_allclose(given[np.arange(len(data)), chosen(data)], 1)
    shares = fit.consideration_shares()
    np.testing.assert_allclose(
        shares.considered * shares.chosen_if_considered, fit.predict().mean()
    )


def test_inferred_sets_correlate_with_stated_ones(fit, data):
    stated = data.to_frame().pivot(index=["household", "occasion"], columns="alternative")[
        "considered"
    ]
    expected = fit.consideration(given_choice=True).corrwith(stated.astype(float))
    np.testing.assert_allclose(fit.consideration_correlation(data), expected)
    assert expected.min() > 0.5
    with pytest.raises(ValueError, match="state no consideration sets"):
        fit.consideration_correlation()


def test_new_data_are_matched_by_label(fit):
    table = long_table().drop(columns="choice")
    reordered = table.assign(alternative=pd.Categorical(table.alternative, list("cab")))
    pd.testing.assert_frame_equal(
        fit.predict(cz.ChoiceData.from_long(reordered, choice=None)), fit.predict(scenario())
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict(panel(alternatives="abz")), "has not seen alternative 'z'"),
        (lambda fit: fit.predict(panel(outside="c")), "Declare the same"),
        (lambda fit: fit.score(scenario()), "needs data with choices"),
        (lambda fit: fit.model.fit(draws=0), "`draws` must be"),
        (lambda _: cz.MultinomialLogit(scenario(), utility="price").fit(), "no choices to fit"),
        (lambda _: cz.MultinomialLogit(panel(), utility="price", base="z"), "Unknown base"),
        (lambda _: paper_probit(panel(), sets="sample", **OPTIONS), "mean 'sampled'"),
    ],
)
def test_bad_requests_of_a_fit_are_refused(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


@pytest.mark.filterwarnings("ignore::choicezoo.ConvergenceWarning")
def test_a_summary_by_mode_has_the_central_intervals_of_other_reports():
    fit = quick_fit(cz.MultinomialLogit(panel(), utility="price + display"), draws=50)
    prices = np.sort(fit.idata["posterior"]["utility"].sel(utility_term="price").values.ravel())
    ends = prices[np.ceil(np.array([0.025, 0.975]) * len(prices)).astype(int) - 1]
    expected = [1, prices.mean(), prices.std(ddof=1), *ends]
    np.testing.assert_allclose(fit.summary(by_mode=True).loc[(1, "utility[price]"), :], expected)
