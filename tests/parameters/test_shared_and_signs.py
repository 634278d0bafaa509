"""Coefficients that all households share, and those whose sign is known."""

import warnings

import numpy as np
import oracles
import pandas as pd
import pytest
import zoo
from panels import (
    arrays,
    assert_recovers,
    long_table,
    normal,
    panel,
    paper_probit,
    prior_fit,
    quick_fit,
    repeated,
    scenario,
)
from scipy import special, stats

import choicezoo as cz

MIXED = {"utility": "price + display", "heterogeneity": "full"}


def logit(data, **options):
    return cz.MultinomialLogit(data, **MIXED | options)


@pytest.mark.parametrize("kind", zoo.CLASSES)
def test_every_model_shares_and_signs(kind):
    data = panel(6, 5, ["a", "b", "c", "none"], outside="none").initialize(first=2)
    options = {"heterogeneity": "full", "shared": "display", "signs": {"price": -1}}
    options |= {"segments": 1} if kind is cz.MultinomialLogit else {}
    fit = prior_fit(zoo.build(kind, data, **options), 30)
    own = fit.households(draws=True)
    assert (own.sel(parameter="utility[price]") < 0).all()
    shared = fit.idata["posterior"]["utility"].sel(utility_term="display")
    np.testing.assert_allclose(own.sel(parameter="utility[display]") - shared, 0, atol=1e-12)
    with warnings.catch_warnings(action="ignore"):
        rows = fit.summary().index
    assert "utility_sd[price]" in rows
    assert not rows.str.contains(r"_sd\[display").any()
    assert [x for x in fit.covariance().index if "log(-price)" in x]
    assert "utility[log(-price)]" in repr(fit.model)


def test_means_and_deviations_are_in_the_coefficients_own_units():
    model = logit(scenario(40_000, 1), signs={"price": -1})
    draws = prior_fit(model, 3).idata["posterior"].isel(chain=0)
    own = draws["utility_household"]
    errors = draws["utility_sd"] / np.sqrt(40_000)
    assert (abs(own.mean("household") - draws["utility"]) < 4.5 * errors).all()
    np.testing.assert_allclose(own.std("household"), draws["utility_sd"], rtol=0.05)
    logs = np.log(-own.sel(utility_term="price"))
    np.testing.assert_allclose(logs.var("household"), draws["household_cov"][:, 0, 0], rtol=0.04)


@pytest.mark.slow
def test_the_default_prior_follows_the_units_and_has_no_absurd_tail():
    def means(factor):
        model = logit(panel().assign(price=lambda t: factor * t.price), signs={"price": -1})
        return prior_fit(model, 4000).idata["posterior"]["utility"].values[0, :, 0] * factor

    dollars = means(1)
    np.testing.assert_allclose(means(100), dollars)
    assert np.quantile(dollars, 0.01) > 40 * np.median(dollars)


@pytest.mark.slow
def test_params_are_in_own_units_and_the_truth_comes_back():
    options = {"utility": "price + display + alternative", "shared": "alternative"}
    options["signs"] = {"price": -1}
    truth = {"price": -2, "display": 1, "alternative[b]": 0.5, "alternative[c]": -0.5}
    params = {"utility": truth, "utility_sd": {"price": 1.2, "display": 0.8}}
    data = logit(scenario(200, 12), **options).simulate(params, random_seed=0)
    fit = quick_fit(logit(data, **options), draws=250, tune=150)
    rows = {f"{name}[{k}]": v for name, values in params.items() for k, v in values.items()}
    assert (assert_recovers(fit, rows)["sd"] < 0.3).all()

    own = pd.DataFrame({"price": -1.0, "display": 0.3}, data.households)
    shared = {"alternative[b]": 0, "alternative[c]": 0}
    found = fit.model.probabilities({"utility_household": own, "utility": shared})
    price, display = arrays(data, "price", "display")
    np.testing.assert_allclose(found, special.softmax(0.3 * display - price, axis=1))


def test_a_pooled_signed_posterior_equals_quadrature():
    data = panel()
    model = logit(data, utility="price", heterogeneity=None, signs={"price": 1})
    prior = model._specification.priors()["utility[log(+price)]"].parameters
    price, chosen = arrays(data, "price", "choice")
    logs = np.linspace(-9, 3, 2000)
    terms = special.log_softmax(np.exp(logs)[:, None, None] * price, axis=2) * chosen
    weights = special.softmax(
        terms.sum((1, 2)) + stats.norm.logpdf(logs, prior["mu"], prior["sigma"])
    )
    draws = quick_fit(model, draws=1000).idata["posterior"]["utility"][..., 0]
    oracles.assert_mean(draws, weights @ np.exp(logs))


def test_a_new_households_sequence_is_the_integral_over_its_log_normal():
    train, new = panel(3, 6).split(households=[3])
    fit = repeated(prior_fit(logit(train, shared="display", signs={"price": -1}), 1), 20)
    draw = fit.idata["posterior"].isel(chain=0, draw=0)
    z, weights = special.roots_hermitenorm(80)
    beta = -np.exp(draw["utility_location"].item() + np.sqrt(draw["household_cov"].item()) * z)
    price, display, chosen = arrays(new, "price", "display", "choice")
    utility = beta[:, None, None] * price + draw["utility_shared"].item() * display
    sequences = (special.log_softmax(utility, axis=2) * chosen).sum(axis=(1, 2))
    expected = special.logsumexp(sequences, b=weights / weights.sum())
    score = fit.score(new)
    limit = 4.5 * score["household_log_likelihood_mcse"]
    assert abs(score["household_log_likelihood"] - expected) < limit < 0.2


