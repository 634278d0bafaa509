"""``money=`` and ``order=``."""

import numpy as np
import oracles
import pandas as pd
import pytest
import zoo
from geweke import check_joint_distribution
from panels import assert_recovers, long_table, normal, panel, prior_fit, quick_fit, short_chains

import choicezoo as cz
from choicezoo.diagnostics import signs
from choicezoo.fit.front import posterior_of
from choicezoo.parameters import softplus
from choicezoo.parameters.link import Link

SIZES = ["small", "medium", "large"]
BOTH = {"utility": "size + display + price", "order": {"size": 1}, "money": "price"}
# A full set of three levels, a sum of money with a sign, and the price.
LINK = (
    Link.of_signs(np.array([0, 0, 0, 1.0, 0]))
    .with_steps([0, 1, 2], np.array([[1.0, 0, 0], [-1, 1, 0], [0, -1, 1]]), ["", "a", "b"])
    .with_money(4, 0.5)
)


def table_of(households=6, occasions=5):
    table = long_table(households, occasions)
    codes = np.random.default_rng(2).integers(3, size=len(table))
    return table.assign(size=pd.Categorical.from_codes(codes, SIZES, ordered=True), stars=codes)


def study(*sizes, outside=None):
    return cz.ChoiceData.from_long(table_of(*sizes), outside=outside)


def test_the_link_has_its_inverse_and_its_gradient():
    free, slope = np.random.default_rng(0).normal(size=(2, 5))
    np.testing.assert_allclose(LINK.inverse(LINK.in_money(LINK.forward(free))), free)
    expected = oracles.gradient(lambda x: LINK.forward(x) @ slope, free)
    np.testing.assert_allclose(LINK.pull_back(free, slope), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "link",
    [
        LINK,
        Link.of_signs(np.array([0, 1.0, 0, 0, -1])).with_money(4, 1),
        Link.of_signs(np.zeros(2)).with_steps([0, 1], np.array([[1.0, 0], [-1, 1]]), ["", "a"]),
    ],
)
def test_a_link_scales_as_it_declares(link):
    free = np.random.default_rng(0).normal(size=len(link.signs))
    scaled = free * np.where(link.is_multiplied, 2, 1) + link.is_logarithm * np.log(2)
    assert np.allclose(link.forward(scaled), 2 * link.forward(free)) == link.can_scale
    assert not link.is_plain.any()


def test_the_populations_moments_equal_simulated_ones():
    rng = np.random.default_rng(0)
    location = np.array([0.5, -4, 2, 0, 0.3])
    root = rng.normal(size=(5, 5)) * np.c_[[0.5, 3, 1, 0.2, 0.2]]
    free = location + rng.normal(size=(400_000, 5)) @ root.T
    reported, cov = LINK.reported(free), root @ root.T
    mean, sd = (
        np.asarray(x if isinstance(x, np.ndarray) else x.eval(mode="FAST_COMPILE"))
        for x in LINK.moments(location, root)
    )
    gaps = reported - mean
    for values, expected in (
        (reported, mean),
        (gaps**2, sd**2),
        (gaps * gaps[:, 2:3], LINK.covariance(mean, cov)[2]),
        (LINK.forward(free), LINK.mean_in_utility(mean, cov)),
    ):
        error = values.std(axis=0) / np.sqrt(len(values))
        assert (abs(values.mean(axis=0) - expected) < 4 * error).all()
    np.testing.assert_allclose(LINK.location(mean, np.diag(cov)), location, atol=1e-8)


def test_a_steps_location_is_found_from_its_mean_however_wide_its_spread():
    sd, place = np.meshgrid([1e-6, 0.1, 1, 5, 30, 100], [-4, -2, 0, 1, 5])
    location = place * (sd + 3)
    np.testing.assert_allclose(
        softplus.location_of(softplus.mean(location, sd), sd), location, atol=1e-5
    )


@pytest.mark.parametrize(
    ("utility", "order", "outside"),
    [
        ("size", {"size": 1}, None),
        ("size", {"size": -1}, "none"),
        ("C(size, contr.sum)", {"size": 1}, None),
        ("C(stars, contr.treatment(1))", {"stars": -1}, None),
        ("I(-stars)", {"stars": 1}, None),
    ],
)
def test_every_households_part_worths_are_in_order_under_any_coding(utility, order, outside):
    model = cz.MultinomialLogit(
        study(outside=outside), utility=utility, order=order, heterogeneity="full"
    )
    worths = prior_fit(model, 20).part_worths(by_household=True, draws=True).to_numpy()
    steps = next(iter(order.values())) * np.diff(worths)
    assert steps.shape == (1, 20, 6, 2)
    assert steps.min() > -1e-12
    assert np.median(steps) > 0.01


