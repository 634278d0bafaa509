"""The paper's reports, against their definitions in terms of the draws."""

import re

import numpy as np
import pytest
from panels import long_table, panel, prior_fit, quick_fit
from scipy import stats

import choicezoo as cz

SCREENS = [
    cz.AtLeast("display"),
    cz.AtMost("log(price)", continuous=True),
    cz.Levels("alternative"),
]
NEAR = {"cutoff_mean": cz.Prior("Normal", mu=0.5, sigma=0.3)}


@pytest.fixture(scope="module")
def data():
    """Household 1 has one task, and household 2 never buys."""
    table = long_table(8, 3).query("household > 1 or occasion == 1")
    table.loc[table.household == 2, "choice"] = 0
    return cz.ChoiceData.from_long(table, outside="none")


def fitted(data, rule, screen=SCREENS):
    model = cz.ScreeningProbit(data, utility="price", rule=rule, screen=screen, priors=NEAR)
    fit = quick_fit(model, draws=15, tune=5)
    return fit, {name: fit.idata.posterior[name].to_numpy() for name in fit.idata.posterior}


@pytest.fixture(scope="module")
def conjunctive(data):
    return fitted(data, "conjunctive")


def test_screening_shares_are_those_of_the_population(conjunctive, data):
    (fit, draws), highest = conjunctive, data.to_frame().price.max()
    theta, normal = draws["cutoff_share"], (draws["cutoff_mean"], draws["cutoff_sd"])
    price = stats.norm.cdf(np.log(highest), *normal).mean()
    expected = [theta[..., 1:3].sum(axis=-1).mean(), price, *theta[..., 4::2].mean(axis=(0, 1))]
    np.testing.assert_allclose(fit.screening()["share"], expected)
    assert list(fit.screening().index[:3]) == ["display", "log(price)", "alternative[a]"]

    table = fit.cutoff_shares().loc["display"]
    assert table["cutoff"].to_dict() == {"all": -0.5, ">= 1": 0.5, "none": 1.5}
    np.testing.assert_allclose(table["share"], theta[..., :3].mean(axis=(0, 1)))
    curve = fit.cutoff_distribution("price", at=[1, 2])
    expected = stats.norm.cdf(np.log([1, 2]), *normal).mean(axis=(0, 1))
    np.testing.assert_allclose(curve["share"], expected)
    assert fit.cutoff_distribution().index[-1] == highest


def test_what_each_household_screens_on(conjunctive, data):
    fit, draws = conjunctive
    gamma, highest = draws["cutoff_household"], data.to_frame().price.max()
    flags = np.concatenate(
        [gamma[..., :1] > 0, gamma[..., 1:2] < np.log(highest), gamma[..., 2:] == 1], -1
    )
    table = fit.household_screening()
    np.testing.assert_allclose(table.iloc[:, :5], flags.mean(axis=(0, 1)))
    np.testing.assert_allclose(table["any"], flags.any(axis=-1).mean(axis=(0, 1)))
    count = flags[..., :2].sum(axis=-1) + flags[..., 2:].any(axis=-1)
    expected = np.bincount(count.ravel(), minlength=4) / count.size
    np.testing.assert_allclose(fit.attributes_screened()["share"], expected)
    np.testing.assert_allclose(fit.households()["cutoff[display]"], gamma[..., 0].mean(axis=(0, 1)))


def test_set_size_and_hit_frequency(conjunctive, data):
    fit, _ = conjunctive
    probabilities = fit.predict(draws=True).to_numpy()
    assert fit.mean_set_size() == pytest.approx((probabilities > 0).sum(axis=-1).mean())
    assert fit.mean_set_size() == pytest.approx(fit.idata.sample_stats["mean_set_size"].mean())
    assert (fit.consideration()["none"] == 1).all()
    hits = probabilities.argmax(axis=-1) == data._panel.choice
    assert fit.score()["hit_frequency"] == pytest.approx(hits.sum(axis=-1).mean())


def test_an_unseen_choice_informs_its_own_set(conjunctive):
    fit, _ = conjunctive
    later = cz.ChoiceData.from_long(long_table(8, 4).query("occasion == 4"), outside="c")
    later = cz.ChoiceData.from_long(later.to_frame().query("alternative != 'c'"), outside="none")
    chosen = fit.predict(later, draws=True).to_numpy()
    columns = [
        fit.model.data.alternatives.index(later.alternatives[d]) for d in later._panel.choice
    ]
    weights = chosen[..., np.arange(8), columns, None]
    with np.errstate(invalid="ignore"):
        expected = (weights * (chosen > 0)).sum(axis=(0, 1)) / weights.sum(axis=(0, 1))
    np.testing.assert_allclose(fit.consideration(later, given_choice=True), expected, atol=1e-4)


