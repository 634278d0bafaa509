import numpy as np
import pytest
from panels import panel, paper_salience
from scipy import stats

import choicezoo as cz

SALIENCE = {
    "consideration": "display + feature + recency()",
    "utility": "alternative + preference() + price",
}


@pytest.fixture(scope="module")
def cracker():
    data = cz.datasets.cracker().initialize(first=5)
    loyalty = cz.MultinomialLogit(
        data, utility="alternative + price + display + feature + loyalty()"
    )
    salience = paper_salience(data, **SALIENCE)
    return salience, salience.maximize(starts=4), loyalty.maximize(starts=4)


def test_maxima_equal_the_reference_fits(cracker):
    _, salience, loyalty = cracker
    assert salience.log_likelihood == pytest.approx(-1289.993, abs=1e-3)
    expected = [0.674, 0.941, 3.143, 0.608, 1.028, -0.415, 1.541, -3.343, 3.008, 0.808]
    np.testing.assert_allclose(salience.summary()["estimate"], expected, atol=1e-3)
    assert loyalty.log_likelihood == pytest.approx(-1247.660, abs=1e-3)
    expected = [0.691, 1.123, -0.511, -3.526, 0.372, 0.623, 4.327, 0.839]
    np.testing.assert_allclose(loyalty.summary()["estimate"], expected, atol=1e-3)


def test_params_go_back_into_probabilities_and_the_criteria_follow(cracker):
    model, result, other = cracker
    table = model.probabilities(result.params).to_numpy()
    value, null = (
        np.log(table[range(2612), model._specification.design.choice]).sum(),
        2612 * np.log(1 / 4),
    )
    assert (result.aic, result.bic) == pytest.approx(
        (20 - 2 * value, 10 * np.log(2612) - 2 * value)
    )
    assert result.rho_squared == pytest.approx(1 - value / null)
    gap = other.adjusted_rho_squared - result.adjusted_rho_squared
    bound = stats.norm.cdf(-np.sqrt(-2 * gap * null + (8 - 10)))  # Ben-Akiva and Swait's form
    assert result.horowitz(other)["p_value"] == pytest.approx(bound, rel=1e-6, abs=0)
    assert result.horowitz(other)["advantage"] < 0 < other.horowitz(result)["advantage"]


def test_standard_errors_and_independence_of_the_priors(cracker):
    model = cz.MultinomialProbit(
        cz.datasets.cracker().initialize(first=1),
        utility="alternative + price + display + feature + previous()",
        base="private",
        priors={"utility": cz.Prior("Uniform", lower=0, upper=1)},
    )
    result = model.maximize(starts=2)
    assert result.log_likelihood == pytest.approx(-2103.593, abs=2e-3)
    expected = [0.072, 0.097, 0.088, 0.184, 0.055, 0.086, 0.036]
    np.testing.assert_allclose(result.standard_errors["utility"], expected, atol=1e-3)
    with pytest.raises(ValueError, match="same data"):
        result.horowitz(cracker[1])


def test_a_perfect_predictor_puts_the_maximum_at_infinity():
    data = panel(20).assign(tip=lambda frame: frame.choice * (frame.household < 3))
    with pytest.warns(UserWarning, match=r"infinity.*utility\[tip\]"):
        result = cz.MultinomialLogit(data, utility="price + tip").maximize(starts=3)
    assert result.at_infinity == ("utility[tip]",)
    assert result.standard_errors["utility"].isna().tolist() == [False, True]


@pytest.mark.slow
def test_two_segments_on_cracker(cracker):
    data = cracker[0].data
    model = paper_salience(data, **SALIENCE, segments=2, shared="alternative + preference()")
    with pytest.warns(UserWarning, match="infinity"):
        result = model.maximize(starts=6)
    assert -1245.1 < result.log_likelihood < -1244.8
    np.testing.assert_allclose(result.params["utility"]["price"], [-3.8, -4.1], atol=0.05)
    np.testing.assert_allclose(result.params["consideration"]["display"], [1.4, -1], atol=0.05)
    assert result.at_infinity == ("threshold[2]",)


def test_households_with_values_of_their_own_are_refused():
    with pytest.raises(ValueError, match="heterogeneity=None"):
        cz.MultinomialLogit(panel(), utility="price", heterogeneity="full").maximize()