def test_levels_may_be_listed_in_the_formula_and_one_not_shown_is_free():
    table = table_of().astype({"size": str})
    model = cz.MultinomialLogit(
        cz.ChoiceData.from_long(table), utility=f"C(size, levels={SIZES})", order={"size": 1}
    )
    assert "[large] - " in repr(model).partition("[small])]")[2]
    sizes = pd.Categorical(
        table["size"].mask(table.index % 4 == 0, "not shown"), [*SIZES, "not shown"], True
    )
    data = cz.ChoiceData.from_long(table.assign(size=sizes))
    draws = prior_fit(cz.MultinomialLogit(data, utility="size", order={"size": 1})).idata[
        "posterior"
    ]
    small, medium, large = draws["utility"].to_numpy()[0].T
    assert ((small <= medium) & (medium <= large)).all()
    assert small.min() < 0 < large.max()  # against a product that shows no size


@pytest.mark.parametrize("kind", zoo.CLASSES)
def test_in_every_model_utility_is_lambda_times_worth_less_the_price(kind):
    data = panel(12, 5, "abcd", outside=None if kind is cz.ExperientialProbit else "d")
    data = data.initialize(first=1)
    options = {"utility": "0 + I(price / 2) + display", "heterogeneity": None}
    options |= {"segments": 1} if kind is cz.MultinomialLogit else {}
    in_money, plain = (zoo.build(kind, data, **options, money=x) for x in ("price", None))
    fit = prior_fit(in_money, 1)
    draw = fit.idata["posterior"]
    beta = draw["utility"].copy()
    beta[..., 1] *= -beta[..., 0] / 2
    same = type(fit)(plain, {"posterior": draw.assign(utility=beta)})
    np.testing.assert_allclose(fit.predict(), same.predict())


def test_the_maximum_in_money_is_the_ratio_of_the_usual_coefficients():
    model = cz.MultinomialLogit(study(60), **BOTH)
    truth = {"size[medium]": 0.5, "size[large]": 1.2, "display": 0.4, "price": -1.5}
    data = model.simulate({"utility": truth}, random_seed=0)
    plain, linked = (
        cz.MultinomialLogit(data, **x).maximize(starts=2).summary()["estimate"].to_numpy()
        for x in ({"utility": BOTH["utility"]}, BOTH)
    )
    np.testing.assert_allclose(linked, [*(plain[:3] / -plain[3]), plain[3]], rtol=1e-3)


@pytest.mark.parametrize("options", [{"heterogeneity": "full"}, {"segments": 2}])
def test_willingness_to_pay_has_the_population_and_a_fit_is_saved_whole(options, tmp_path):
    fit = prior_fit(cz.MultinomialLogit(study(), **BOTH, **options), 3)
    draws = fit.idata["posterior"].isel(chain=0, utility_term=slice(3))
    mean, sd = draws["utility"], draws.get("utility_sd")
    if "segments" in options:
        sizes = mean.weighted(draws["segment_share"])
        mean, sd = sizes.mean("segment"), sizes.std("segment")
    table = fit.willingness_to_pay()
    np.testing.assert_allclose(table[["mean", "sd"]].T, [mean.mean("draw"), sd.mean("draw")])
    fit.save(tmp_path / "fit.nc")
    loaded = cz.load(tmp_path / "fit.nc")
    assert repr(loaded.model) == repr(fit.model)
    pd.testing.assert_frame_equal(loaded.predict(), fit.predict())
    pd.testing.assert_frame_equal(loaded.willingness_to_pay(), table)


