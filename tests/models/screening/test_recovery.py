"""Simulated studies of the paper's size: 302 respondents, 14 tasks, 7 options and 18 terms."""

import numpy as np
import pytest
from panels import assert_recovers, long_table, quick_fit

import choicezoo as cz

pytestmark = pytest.mark.slow

DUMMIES = [f"x{k}" for k in range(17)]
UTILITY = " + ".join([*DUMMIES, "log(price)"])
SCREENS = [cz.AtLeast("x0"), cz.AtLeast("x1"), cz.AtMost("log(price)", continuous=True)]
MEANS = dict(zip([*DUMMIES, "log(price)"], [*np.linspace(0.8, -0.5, 17), -0.7], strict=True))
POPULATION = {"utility": MEANS, "utility_sd": 0.7}
TRUTH = {f"utility[{term}]": mean for term, mean in MEANS.items()}


def study():
    table = long_table(302, 14, "abcdef").drop(columns="choice")
    dummies = np.random.default_rng(1).integers(2, size=(17, len(table)))
    table = table.assign(**dict(zip(DUMMIES, dummies, strict=True)))
    return cz.ChoiceData.from_long(table, choice=None, outside="none")


def cutoff_truth(shares, prefix=""):
    return {
        f"cutoff_share[{prefix}{screen}: {passes}]": share
        for screen, values in shares.items()
        for passes, share in zip(["all", ">= 1", "none"], values, strict=True)
    }


def test_the_conjunctive_model_is_recovered_and_beats_the_probit():
    shares = {"x0": [0.6, 0.38, 0.02], "x1": [0.85, 0.13, 0.02]}
    params = POPULATION | {"cutoff_share": shares, "cutoff_mean": 0.9, "cutoff_sd": 0.5}
    options = {"utility": UTILITY, "screen": SCREENS}
    train, test = (
        cz.ScreeningProbit(study(), **options).simulate(params, random_seed=0).split(last=2)
    )
    fit = quick_fit(cz.ScreeningProbit(train, **options), draws=200, tune=150, cores=2)

    truth = TRUTH | cutoff_truth(shares) | {f"utility_sd[{term}]": 0.7 for term in MEANS}
    truth |= {"cutoff_mean[log(price)]": 0.9, "cutoff_sd[log(price)]": 0.5}
    assert assert_recovers(fit, truth).sd.max() < 0.15
    probit = cz.MultinomialProbit(train, utility=UTILITY, heterogeneity="full")
    ours, theirs = fit.score(test), quick_fit(probit, draws=200, tune=150, cores=2).score(test)
    assert ours["log_likelihood"] > theirs["log_likelihood"]
    assert ours["hit_probability"] > theirs["hit_probability"]


def test_the_share_of_each_rule_is_recovered():
    """Rules differ only where they screen, so here most households do."""
    shares = {name: [0.05, 0.93, 0.02] for name in ("x0", "x1")}
    params = POPULATION | {"cutoff_share": shares, "conjunctive_share": 0.7}
    options = {"utility": UTILITY, "screen": SCREENS[:2], "rule": "mixed"}
    data = cz.ScreeningProbit(study(), **options).simulate(params, random_seed=0)
    fit = quick_fit(cz.ScreeningProbit(data, **options), draws=150, tune=100, cores=2)
    truth = TRUTH | cutoff_truth(shares, "conjunctive: ") | {"conjunctive_share": 0.7}
    assert assert_recovers(fit, truth).sd["conjunctive_share"] < 0.08  # the prior's is 0.29
