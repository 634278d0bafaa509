import numpy as np
import oracles
import pandas as pd
import pytest
from panels import design_of, long_table, panel, paper_probit, quick_fit

import choicezoo as cz
from choicezoo.samplers.density import Density

TABLE_1 = [
    17.36,
    17.10,
    16.85,
    16.55,
    16.36,
    16.33,
    15.16,
    14.97,
    13.91,
    13.54,
    13.44,
    13.36,
    13.35,
]


def purchases(*households, first=1):
    rows = [
        (h, t, brand, int(brand == bought))
        for h, each in enumerate(households)
        for t, bought in enumerate(each)
        for brand in "abc"
    ]
    table = pd.DataFrame(rows, columns=["household", "occasion", "alternative", "choice"])
    return cz.ChoiceData.from_long(table, outside="none").initialize(first=first)


def values(data, term):
    return np.asarray(
        cz.MultinomialLogit(data, utility=f"0 + {term}")._specification.design.terms["utility"]
    )[:, :3, 0]


def test_recency_and_loyalty_by_hand_over_a_visit_without_a_purchase():
    data = purchases("ab-ca", "cc")
    recency = [[1, 0, 0], [0.5, 1, 0], [0.5, 1, 0], [0.25, 0.5, 1], [0, 0, 1]]
    np.testing.assert_allclose(values(data, "recency(0.5)"), recency)
    loyalty = np.array([[16, 4, 4], [8, 14, 2], [8, 14, 2], [4, 7, 13], [4, 4, 16]]) / 24
    np.testing.assert_allclose(values(data, "loyalty(decay=0.5)"), loyalty)


def test_preference_is_the_share_of_the_initialization_purchases_and_stays_fixed():
    data = purchases("ab-acc", "cccbaa", first=4)
    np.testing.assert_allclose(values(data, "preference()")[1:3] * 12, [[8, 4, 0], [0, 3, 9]])
    model = cz.MultinomialLogit(data, utility="0 + preference()")
    later = np.asarray(design_of(model, purchases("bb", "bb", "b-")).terms["utility"])[:, :3, 0]
    np.testing.assert_allclose(later * 12, [[8, 4, 0], [0, 3, 9], [0, 12, 0]])


def test_the_tiers_of_table_1_stay_fixed_when_prices_change():
    table = long_table(2, 3, "abcdefghijklm").assign(price=np.tile(TABLE_1, 6))
    model = cz.MultinomialLogit(cz.ChoiceData.from_long(table), utility="tier(price, 3)")
    assert model.tiers()["tier"].tolist() == 6 * [3] + 2 * [2] + 5 * [1]
    assert model._specification.terms.formulas["utility"].labels == [
        "tier(price, 3)[2]",
        "tier(price, 3)[3]",
    ]
    cut = design_of(model, model.data.assign(price=lambda frame: frame.price[::-1].to_numpy()))
    np.testing.assert_array_equal(
        cut.terms["utility"], model._specification.design.terms["utility"]
    )


@pytest.mark.parametrize(
    ("term", "cure"),
    [
        ("preference()", "initialize"),
        ("recency(1)", "between 0 and 1"),
        ("loyalty(-0.2)", "between 0 and 1"),
        ("log(loyalty())", "Give it"),
        ("tier(price, 4)", "at most 3"),
        ("tier(3)", r"tier\(price, 3\)"),
    ],
)
def test_bad_terms_are_refused_with_the_cure(term, cure):
    with pytest.raises(ValueError, match=cure):
        cz.MultinomialLogit(panel(), utility=term)


MODELS = {
    "probit": (cz.MultinomialProbit, {"utility": "price:loyalty(D) + recency(D)"}),
    "two stages": (
        cz.ConsiderationProbit,
        {"consideration": "recency(D)", "utility": "loyalty(D)"},
    ),
    "nested": (cz.NestedLogit, {"incidence": "each(recency(D))", "utility": "loyalty(D)"}),
    "no purchase": (
        cz.NoPurchaseProbit,
        {"incidence": "each(recency(D))", "utility": "loyalty(D)"},
    ),
}


@pytest.mark.parametrize("case", MODELS)
def test_an_estimated_decay_gives_the_likelihood_of_a_fixed_one_and_has_a_gradient(case):
    kind, formulas = MODELS[case]
    data = panel(6, 7, "abcn", outside="n").initialize(first=2)
    graphs = [
        kind(
            data, heterogeneity=None, **{k: v.replace("D", decay) for k, v in formulas.items()}
        ).graph
        for decay in ("", "0.5")
    ]
    free, fixed = (Density(graph, graph.observedlogp) for graph in graphs)
    x = np.r_[np.random.default_rng(0).normal(0, 0.5, len(fixed.initial)), 0, 0]
    assert free(x)[0] == pytest.approx(fixed(x[:-2])[0])
    x += 0.3
    np.testing.assert_allclose(free(x)[1], oracles.gradient(lambda x: free(x)[0], x), atol=1e-3)


@pytest.mark.slow
def test_sampled_and_integrated_sets_agree_on_a_decay():
    formulas = {"consideration": "1 + recency()", "utility": "price + loyalty()"}
    data = panel(40, 8).initialize(first=1)
    params = {"consideration": {"Intercept": -0.5, "recency()": 1.5}, "utility": 1}
    params |= {"recency_decay": 0.7, "loyalty_decay": 0.4}
    data = paper_probit(data, **formulas).simulate(params, random_seed=0)
    priors = dict.fromkeys(formulas, cz.Prior("Normal", mu=0.5, sigma=0.7))
    fits = [
        quick_fit(paper_probit(data, **formulas, sets=sets, priors=priors), draws=count)
        for sets, count in (("sampled", 1000), ("integrated", 400))
    ]
    for name in ("recency_decay", "loyalty_decay", "consideration"):
        oracles.assert_same_distribution(*(fit.idata.posterior[name] for fit in fits))
