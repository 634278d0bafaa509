"""The sizes of sets, and what a screen changes, against simulated sets and errors."""

import numpy as np
import pytest
import zoo
from panels import arrays, normal, panel, prior_fit, quick_fit
from scipy import special

import choicezoo as cz

DRAWS = 40_000


def one_draw(fit):
    return {name: x.to_numpy()[0, 0] for name, x in fit.idata["posterior"].items()}


@pytest.mark.parametrize("kind", ["probit", "correlated", "logit"])
def test_set_sizes_of_two_stages(kind):
    data, rng = panel(1, 4), np.random.default_rng(0)
    options = {"consideration": "1 + price", "utility": "display"}
    options |= {"correlated": True} if kind == "correlated" else {}
    model = cz.ConsiderationLogit if kind == "logit" else cz.ConsiderationProbit
    fit = prior_fit(model(data, **options, priors={"consideration": normal(0.4)}), 1)
    draw, (price,) = one_draw(fit), arrays(data, "price")
    corr = draw.get("consideration_corr", np.eye(3))
    noise = rng.multivariate_normal(np.zeros(3), corr, (DRAWS, 4))
    noise = special.logit(special.ndtr(noise)) if kind == "logit" else noise
    sizes = (draw["consideration"][0] + draw["consideration"][1] * price + noise > 0).sum(axis=2)
    shares = [np.bincount(x[x > 0], minlength=4)[1:] / (x > 0).sum() for x in sizes.T]
    table = fit.set_sizes()
    error = 0.5 / np.sqrt((sizes > 0).sum())
    np.testing.assert_allclose(table[1], np.mean(shares, axis=0), atol=5 * error)
    assert table.index @ table[1] == pytest.approx(fit.consideration().sum(axis=1).mean())


@pytest.mark.parametrize("kind", [cz.SalienceLogit, cz.ScreeningLogit, cz.ExperientialProbit])
def test_sizes_agree_with_the_rescaled_probabilities(kind):
    data = panel(4, 4, ["a", "b", "c", "none"], outside="none").initialize(first=1)
    fit = prior_fit(zoo.build(kind, data), 5)
    table, brands = fit.set_sizes(intervals=True), fit.consideration(rescaled=True).iloc[:, :3]
    assert table.index @ table[1] == pytest.approx(brands.sum(axis=1).mean())
    assert (table["1_lower"] <= table[1] + 1e-12).all()
    wide = fit.consideration(rescaled=True, intervals=True)
    np.testing.assert_allclose(wide[["a", "b", "c"]], brands)
    assert (wide["a_upper"] >= wide["a"] - 1e-12).all()
    assert ("This fit cannot say" in repr(table)) == (kind is not cz.ExperientialProbit)


@pytest.mark.parametrize("rule", ["conjunctive", "disjunctive"])
def test_the_choices_that_a_screen_changes_equal_simulation(rule):
    data = panel(12, 2, ["a", "b", "none"], outside="none")
    screen = [cz.AtLeast("display"), cz.AtMost("price", continuous=True)]
    priors = {  # under which all have a cutoff
        "cutoff_share": cz.Prior("Dirichlet", a=1),
        "cutoff_mean": cz.Prior("Normal", mu=1.5, sigma=1),
    }
    options = {"rule": rule, "heterogeneity": None, "priors": priors}
    fit = quick_fit(
        cz.ScreeningProbit(data, utility="1", screen=screen, **options), draws=1, chains=1
    )
    draw, (price, display, choice) = one_draw(fit), arrays(data, "price", "display", "choice")
    least, most = draw["cutoff_household"].repeat(2, axis=0).T[..., None]
    passes = [display >= least, price <= most]
    utility = np.array([1, 1, 0]) * draw["utility"]
    utility = utility + np.random.default_rng(0).normal(size=(DRAWS, *price.shape))

    def chosen(passed):
        return np.where(passed | [False, False, True], utility, -np.inf).argmax(axis=2)

    is_seen = chosen((np.all if rule == "conjunctive" else np.any)(passes, 0)) == choice.argmax(1)
    changed = [
        ((chosen(other) != choice.argmax(1)) * is_seen).sum(axis=0) / is_seen.sum(axis=0)
        for other in passes[::-1]
    ]
    error = np.sqrt((0.25 / is_seen.sum(axis=0)).sum()) / len(price)
    assert np.mean(changed) > 10 * error
    np.testing.assert_allclose(fit.screening().choices_changed, np.mean(changed, 1), atol=4 * error)
