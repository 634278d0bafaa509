import numpy as np
import oracles
import pandas as pd
import pymc as pm
import pytest
from panels import labelled, long_table, quick_fit

import choicezoo as cz
from choicezoo.posterior.prediction import Predictor
from choicezoo.support.graphs import Compiled

CORR = np.array(
    [[1, 0.5, -0.3, 0.1], [0.5, 1, 0.2, -0.4], [-0.3, 0.2, 1, 0.3], [0.1, -0.4, 0.3, 1]]
)
SD = np.array([1, 0.6, 1.7, 1.2])
ERRORS = {
    "equal": ({}, {}, np.eye(4)),
    "unequal": (
        {"heteroskedastic": True},
        {"error_sd": dict(zip("abcd", SD, strict=True))},
        np.diag(SD**2),
    ),
    "full": (
        {"heteroskedastic": True, "correlated": True},
        {"error_sd": dict(zip("abcd", SD, strict=True)), "error_corr": labelled(CORR, "abcd")},
        CORR * np.outer(SD, SD),
    ),
}


def sequences(*households, brands="abcd", x=None, missing=(), outside=None):
    """Each household's purchases as a string. The first is for initialization."""
    rows = [
        (h, t, brand, int(brand == bought), x[j] if x else j + t)
        for h, purchases in enumerate(households)
        for t, bought in enumerate(purchases)
        for j, brand in enumerate(brands)
        if (h, t, brand) not in missing
    ]
    table = pd.DataFrame(rows, columns=["household", "occasion", "alternative", "choice", "x"])
    return cz.ChoiceData.from_long(table, outside=outside).initialize(first=1)


def pooled(data, utility="x", **options):
    return cz.ExperientialProbit(data, utility=utility, heterogeneity=None, **options)


def test_tried_sets_follow_table_1_of_the_paper():
    model = pooled(sequences("11121233232", brands="123"))
    sets = ["".join(row.index[row]) for _, row in model.sets().iterrows()]
    assert sets == 3 * ["1"] + 3 * ["12"] + 4 * ["123"]
    assert model.searches().loc[lambda x: x].index.get_level_values(1).tolist() == [3, 6]


@pytest.mark.filterwarnings("ignore:.*no scored occasion")
@pytest.mark.parametrize(
    ("panel", "first", "scored", "searches"),
    [
        ("cracker", 1, 3156, 190),
        ("cracker", 5, 2612, 92),
        ("margarine", 1, 3954, 858),
        ("margarine", 3, 3002, 424),
    ],
)
def test_counts_of_searches(panel, first, scored, searches):
    found = pooled(getattr(cz.datasets, panel)().initialize(first=first), "price").searches()
    assert (len(found), found.sum()) == (scored, searches)


def test_experiential_probabilities_on_the_reference_occasion():
    table = pooled(sequences("abca", x=(0.8, -0.2, 0.4, 3))).probabilities({"utility": 1})
    assert list(table) == [*"abcd", "search"]
    np.testing.assert_allclose(table.iloc[-1], [0.5109, 0.1334, 0.3134, 0, 0.0423], atol=3e-4)


@pytest.mark.parametrize("errors", ERRORS)
def test_both_forecasts_agree_with_brute_force(errors):
    """Sets of no brand to all four, with tried and untried brands unavailable."""
    options, params, cov = ERRORS[errors]
    x, missing = (0.5, -0.4, 0.1, 0.3), [(1, 1, "a"), (1, 3, "b"), (1, 4, "d")]
    data = sequences("abcda", "abcca", x=x, missing=missing)
    model, params = pooled(data, **options), params | {"utility": 1}
    separate = model.probabilities(params).to_numpy()
    predictor = Predictor(
        model._specification, model._specification.design, lambda rule: rule.probabilities()
    )
    spread = predictor.at(model._specification.read(params))
    np.testing.assert_allclose([separate.sum(axis=1), spread.sum(axis=1)], 1)

    rng = np.random.default_rng(0)
    for n, (tried, offered) in enumerate(
        zip(model.sets().values, model._specification.design.available, strict=True)
    ):
        utility, again = x + rng.multivariate_normal(np.zeros(4), cov, (2, 100_000))
        best = np.where(tried & offered, utility, -np.inf)
        searches = (best.max(axis=1) < 0) & (offered & ~tried).any()
        found = np.where(offered & ~tried, again, -np.inf).argmax(axis=1)
        oracles.assert_frequencies(separate[n], np.eye(5)[np.where(searches, 4, best.argmax(1))])
        oracles.assert_frequencies(spread[n], np.eye(4)[np.where(searches, found, best.argmax(1))])
    assert separate[4, 4] == 1
    assert separate[3, 4] == separate[7, 4] == 0

    choice = model._specification.design.choice
    chosen = Predictor(
        model._specification, model._specification.design, lambda rule: rule.log_probability(choice)
    )
    np.testing.assert_allclose(
        np.exp(chosen.at(model._specification.read(params))), spread[range(8), choice], 2e-3
    )


@pytest.mark.parametrize("errors", ["unequal", "full"])
def test_simulate_follows_the_probabilities_and_searches_at_random(errors):
    options, params, _ = ERRORS[errors]
    data = sequences(*["aba"] * 3000, x=(0.2, -0.4, 0.1, 2)).initialize(first=2)
    model, params = pooled(data, **options), params | {"utility": 1}
    a, b, _, _, search = model.probabilities(params).iloc[0]
    choices = model.simulate(params, random_seed=0).to_frame(history=False)["choice"]
    oracles.assert_frequencies([a, b, search / 2, search / 2], choices.to_numpy().reshape(-1, 4))


