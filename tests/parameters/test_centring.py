"""The default prior of the households' covariance, where a column lies far from 0."""

import numpy as np
import oracles
import pytest
from panels import long_table, prior_fit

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


def test_the_earlier_prior_expects_no_link_with_the_constant():
    oracles.assert_mean(
        covariances("1 + I(price + 20)", priors={"household_centring": None})[..., 0, 1] < 0, 0.5
    )
    assert (covariances("1 + I(price + 20)")[..., 0, 1] < 0).mean() > 0.95
    with pytest.raises(ValueError, match="takes only None"):
        model("1 + price", priors={"household_centring": cz.Prior("Normal")})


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


@pytest.mark.parametrize("options", [{}, {"heterogeneity": "diagonal"}, {"priors": "bayesm"}])
def test_diagnose_names_a_far_column(options):
    text = str(prior_fit(model("1 + I(price + 20)", **options), 20).diagnose())
    assert "'I(price + 20)' lies far from 0" in text
    assert ("and in that coefficient" in text) == bool(options)


def test_a_saved_fit_keeps_the_centring(tmp_path):
    fit = prior_fit(model("1 + I(price + 20)"), 5)
    fit.save(tmp_path / "fit.nc")
    graphs = fit.model.graph, cz.load(tmp_path / "fit.nc").model.graph
    name = "household_cov_packed"
    point = graphs[0].initial_point(0)
    before, after = (each.compile_logp([each[name]], mode="FAST_COMPILE")(point) for each in graphs)
    assert after == pytest.approx(before)