def test_a_grid_cutoff_that_passes_all_also_passes_new_extremes(data):
    fit = quick_fit(
        cz.ScreeningProbit(data, utility="price", screen=SCREENS[:1], heterogeneity=None),
        draws=5,
        tune=5,
    )
    worse = data.assign(display=lambda t: 9 * t.display - 4)
    np.testing.assert_array_equal(fit.consideration(worse), fit.consideration())


def test_how_likely_a_screen_is_used_and_how_many_could_use_it(conjunctive, data):
    fit, table = conjunctive[0], data.to_frame()
    report, bought = fit.screening(), table.query("choice == 1 and alternative != 'none'")
    np.testing.assert_allclose(
        report.used, (fit.screening(draws=True) > 0.01).mean(("chain", "draw"))
    )
    worst = [bought.display == 0, bought.price == table.price.max(), bought.alternative == "a"]
    expected = [1 - bought.household[each].nunique() / 8 for each in worst]
    np.testing.assert_allclose(report.at_most[:3], expected)


def test_a_compensatory_cutoff_that_nothing_passes_excludes_nothing():
    """Without an outside option, the household then weighs everything."""
    model = cz.ScreeningLogit(panel(), utility="price", rule="compensatory", heterogeneity=None)
    fit = prior_fit(model, 1)
    fit.idata["posterior"]["utility"][:] = 1
    fit.idata["posterior"]["cutoff_household"][:] = np.array([[-9], [-9], [9], [9], [9], [1.5]])
    assert fit.screening().share.item() == pytest.approx(1 / 6)


def test_mixed_reports_count_only_the_rule_in_use(data):
    fit, draws = fitted(data, "mixed", SCREENS[:2])
    share, gamma = fit.screening()["share"], draws["cutoff_household"]
    table = data.to_frame().query("alternative != 'none'")
    own = gamma[:, :, table.household - 1]
    fails = (table.display.values < own[..., 2]) & (np.log(table.price.values) > own[..., 3])
    excludes = np.stack([fails[..., table.household == h].any(axis=2) for h in range(1, 9)], axis=2)
    admits = [gamma[..., 2] < 1, gamma[..., 3] > np.log(table.price.min())]
    found = share[["disjunctive: display", "disjunctive: log(price)"]]
    np.testing.assert_allclose(found, [(each & excludes).mean() for each in admits])
    assert 0 < found.iloc[0] < admits[0].mean() and "at_most" not in fit.screening()
    flags = np.where(draws["conjunctive_household"], gamma[..., 0] > 0, admits[0] & excludes)
    np.testing.assert_allclose(fit.household_screening()["display"], flags.mean(axis=(0, 1)))


def test_a_compensatory_cutoff_screens_if_a_set_is_short(data):
    fit, _ = fitted(data, "compensatory", None)
    short = (fit.consideration(draws=True) == 0).any("alternative").groupby("household").any()
    expected = short.mean(("chain", "draw"))
    np.testing.assert_allclose(fit.household_screening()["utility"], expected)
    assert fit.screening()["share"].item() == pytest.approx(expected.mean())
    assert fit.cutoff_distribution()["share"].is_monotonic_decreasing


def test_reports_warn_where_cutoffs_exclude_less_than_they_seem_to():
    data = cz.ChoiceData.from_long(long_table(4, 3).assign(stars=lambda t: t.price.round()))
    screen = [cz.AtLeast("stars"), cz.AtMost("price", continuous=True)]
    priors = {"cutoff_mean": cz.Prior("Normal", mu=-20, sigma=0.1)}
    model = cz.ScreeningProbit(
        data, utility="price", screen=screen, heterogeneity=None, priors=priors
    )
    fit = quick_fit(model, draws=5, tune=20)
    assert fit.mean_set_size() == 3
    assert "none" not in fit.cutoff_shares().loc["stars"].index
    with pytest.warns(UserWarning, match="On 100% of occasions nothing passes"):
        fit.screening()
    for spelling in ("stars", "Stars"):
        assert f"'{spelling}' steps to the next level" in fit.elasticities(spelling).attrs["note"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("alpha", "beta", "deserted"), [(1, 200, "conjunctive"), (200, 1, "disjunctive"), (9, 9, None)]
)
def test_a_deserted_rule_is_a_finding(data, alpha, beta, deserted):
    priors = {"conjunctive_share": cz.Prior("Beta", alpha=alpha, beta=beta)}
    model = cz.ScreeningProbit(data, utility="price", rule="mixed", screen=SCREENS, priors=priors)
    found = re.findall(r"follows the (\w+) rule", str(quick_fit(model, draws=15).diagnose()))
    assert found == ([deserted] if deserted else [])
