"""The logit in which households may ignore attributes."""

import numpy as np
import pandas as pd
import pytest
from panels import arrays, assert_recovers, panel, prior_fit, quick_fit, scenario
from scipy import special

import choicezoo as cz

UTILITY = "alternative + price + I(price**2) + price:display + display"


def columns_of(model):
    inner = model._specification
    switches, labels = (
        inner.parameters["ignores_household"],
        np.array(inner.stages["utility"].labels),
    )
    return {x: set(labels[own]) for x, own in zip(switches.labels, switches.columns, strict=True)}


def test_an_attribute_is_ignored_in_every_term_that_reads_it():
    assert columns_of(cz.NonAttendanceLogit(panel(), utility=UTILITY)) == {
        "price": {"price", "I(price ** 2)", "price:display"},
        "display": {"display", "price:display"},
    }
    named = cz.NonAttendanceLogit(panel(), utility=UTILITY, ignorable=["display:price"])
    assert columns_of(named) == {"price:display": {"price:display"}}


def test_probabilities_are_those_of_a_logit_without_what_is_ignored():
    data = panel(2, 3)
    ignores = pd.DataFrame({"price": [1, 0]}, index=[1, 2])
    model = cz.NonAttendanceLogit(data, utility="price + display")
    found = model.probabilities(
        {"utility": {"price": -2, "display": 1}, "ignores_household": ignores}
    )
    price, display = arrays(data, "price", "display")
    expected = special.softmax(display - 2 * price * np.repeat([0, 1], 3)[:, None], axis=1)
    np.testing.assert_allclose(found, expected)


def test_its_reports_equal_a_simulation_with_the_same_errors():
    data = panel(6, 4, "abcd")
    fit = prior_fit(cz.NonAttendanceLogit(data, utility="price + display", signs={"price": -1}))
    draws, rng = fit.idata["posterior"], np.random.default_rng(0)
    beta = np.c_[-rng.uniform(1, 2, 6), rng.normal(1, 1, 6)]
    ignores = np.array([[1, 0], [0, 1], [1, 1], [0, 0], [1, 0], [0, 0]])
    draws["utility_household"].values[:], draws["ignores_household"].values[:] = beta, ignores
    parts = np.dstack(arrays(data, "price", "display")) * beta.repeat(4, axis=0)[:, None]
    errors = rng.gumbel(size=(40_000, 24, 4))

    def choices(ignores):
        return ((parts * (1 - ignores).repeat(4, axis=0)[:, None]).sum(axis=2) + errors).argmax(
            axis=2
        )

    whole, made = parts.sum(axis=2) + errors, choices(ignores)
    loss = whole.max(axis=2) - np.take_along_axis(whole, made[..., None], 2)[..., 0]
    expected = [
        5 / 12,
        (made != whole.argmax(axis=2)).mean(),
        (loss / -beta[:, 0].repeat(4)).mean(),
    ]
    np.testing.assert_allclose(fit.full_consideration(price="price").estimate, expected, atol=2e-3)
    each = [(made != choices(ignores * others)).mean() for others in 1 - np.eye(2)]
    np.testing.assert_allclose(fit.non_attendance().choices_changed, each, atol=2e-3)
    assert list(fit.non_attendance()) == ["share", "lower", "upper", "choices_changed"]
    assert fit.non_attendance(draws=True).dims == ("chain", "draw", "attribute", "measure")


@pytest.mark.slow
def test_those_who_ignore_price_are_found(tmp_path):
    truth = {"utility": {"price": -2.5, "display": 1.5}, "utility_sd": 0.5}
    truth["ignoring_share"] = {"price": 0.3}
    model = cz.NonAttendanceLogit(scenario(300, 12, "abcd"), utility="price + display")
    train, test = model.simulate(truth, random_seed=0).split(households=range(1, 11))
    fit = quick_fit(cz.NonAttendanceLogit(train, utility="price + display"), draws=200, tune=100)
    table = assert_recovers(fit, {"ignoring_share[price]": 0.3, "utility[price]": -2.5})
    assert table["sd"].iloc[0] < 0.05 and fit.non_attendance().upper["display"] < 0.2
    assert fit.full_consideration().attrs["verdict"] == "limited"
    assert np.isfinite(fit.score(test.initialize(first=4))["household_log_likelihood"])
    fit.save(tmp_path / "fit.nc")
    assert cz.load(tmp_path / "fit.nc").non_attendance().equals(fit.non_attendance())


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ignorable": "prise"}, "in `ignorable`, 'prise'.*'price'"),
        ({"heterogeneity": None}, "needs tastes that vary"),
        ({"utility": "alternative"}, "no attribute that could be ignored"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, words):
    with pytest.raises(ValueError, match=words):
        cz.NonAttendanceLogit(panel(), **{"utility": "price"} | options)