@pytest.fixture(scope="module")
def thrifty():
    truth = {"utility": {"price": -1.5, "display": 0.6}}
    return logit(scenario(60, 8), heterogeneity=None).simulate(truth, random_seed=0)


def test_a_sign_that_holds_leaves_the_maximum_as_it_was(thrifty):
    free, signed = (
        logit(thrifty, heterogeneity=None, signs=signs).maximize(starts=2).summary()
        for signs in (None, {"price": -1, "display": 1})
    )
    np.testing.assert_allclose(signed, free, rtol=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"heterogeneity": None}, {"heterogeneity": None, "segments": 2}]
)
@pytest.mark.slow
def test_the_fit_says_if_the_data_push_against_a_sign(options, thrifty):
    fit = quick_fit(logit(thrifty, signs={"price": 1, "display": 1}, **options))
    assert "push hard against the sign of utility[price]:" in repr(fit)
    assert "push hard" not in repr(quick_fit(logit(thrifty, signs={"price": -1}, **options)))


def test_the_maximum_says_if_the_data_push_against_a_sign(thrifty):
    with pytest.warns(UserWarning) as said:
        logit(thrifty, heterogeneity=None, signs={"price": 1}).maximize(starts=2)
    assert any("push hard against" in str(each.message) for each in said)


def test_a_dict_of_shared_terms_or_signs_names_one_stage():
    def varying(**options):
        terms = {"consideration": "1 + display", "utility": "price + display"}
        model = paper_probit(panel(), heterogeneity="full", **terms, **options)
        return list(model.graph.coords["household_term"])

    assert varying(shared="display") == ["consideration[Intercept]", "utility[price]"]
    found = varying(shared={"utility": "display + price"}, signs={"consideration": {"display": 1}})
    assert found == ["Intercept", "log(+display)"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shared": "prise"}, "'prise' is in `shared`, and not in 'utility'.*Did you mean 'price'"),
        ({"signs": {"prise": -1}}, "'prise' is in `signs`, and not in 'utility'.*mean 'price'"),
        ({"signs": {"price": -2}}, "sign of 'price' must be 1 or -1, not -2"),
        ({"signs": {"price": True}}, "must be 1 or -1"),
        ({"signs": {"utilty": {"price": 1}}}, "Unknown stage in `signs`"),
        ({"shared": {"consideration": "price"}}, "Unknown stage in `shared`"),
    ],
)
def test_bad_shared_terms_and_signs_are_refused_with_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        logit(panel(), **options)


def test_sharing_that_changes_nothing_or_everything_warns():
    with pytest.warns(UserWarning, match="neither `segments` nor `heterogeneity`"):
        logit(panel(), heterogeneity=None, shared="price")
    with pytest.warns(UserWarning, match="names every term"):
        assert "household_cov" not in repr(logit(panel(), shared="price + display"))
    with pytest.raises(ValueError, match=r"utility\[price\] must be negative"):
        logit(panel(), signs={"price": -1}).simulate({"utility": 1, "utility_sd": 1})


@pytest.mark.parametrize("term", ["price", "I(price / 100)", "scale(price)"])
def test_willingness_to_pay_is_the_households_median_ratio(term):
    model = logit(panel(7), utility=f"{term} + display", signs={term: -1})
    fit = prior_fit(model, 40)
    beta = fit.idata["posterior"]["utility_household"].values[0]
    per_dollar = {"price": 1, "I(price / 100)": 0.01}.get(term, 1 / long_table(7).price.std())
    expected = np.median(-beta[..., 1] / (beta[..., 0] * per_dollar), axis=1)
    np.testing.assert_allclose(fit.willingness_to_pay("price", draws=True)[0, :, 0], expected)
    table = fit.willingness_to_pay("price")
    assert (list(table.index), list(table)) == (["display"], ["estimate", "lower", "upper"])
    np.testing.assert_allclose(table["estimate"], expected.mean())


def test_willingness_to_pay_takes_the_median_households_segment():
    fit = prior_fit(logit(panel(), heterogeneity=None, segments=2, signs={"price": -1}), 20)
    beta = fit.idata["posterior"]["utility"].values[0]
    larger = fit.segments(draws=True).values[0].sum(axis=1).argmax(axis=1)
    expected = (-beta[..., 1] / beta[..., 0])[range(20), larger]
    np.testing.assert_allclose(fit.willingness_to_pay(draws=True)[0, :, 0], expected)


def test_willingness_to_pay_warns_of_crossing_and_refuses_a_curve():
    fit = prior_fit(logit(panel()))
    beta = fit.idata["posterior"]["utility_household"].values
    beta[..., 0] = [-1, -1, -1, -1, -1, 1]
    with pytest.warns(UserWarning, match=r"crosses 0.*signs=\{'price': -1\}"):
        fit.willingness_to_pay()
    beta[0, :2, :, 0] = 0.01  # in 2 draws of 40
    with pytest.raises(ValueError, match="In 5% of the draws, the median household"):
        fit.willingness_to_pay()
    for terms in ("log(price)", "price + I(price ** 2)", "alternative:price", "maximum(price, 2)"):
        with pytest.raises(ValueError, match="one linear term"):
            prior_fit(logit(panel(), utility=f"{terms} + display"), 2).willingness_to_pay()


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"shared": None}, {"segments": 2}])
def test_a_model_with_shared_and_signed_terms_is_calibrated(options):
    """Geweke's test has the models whose households differ."""
    options = MIXED | {"heterogeneity": None, "shared": "display", "signs": {"price": -1}} | options
    model = cz.MultinomialLogit(scenario(6, 5), priors={"utility": normal(0.8)}, **options)
    assert cz.calibrate(model, 40, draws=60, tune=40, random_seed=1, progressbar=False).passed
