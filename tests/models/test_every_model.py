"""What is written once works for every class, and for a user's own model."""

import numpy as np
import pytensor.tensor as pt
import pytest
import zoo
from panels import arrays, long_table, panel, prior_fit, quick_fit, short_chains
from scipy import special

import choicezoo as cz
from choicezoo.diagnostics import loo


class Lapses(cz.CustomModel):
    """A logit, but for a share of choices that are <made at random>."""

    scalars = {"lapse": cz.Prior("Beta", alpha=1, beta=9)}  # noqa: RUF012

    def log_weights(self, available, utility, lapse):
        odds = pt.exp(utility) * available
        logit = odds / odds.sum(axis=1, keepdims=True)
        return pt.log((1 - lapse) * logit + lapse / available.sum(axis=1, keepdims=True))


@pytest.mark.filterwarnings("ignore:Pareto k")
@pytest.mark.parametrize("kind", [*zoo.CLASSES, Lapses])
def test_reports_agree_with_predictions(kind):
    data = panel(8, 6, ["a", "b", "c", "none"], outside="none").initialize(first=2)
    model = zoo.build(kind, data)
    fit = prior_fit(model, 30)
    predicted = fit.predict(draws=True)
    # Simulated probabilities have few points at each draw.
    close = {
        "atol": 0.01
        if model._specification.plan.is_simulated or kind is cz.NoPurchaseProbit
        else 1e-4
    }
    np.testing.assert_allclose(fit.shares(draws=True), predicted.mean("observation"), **close)
    curve = fit.response_curves("price", "a", at=[1])
    np.testing.assert_allclose(curve.overall.groupby("previous").sum(), 1, **close)
    assert (curve.given_consideration >= curve.overall - 1e-9).all()
    parts = fit.decomposition("price", change=0.5)
    assert list(parts.index) == ["a", "b", "c"]
    assert (parts.brand_lower < parts.brand_upper).all()
    assert fit.predictive_checks(10).notna().all(axis=None)
    assert len(fit.loo().dropna()) == 32
    if kind not in (
        cz.ScreeningProbit,
        cz.ScreeningLogit,
        cz.MultinomialLogit,
    ):  # whose terms use the other choices
        scored = np.array(list(loo.log_terms(model._specification, fit._posterior.draws)))[:, -1]
        chosen = predicted.to_numpy()[0][:, range(32), model._specification.design.choice]
        np.testing.assert_allclose(np.exp(scored), chosen, **close)
    assert "utility" in model._repr_html_()


def test_a_model_of_ones_own_is_fitted_and_shown():
    model = Lapses(panel(), utility="price")
    expected = 0.8 * special.softmax(-arrays(panel(), "price")[0], axis=1) + 0.2 / 3
    np.testing.assert_allclose(model.probabilities({"utility": -1, "lapse": 0.2}), expected)
    fit = quick_fit(model, draws=100)
    with short_chains():
        assert list(fit.summary().index) == ["utility[price]", "lapse"]
    assert fit.log_marginal_likelihood() < fit.loo().elpd.sum()
    assert "&lt;made at random&gt;" in fit._repr_html_()
    with pytest.raises(TypeError, match="takes a formula for 'utility'"):
        Lapses(panel(), utilty="price")


def test_weights_that_are_not_numbers_are_refused():
    class Broken(cz.CustomModel):
        def log_weights(self, available, utility):
            return pt.log(utility - 1)

    with pytest.raises(ValueError, match="not finite at household"):
        Broken(panel(), utility="price")


def test_labels_stay_text_in_a_page():
    data = cz.ChoiceData.from_long(long_table(alternatives=["<b>", "<script>", "$x$"]))
    fit = quick_fit(cz.MultinomialLogit(data, utility="alternative", base="<b>"), draws=10)
    for page in (fit._repr_html_(), fit.model._repr_html_()):
        assert "<script>" not in page
        assert "&lt;b&gt;" in page
        assert "mathjax_ignore" in page
