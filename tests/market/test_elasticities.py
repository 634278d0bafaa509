import numpy as np
import pandas as pd
import pytest
import xarray as xr
from panels import arrays, long_table, normal, panel, paper_salience, prior_fit
from scipy import special

import choicezoo as cz
from choicezoo.market import elasticities, one_by_one
from choicezoo.market.demand import Market


def logit(data=None, utility="price + display", **options):
    model = cz.MultinomialLogit(
        data or panel(), utility=utility, priors={"utility": normal()}, **options
    )
    return prior_fit(model, 5)


@pytest.fixture(scope="module")
def fit():
    return logit()


def demand(fit, price, display):
    slopes = fit.idata["posterior"]["utility"].to_numpy()[0].T[..., None, None]
    return special.softmax(slopes[0] * price + slopes[1] * display, axis=2).sum(axis=1)


def test_logit_elasticities_match_the_closed_form(fit):
    p, (price,) = fit.predict(draws=True).to_numpy(), arrays(panel(), "price")
    slope = fit.idata["posterior"]["utility"].sel(utility_term="price").to_numpy()
    change = np.einsum("cd,nk,cdnj,cdnkj->cdkj", slope, price, p, np.eye(3) - p[..., None])
    expected = change / p.sum(axis=2)[:, :, None, :]
    np.testing.assert_allclose(fit.elasticities("price", change=1e-7, draws=True), expected, 1e-5)
    # The closed form is for an infinitesimal change, and the default is one of 1%.
    np.testing.assert_allclose(fit.elasticities("price", draws=True), expected, rtol=0.02)


def test_a_stated_change_and_a_switch(fit):
    price, display = arrays(panel(), "price", "display")
    is_b = np.arange(3) == 1
    cut = demand(fit, price * (1 - 0.2 * is_b), display) / demand(fit, price, display)
    found = fit.elasticities("price", change=-0.2).loc["b"]
    np.testing.assert_allclose(found, (cut - 1).mean(axis=0) / -0.2)
    off, on = (demand(fit, price, np.where(is_b, x, display)) for x in (0, 1))
    np.testing.assert_allclose(fit.elasticities("display").loc["b"], (on / off - 1).mean(axis=0))


@pytest.mark.parametrize(
    "build",
    [
        lambda data: cz.NestedLogit(
            data, incidence="each(price)", utility="log(price) + price:display", heterogeneity=None
        ),
        lambda data: cz.ScreeningProbit(
            data, utility="display", screen=[cz.AtMost("log(price)", continuous=True)]
        ),
    ],
)
def test_an_elasticitys_change_reaches_every_term(build):
    data = panel(20, 5, ["a", "b", "c", "none"], outside="none")
    fit = prior_fit(build(data), 5)
    dearer = data.assign(price=lambda x: x.price * (1 + 0.3 * (x.alternative == "a")))
    before, after = (fit.predict(x, draws=True).sum("observation") for x in (data, dearer))
    found = fit.elasticities("price", change=0.3, draws=True).sel(changed="a")
    np.testing.assert_allclose(found, (after / before - 1) / 0.3)
    assert np.nanmax(abs(found)) > 0.1
    category = fit.elasticities("price", change=0.3, kind="incidence", draws=True).sel(changed="a")
    brand = fit.elasticities("price", change=0.3, kind="brand", draws=True).sel(changed="a")
    np.testing.assert_allclose((1 + 0.3 * brand) * (1 + 0.3 * category), 1 + 0.3 * found[..., :3])


def test_tiers_stay_fixed_in_an_elasticity():
    fit = logit(utility="tier(price, 2)")
    assert (fit.elasticities("price", change=-0.9) == 0).all(axis=None)


def test_the_measures_of_table_6_of_chib_et_al():
    brands = ["private", "pepsi", "coke", "rc"]
    category = xr.DataArray([0.08, -2.31, -0.83, -0.72], {"changed": brands})
    rows = [
        [-1.05, 0.22, 0.06, -0.09],
        [1.52, -1.50, 2.07, 2.15],
        [0.71, 0.80, -2.88, 1.03],
        [-0.17, 0.55, 0.68, -4.67],
    ]
    table = xr.DataArray(rows, {"changed": brands, "alternative": brands})
    found = elasticities.competition(table)
    np.testing.assert_allclose(found["clout"], [0.0601, 11.2178, 2.2050, 0.7938])
    np.testing.assert_allclose(found["vulnerability"], [2.8434, 0.9909, 4.7509, 5.6915])
    share = elasticities.decomposition(category, table)["category_share"]
    assert float(share.mean()) == pytest.approx(0.220, abs=5e-4)


def test_local_competition_is_among_the_predicted_set():
    """Brand c is never displayed, and so never salient."""
    table = long_table().assign(display=lambda x: x.display * (x.alternative != "c"))
    table.loc[table.alternative == "a", "display"] = 1
    priors = {"consideration": normal(0.01, 5), "threshold": normal(0.01, 3), "utility": normal()}
    model = paper_salience(
        cz.ChoiceData.from_long(table), consideration="display", utility="price", priors=priors
    )
    fit = prior_fit(model, 5)
    whole, local = (fit.competition("price", local=flag) for flag in (False, True))
    assert (whole > 0).all(axis=None)
    assert (local.loc["c"] == 0).all()
    limited = cz.ChoiceData.from_long(
        table.drop(columns="choice").query("display == 1"), choice=None
    )
    pd.testing.assert_frame_equal(local.loc[["a", "b"]], fit.competition("price", limited))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.elasticities("prices"), "'prices'. Did you mean 'price'"),
        (lambda _: logit(utility="price").elasticities("display"), "formulas, 'display'"),
        (lambda fit: fit.elasticities("display", change=0.1), "can only switch"),
        (lambda fit: fit.elasticities("price", change="switch"), "not a yes/no column"),
        (lambda fit: fit.elasticities("price", change=0), "`change` must be"),
        (lambda fit: fit.elasticities("price", kind="brand"), "outside"),
        (lambda fit: fit.elasticities("price", segment=2), "Unknown segment"),
        (lambda fit: fit.decomposition("price"), "no-purchase option"),
    ],
)
def test_bad_requests_for_elasticities_are_refused(fit, call, message):
    with pytest.raises(ValueError, match=message):
        call(fit)