def test_households_are_drawn_with_the_means_and_deviations_that_are_given():
    model = cz.MultinomialLogit(study(20_000, 1), **BOTH, heterogeneity="diagonal")._specification
    labels = model.stages["utility"].labels
    mean, sd = np.array([0.5, 1.2, 0.4, -1.5]), np.array([0.6, 0.8, 0.5, 0.4])
    params = {"utility": pd.Series(mean, labels), "utility_sd": pd.Series(sd, labels)}
    given = cz.parameters.params.read(model.parameters, params, model.design)
    rng, names = np.random.default_rng(0), ["utility_household"]
    drawer = cz.parameters.params.Drawer(model.parameters, names, given, model.design, rng)
    values = drawer(given)["utility_household"]
    oracles.assert_mean(np.c_[values, (values - mean) ** 2][None], np.r_[mean, sd**2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"utility": "colour", "order": {"colour": 1}}, "'colour' is in `order`, .* have no order"),
        ({"utility": "price", "order": {"size": 1}}, "in `order`, 'size'"),
        ({"utility": "size", "order": {"size": 2}}, "'size' must have 1 to rise"),
        ({"utility": "size", "order": ["size"]}, "`order` must be a dict"),
        ({"utility": "size * price", "order": {"size": 1}}, "Write it as one term"),
        ({"utility": "I(abs(stars - 1))", "order": {"stars": 1}}, "a part-worth for each level"),
        ({"utility": "size", "order": {"size": 1}, "signs": {"size": 1}}, "both `order` and `si"),
        ({"utility": "size", "money": "price"}, "column of `utility`, 'price'"),
        ({"utility": "log(price)", "money": "price"}, "one linear term"),
        ({"utility": "price", "money": True}, "`money` must name the column"),
        ({"utility": "price", "money": "price", "signs": {"price": 1}}, "says the opposite"),
    ],
)
def test_bad_arguments_are_refused_by_name(options, message):
    data = study().assign(colour=lambda x: x["size"].astype(str))
    with pytest.raises((ValueError, TypeError), match=message):
        cz.MultinomialLogit(data, **options)


def test_values_out_of_order_are_refused():
    model = cz.MultinomialLogit(study(), utility="size", order={"size": 1})
    with pytest.raises(ValueError, match=r"size\[large\] - size\[medium\] in utility must be 0"):
        model.probabilities({"utility": {"size[medium]": 1, "size[large]": 0.5}})


@pytest.mark.parametrize(("large", "is_contradicted"), [(0.2, True), (1.0, False)])
def test_the_fit_says_if_the_data_push_against_the_order(large, is_contradicted):
    truth = {"utility": {"size[medium]": 1, "size[large]": large}}
    data = cz.MultinomialLogit(study(200), utility="size").simulate(truth, random_seed=0)
    fit = quick_fit(cz.MultinomialLogit(data, utility="size", order={"size": 1}))
    words = signs.finding(posterior_of(fit)) or ""
    assert ("levels: size[large] - size[medium] would fit" in words) == is_contradicted
    assert bool(words) == is_contradicted


@pytest.mark.slow
def test_a_simulated_population_is_recovered_and_scores_new_households():
    mean = {"size[medium]": 0.5, "size[large]": 1.0, "display": 0.4, "price": -2}
    sd = {"size[medium]": 0.3, "size[large]": 0.45, "display": 0.5, "price": 0.8}
    options = BOTH | {"heterogeneity": "full"}
    model = cz.MultinomialLogit(study(220, 14), **options)
    data = model.simulate({"utility": mean, "utility_sd": sd}, random_seed=0)
    train, test = data.split(households=list(range(1, 21)))
    fit = quick_fit(cz.MultinomialLogit(train, **options), draws=300, tune=150)
    truth = {f"utility[{k}]": x for k, x in mean.items()}
    assert_recovers(fit, truth | {f"utility_sd[{k}]": x for k, x in sd.items()})
    with short_chains():
        scores = fit.score(test)
    assert scores["household_log_likelihood"] > scores["log_likelihood"] > -280 * np.log(3)


WISHART = {"household_cov": cz.Prior("InverseWishart", nu=8, scale=2), "utility": normal(0.7)}
TWO_STAGES = {"consideration": "1", "attention_only": True, "heterogeneity": "tastes"}
JOINT = {
    "money": (cz.MultinomialLogit, {"utility": "price + display", "money": "price"}),
    "order": (cz.MultinomialLogit, {"utility": "size + price", "order": {"size": -1}}),
    "both, and error scales": (cz.MultinomialProbit, BOTH | {"heteroskedastic": True}),
    "money, in two stages": (
        cz.ConsiderationLogit,
        {"utility": "price + display", "money": "price", **TWO_STAGES},
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=pytest.mark.thorough if "," in x else ()) for x in JOINT]
)
def test_the_steps_keep_the_joint_distribution(name):
    kind, options = JOINT[name]
    table = table_of(4, 3).drop(columns="choice").query("occasion <= household")
    data = cz.ChoiceData.from_long(table, choice=None)
    check_joint_distribution(kind(data, **{"heterogeneity": "full"} | options, priors=WISHART))