def test_the_experiential_likelihood_is_the_papers_method_1():
    model = pooled(sequences("abcda", "aabba"), "x + loyalty()")
    params = {"utility": {"x": 0.3, "loyalty()": 1.2}, "loyalty_decay": 0.5}
    outcomes = np.where(model.searches(), 4, model._specification.design.choice)
    expected = np.log(model.probabilities(params).to_numpy()[range(8), outcomes])
    logp = Compiled(model.graph.value_vars, model.graph.logp(model.graph["choice"], sum=False)[0])
    np.testing.assert_allclose(logp(np.array([0.3, 1.2]), np.array(0.0)), expected, atol=1e-5)
    fixed = pooled(model.data, "x + loyalty(0.5)").probabilities(
        {"utility": {"x": 0.3, "loyalty(0.5)": 1.2}}
    )
    np.testing.assert_allclose(model.probabilities(params), fixed)
    assert pm.draw(model.graph["choice"], random_seed=0, mode="FAST_COMPILE").shape == (8,)


def test_an_outside_option_is_always_in_the_set():
    model = pooled(sequences("anbn", brands="abc", outside="none", x=(0, 1, 2)))
    table = model.probabilities({"utility": 1})
    np.testing.assert_allclose(table.iloc[1], [0.375, 0, 0, 0.375, 0.25], atol=1e-6)


def test_every_brand_keeps_its_constant_and_its_coefficients():
    data = sequences("abcda", "aabba").assign(holiday=lambda frame: frame.occasion % 2)
    graph = cz.ExperientialProbit(data, utility="alternative + alternative:holiday").graph
    assert len(graph.coords["utility_term"]) == 8


def test_bad_input_to_the_experiential_probit_is_refused():
    table = long_table().assign(income=lambda frame: frame.household.where(frame.household != 4))
    data = cz.ChoiceData.from_long(table)
    with pytest.raises(ValueError, match="initialize"):
        cz.ExperientialProbit(data, utility="price")
    with pytest.raises(ValueError, match=r"income.*household 4"):
        cz.ExperientialProbit(data.initialize(first=1), utility="price", demographics="income")
    with pytest.raises(ValueError, match="Rename"):
        pooled(sequences("aa", brands=["a", "search"]))


@pytest.fixture(scope="module", params=[False, True], ids=["independent", "correlated"])
def fitted(request):
    table = long_table(14, 6, "abcd").assign(income=lambda frame: frame.household % 3)
    data = cz.ChoiceData.from_long(table.query("household > 2 or occasion < 3")).initialize(first=1)
    train, test = data.split(last=1)
    with pytest.warns(UserWarning, match="2 of the 14 households have no scored occasion"):
        model = cz.ExperientialProbit(
            train, utility="alternative + price", demographics="income", correlated=request.param
        )
    return quick_fit(model, draws=15, tune=15), test


def test_forecasts_and_their_tables(fitted):
    fit, test = fitted
    spread, separate = fit.predict(test), fit.predict(test, search="separate")
    assert len(spread) == 14  # the two without a scored occasion too
    np.testing.assert_allclose([spread.sum(axis=1), separate.sum(axis=1)], 1)
    is_member = fit.consideration(test) == 1
    np.testing.assert_allclose((spread * is_member), separate.drop(columns="search"), atol=1e-12)

    chosen = test.to_frame(history=False)["choice"].to_numpy().reshape(-1, 4) == 1
    pairs = [p[hit, None] - p[~hit] for p, hit in zip(spread.to_numpy().T, chosen.T, strict=True)]
    np.testing.assert_allclose(fit.roc_area(test), [(1 + np.sign(x).mean()) / 2 for x in pairs])
    table = fit.confusion(test, search="separate")
    assert table["search"].sum() == (chosen & ~is_member).to_numpy().sum()
    assert (
        table.sum(axis=1).loc[lambda x: x > 0].to_dict()
        == separate.idxmax(axis=1).value_counts().to_dict()
    )
    assert fit.demographic_effects().shape == (5, 2)


def test_choice_structure_and_brand_rates(fitted):
    fit, _ = fitted
    last = fit.predict(search="separate").groupby("household").tail(1)
    sets = fit.model.sets().loc[last.index]
    structure = fit.choice_structure()
    assert structure["households"].to_dict() == sets.sum(axis=1).value_counts().to_dict()
    np.testing.assert_allclose(structure.drop(columns="households").sum(axis=1), 1)
    top = last.drop(columns="search").max(axis=1).groupby(sets.sum(axis=1)).mean()
    np.testing.assert_allclose(structure["1st"], top, atol=2e-3)

    rates = fit.brand_rates()
    np.testing.assert_allclose(rates["experienced"], sets.mean())
    assert (rates["first_choice"] * sets.sum()).sum() == pytest.approx(len(sets))
    assert (rates["rejected_lower"] <= rates["rejected_upper"]).all()
    if not fit.model._specification.options["correlated"]:
        draws = fit.predict(search="separate", draws=True).to_numpy()[:, :, 3::4]
        rejected = ((draws[..., :4] < draws[..., 4:]).mean(axis=(0, 1)) * sets).sum() / sets.sum()
        np.testing.assert_allclose(rates["rejected"], rejected)