@pytest.mark.parametrize("change", [None, -0.5])
@pytest.mark.parametrize(
    ("kind", "options", "shortcut"),
    [
        (cz.MultinomialLogit, {"segments": 2}, "_by_weights"),
        (cz.SalienceLogit, {"consideration": "price", "heterogeneity": "full"}, "_by_weights"),
        (cz.ScreeningLogit, {"screen": [cz.AtMost("price", continuous=True)]}, "_by_race"),
        (cz.ScreeningProbit, {"rule": "compensatory"}, "_by_race"),
        (cz.MultinomialProbit, {"heteroskedastic": True}, "_by_race"),
        (cz.ConsiderationProbit, {"consideration": "price"}, "_by_race"),
        (cz.ConsiderationLogit, {"consideration": "price", "heterogeneity": "full"}, "_by_race"),
        (cz.ConsiderationProbit, {"consideration": "price", "correlated": True}, "_spliced"),
        (cz.NestedLogit, {"incidence": "each(price)"}, None),
    ],
)
def test_shortcuts_for_many_brands_equal_a_design_for_each(
    kind, options, shortcut, change, monkeypatch
):
    table = long_table(5, 8, [*"abcde", "none"])
    table["stocked"] = (table.index % 7 > 0) | (table.choice == 1) | (table.alternative == "none")
    data = cz.ChoiceData.from_long(table, available="stocked", outside="none")
    utility = "alternative:price" if kind is cz.NestedLogit else "1 + alternative:price"
    model = kind(data, utility=utility, priors={"utility": normal(0.5)}, **options)
    fit = prior_fit(model, 3)
    market, labels = Market(fit._posterior, None), list("abcde")
    everyone = one_by_one.all_changed(market, labels, {"price": 2 * market.column("price")})
    assert (everyone is not None) == (shortcut is not None)
    assert one_by_one._has_own_weights(market) == (shortcut == "_by_weights")
    assert market.model.equations.is_race(market.design) == (shortcut == "_by_race")
    found = fit.elasticities("price", change=change)  # five brands are too few for a race
    with monkeypatch.context() as patch:
        patch.setattr(one_by_one, "_FEW", 100)
        expected = fit.elasticities("price", change=change)
    pd.testing.assert_frame_equal(found, expected, atol=1e-9)
    if shortcut == "_by_race":  # two grids, each good to 5e-6, for a 1% change
        monkeypatch.setattr(one_by_one, "_MANY", 5)
        pd.testing.assert_frame_equal(fit.elasticities("price", change=change), expected, atol=5e-4)


def test_a_screen_that_may_pass_nothing_is_no_race():
    screen = [cz.AtMost("price", continuous=True)]
    model = cz.ScreeningLogit(panel(), utility="price", screen=screen)._specification
    assert not model.equations.is_race(model.design)


def test_under_a_grid_of_cutoffs_a_price_steps_to_the_next_level():
    table = long_table(6, 4, ["a", "b", "none"]).assign(price=lambda t: 2.0 ** (t.index % 7 % 3))
    data = cz.ChoiceData.from_long(table, outside="none")
    options = {"screen": [cz.AtMost("price")], "heterogeneity": None}
    options["priors"] = {"utility": normal(), "cutoff_share": cz.Prior("Dirichlet", a=[9, 9, 9, 1])}
    fit = prior_fit(cz.ScreeningLogit(data, utility="1 + price", **options), 30)
    draws = fit.idata["posterior"]
    a, b = draws["utility"].to_numpy()[0].T[..., None]
    cutoffs = draws["cutoff_household"].to_numpy()[0, ..., 0]

    def share(own, rival):
        ours, theirs = (np.exp(a + b * x) * (x <= cutoffs) for x in (own, rival))
        return (ours / (1 + ours + theirs)).mean(axis=1)

    market = fit.market({"low": {"price": 1}, "top": {"price": 4}})
    found = fit.elasticities("price", market, draws=True)[0]
    np.testing.assert_allclose(found.loc[:, "low", "low"], share(2, 4) / share(1, 4) - 1)
    with np.errstate(invalid="ignore"):
        np.testing.assert_allclose(found.loc[:, "top", "top"], share(4, 1) / share(2, 1) - 1)
    assert (cutoffs < 2).any() and (cutoffs > 4).any()
    for kind in ("joint", "incidence"):
        assert "next level that was tested" in repr(fit.elasticities("price", kind=kind))


def test_elasticities_with_central_intervals():
    fit = prior_fit(cz.MultinomialLogit(panel(outside="c"), utility="price"), 40)
    own = np.sort(fit.elasticities("price", draws=True).sel(changed="a", alternative="b")[0])
    row = fit.elasticities("price", intervals=True).loc["a"]
    np.testing.assert_allclose(row[["b", "b_lower", "b_upper"]], [own.mean(), own[0], own[38]])
    table = fit.elasticities("price", kind="incidence", intervals=True)
    assert list(table) == ["incidence", "incidence_lower", "incidence_upper"]
