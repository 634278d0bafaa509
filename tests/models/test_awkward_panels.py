"""Panels that trip other choice packages, under every class."""

import numpy as np
import pandas as pd
import pytest
import zoo
from panels import design_of, long_table, prior_fit, quick_fit

import choicezoo as cz
from choicezoo.diagnostics import loo

pytestmark = pytest.mark.parametrize("kind", zoo.CLASSES)


def padded():
    """Households with 1, 4 and 60 scored occasions, and sets of 2, 3 and 5 alternatives."""
    table = long_table(4, 61, [*"abcd", "none"])
    table = table[table.occasion <= table.household.map({1: 2, 2: 61, 3: 5, 4: 5})]
    rng, count = np.random.default_rng(0), len(table) // 5
    order = rng.random((count, 5)) - [0, 0, 0, 0, 9] - 5 * table.choice.to_numpy().reshape(-1, 5)
    stocked = order.argsort().argsort() < np.resize([2, 3, 5], (count, 1))
    return table.assign(stocked=stocked.ravel(), pack=rng.choice(["bag", "box", "tin"], len(table)))


PADDED = padded()
RAGGED = PADDED[PADDED.stocked]


def read(table, **options):
    return cz.ChoiceData.from_long(table, outside="none", **options).initialize(first=1)


def build(kind, data, **options):
    if kind is cz.NoPurchaseProbit:  # each(price) has no value for a row that is left out
        options = {"incidence": "1"} | options
    return zoo.build(kind, data, **{"utility": "price + display + pack"} | options)


def test_the_layout_of_a_table_changes_no_likelihood(kind):
    def log_density(data):
        model = build(kind, data)
        values = prior_fit(model, 1)._posterior.draws
        return next(loo.log_terms(model._specification, values))

    running = RAGGED.groupby(["household", "occasion"]).ngroup()
    messy = RAGGED.assign(
        household="id " + (7 * RAGGED.household + 50).astype(str), occasion=running
    )
    expected = log_density(read(PADDED, available="stocked"))
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(log_density(read(messy.sample(frac=1, random_state=0))), expected)


def test_new_data_are_matched_by_label(kind):
    fit = prior_fit(build(kind, read(RAGGED)), 2)
    whole = fit.predict()
    # Fewer levels, another order, and a new household beside the known ones
    part = PADDED.query("household != 2").assign(pack=lambda x: x.pack.mask(~x.stocked, "bag"))
    part = pd.concat([part, part.query("household == 3").assign(household=9, pack="tin")])
    part["alternative"] = pd.Categorical(part.alternative, ["none", *"dcba"])
    found = fit.predict(read(part, available="stocked"))
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-6)
    # Its probabilities are simulated, with points that depend on the number of occasions.
    error = 0.01 if kind is cz.NoPurchaseProbit else 1e-6
    pd.testing.assert_frame_equal(found.drop(9), whole.drop(2), atol=error)
    tins = part.query("household == 9 and stocked")
    assert list(design_of(fit.model, read(tins)).alternatives) == list(whole)


def test_income_alone_is_refused(kind):
    table = long_table().assign(income=lambda x: x.household)
    if kind in (cz.NoPurchaseProbit, cz.NestedLogit):
        data = cz.ChoiceData.from_long(table, outside="c")
    else:
        data = cz.ChoiceData.from_long(table).initialize(first=1)
    if kind is cz.ExperientialProbit:  # against a search, it has an effect
        assert "income" in zoo.build(kind, data, utility="income").graph.coords["utility_term"]
        return
    with pytest.raises(ValueError, match="alternative:income"):
        zoo.build(kind, data, utility="price + income")


@pytest.mark.slow
def test_a_brand_never_chosen_and_a_perfect_predictor(kind):
    never = RAGGED.query("alternative == 'a'").assign(alternative="e", choice=0)
    table = pd.concat([RAGGED, never]).assign(sure=lambda x: x.choice)
    model = build(kind, read(table), utility="alternative + sure")
    with pytest.warns(UserWarning) as caught:
        fit = quick_fit(model, draws=5, tune=5, chains=1)
    words = " ".join(str(each.message) for each in caught)
    assert "'e' is never chosen" in words
    assert "'sure' predicts the choice perfectly" in words
    assert all(np.isfinite(values).all() for values in fit._posterior.draws.values())
