"""``household_log_likelihood`` of new households, against sums over a grid."""

import numpy as np
import pandas as pd
import pytest
from panels import long_table, quick_fit
from scipy import special, stats

import choicezoo as cz
from choicezoo.diagnostics.scores import sum_of_log_means

GRID = np.stack(np.meshgrid(*2 * [np.arange(-12, 12, 0.15)]), axis=-1).reshape(-1, 2)
OPTIONS = {"utility": "price + display", "heterogeneity": "full"}


@pytest.fixture(scope="module")
def data():
    """The households after the 30th have long sequences."""
    table = long_table(36, 60).query("occasion <= 8 or household > 30").drop(columns="choice")
    model = cz.MultinomialLogit(cz.ChoiceData.from_long(table, choice=None), **OPTIONS)
    return model.simulate({"utility": -1, "utility_sd": 1.5}, random_seed=0)


@pytest.fixture(scope="module")
def fit(data):
    train = data.split(households=range(31, 37))[0]
    return quick_fit(cz.MultinomialLogit(train, **OPTIONS), draws=5, tune=20)


def on_grid(fit, table, grid=GRID, cell=0.15**2):
    """The sum over households of the log of equation A9, averaged over the draws."""
    terms = table[["price", "display"]].to_numpy().reshape(-1, 3, 2)
    chosen = special.log_softmax(terms @ grid.T, axis=1).reshape(len(table), -1)[table.choice]
    likelihood = pd.DataFrame(chosen).groupby(table.household.to_numpy()[::3]).sum().to_numpy()
    posterior = fit.idata.posterior
    populations = [
        stats.multivariate_normal(posterior["utility"][at], posterior["household_cov"][at])
        for at in np.ndindex(2, 5)
    ]
    weights = np.mean([each.pdf(grid) for each in populations], axis=0) * cell
    return special.logsumexp(likelihood, b=weights, axis=1).sum()


@pytest.mark.parametrize("first", [0, 20])
def test_a_households_score_is_the_integral_over_its_coefficients(fit, data, first):
    new = data.split(households=range(31, 37))[1]
    table = new.to_frame()
    expected = on_grid(fit, table) - (first and on_grid(fit, table[table.occasion <= first]))
    score = fit.score(new.initialize(first=first))
    # With so few posterior draws the reported error is mostly theirs, which the grid shares. That
    # of the sampling is about √(2 × 6 households / 3,000 samples) for weights that vary by 100%.
    assert score["household_log_likelihood"] == pytest.approx(expected, abs=4 * 0.063)


def test_a_household_far_from_the_population(fit, data):
    """At the population's mean its likelihood is straight, and Newton's step overshoots."""
    table = data.to_frame().query("household == 31")
    dearest = table.groupby("occasion").price.rank(method="first") == 3
    table = table.assign(price=30 * table.price, choice=dearest)
    table.loc[table.occasion % 3 == 0, "price"] *= -1  # a third of the time, the cheapest
    score = fit.score(cz.ChoiceData.from_long(table))
    grid = np.stack(np.meshgrid(np.arange(-0.3, 0.3, 0.002), np.arange(-5, 5, 0.1)), axis=-1)
    expected = on_grid(fit, table, grid.reshape(-1, 2), 0.002 * 0.1)
    assert score["household_log_likelihood"] == pytest.approx(expected, abs=4 / np.sqrt(3000))


@pytest.mark.slow
def test_a_score_warns_when_the_draws_miss_a_household(data):
    train, new = data.split(households=range(31, 37))
    screens = [cz.AtMost("price", continuous=True)]
    priors = {"cutoff_mean": cz.Prior("Normal", mu=1.5, sigma=1)}  # so all have a cutoff
    options = {"heterogeneity": None, "priors": priors}
    model = cz.ScreeningProbit(train, utility="price", screen=screens, **options)
    fit = quick_fit(model, draws=2, tune=2, chains=1)
    fit.idata.posterior["cutoff_mean"][:] = 1.5
    fit.idata.posterior["cutoff_sd"][:] = 0.01  # so no new household can buy at 2, as they did
    with pytest.warns(UserWarning, match="very few draws for household 3"):
        fit.score(new)


def test_known_and_new_households_add_up(fit, data):
    name, new = "household_log_likelihood", data.split(households=range(31, 37))[1]
    assert fit.score(data)[name] == pytest.approx(fit.score()[name] + fit.score(new)[name])


def test_a_scores_error_is_its_spread_over_repeated_runs():

    rng, runs = np.random.default_rng(0), []
    for _ in range(400):  # households share part of each draw, and draws come in runs of four
        values = 0.5 * rng.standard_normal((250, 8)) + 0.3 * rng.standard_normal((250, 1))
        runs.append(sum_of_log_means([(1, np.repeat(values, 4, axis=0))]))
    value, error = np.transpose(runs)
    assert np.sqrt((error**2).mean()) == pytest.approx(value.std(), rel=4 / np.sqrt(2 * 400))
