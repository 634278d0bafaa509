"""The default prior of the households' covariance, where a column lies far from 0."""

import numpy as np
import oracles
import pytest
from panels import long_table, prior_fit, scenario

import choicezoo as cz

TABLE = long_table(6, 4)


def model(utility, outside="none", **options):
    data = cz.ChoiceData.from_long(TABLE.drop(columns="choice"), choice=None, outside=outside)
    return cz.MultinomialLogit(data, utility=utility, **{"heterogeneity": "full"} | options)


def covariances(utility, **options):
    return prior_fit(model(utility, **options), 2000).covariance(draws=True).to_numpy()


def test_where_the_columns_origin_lies_does_not_matter():
    to_typical = np.array([[1, TABLE.price.mean() + 20], [0, 1]])
    far = to_typical @ covariances("1 + I(price + 20)") @ to_typical.T
    np.testing.assert_allclose(far, covariances("1 + center(price)"), rtol=1e-5, atol=1e-8)


def test_a_trend_may_vary_as_much_whichever_year_it_starts_from():
    def variances(trend):
        return covariances(f"alternative + alternative:{trend}", outside=None)[..., -1, -1]

    near, far = variances("center(price)"), variances("I(price + 2020)")
    np.testing.assert_allclose(far, near, rtol=0.3)  # the brands' prices are centred one by one


def test_the_prior_expects_the_constant_to_offset_a_far_column():
    assert (covariances("1 + I(price + 20)")[..., 0, 1] < 0).mean() > 0.95


@pytest.mark.parametrize(
    ("utility", "options"),
    [
        ("1 + I(price - 1)", {}),
        ("1 + I(price + 20)", {"shared": "1"}),
        ("1 + I(price + 20)", {"signs": {"I(price + 20)": -1}}),
        ("alternative + I(price + 20)", {"outside": None}),  # only differences count
    ],
)
def test_only_a_far_column_that_a_varying_constant_offsets_is_centred(utility, options):
    assert "'I(price + 20)' were centred" in repr(model("1 + I(price + 20)"))
    assert "centred" not in repr(model(utility, **options))


@pytest.mark.parametrize(
    "options", [{}, {"heterogeneity": "diagonal"}, {"signs": {"I(price + 20)": -1}}]
)
def test_a_constants_spread_is_shown_for_a_product_at_the_centre(options):
    """Against the spread of that product's utility over many households."""
    many = scenario(4000, 1, ["a", "b", "none"], outside="none")
    options = {"heterogeneity": "full"} | options
    fit = prior_fit(cz.MultinomialLogit(many, utility="1 + I(price + 20) + display", **options), 3)
    products = many.to_frame().query("alternative != 'none'")
    draws = fit.idata["posterior"]
    utility = draws["utility_household"].values[0] @ [
        1,
        products.price.mean() + 20,
        products.display.mean(),
    ]
    shown = fit.model._specification.estimated(draws)["utility_sd"]
    assert list(shown.utility_sd_term) == [
        "Intercept at the centre of the data",
        "I(price + 20)",
        "display",
    ]
    squares = (utility - utility.mean(axis=1, keepdims=True)).T ** 2
    oracles.assert_mean(squares[None], shown.values[0, :, 0] ** 2)
    np.testing.assert_array_equal(shown[..., 1:], draws["utility_sd"][..., 1:])


def test_a_saved_fit_keeps_the_centring(tmp_path):
    fit = prior_fit(model("1 + I(price + 20)"), 5)
    fit.save(tmp_path / "fit.nc")
    graphs = fit.model.graph, cz.load(tmp_path / "fit.nc").model.graph
    name = "household_cov_packed"
    point = graphs[0].initial_point(0)
    before, after = (each.compile_logp([each[name]], mode="FAST_COMPILE")(point) for each in graphs)
    assert after == pytest.approx(before)
