import numpy as np
import oracles
import pytest
from panels import panel, paper_probit, quick_fit
from scipy import special, stats

import choicezoo as cz
from choicezoo.samplers.density import Density


def two_stage(data, **options):
    return paper_probit(
        data, consideration="alternative + price", utility="alternative + price", **options
    )


def test_default_priors_do_not_depend_on_units():
    dollars = Density(two_stage(panel()).graph)
    cents = Density(two_stage(panel().assign(price=lambda t: 100 * t.price)).graph)
    per_cent = np.array([1, 1, 1, 0.01, 1, 1, 0.01])
    points = np.random.default_rng(0).standard_normal((3, 7))
    gaps = [dollars(x)[0] - cents(x * per_cent)[0] for x in points]
    np.testing.assert_allclose(gaps, 2 * np.log(0.01), atol=1e-6)


def test_printing_shows_the_priors_by_term_and_by_label():
    utility = {
        "alternative": cz.Prior("Normal", sigma=3),
        "alternative[c]": cz.Prior("Cauchy", alpha=0, beta=1),
    }
    text = " ".join(repr(two_stage(panel(), correlated=True, priors={"utility": utility})).split())
    assert "utility[alternative[b]] ~ Normal(sigma=3)" in text
    assert "utility[alternative[c]] ~ Cauchy(alpha=0, beta=1)" in text
    assert "consideration[price] ~ Normal(mu=0" in text
    assert "consideration_corr ~ LKJCorr(eta=2)" in text


@pytest.mark.slow
def test_priors_of_mixed_families_give_the_posterior_on_a_grid():
    data = panel(3, 4)
    priors = {
        "price": cz.Prior("Gamma", alpha=2, beta=3),
        "display": cz.Prior("StudentT", nu=4, sigma=1),
    }
    model = cz.MultinomialLogit(data, utility="price + display", priors={"utility": priors})
    draws = quick_fit(model, draws=2000, tune=200).idata.posterior["utility"].to_numpy()

    frame = data.to_frame()
    grid = np.stack(np.meshgrid(np.linspace(1e-4, 5, 300), np.linspace(-7, 7, 300)), -1).reshape(
        -1, 2
    )
    utility = (grid @ frame[["price", "display"]].to_numpy().T).reshape(-1, 12, 3)
    logp = special.log_softmax(utility, axis=2).reshape(-1, 36) @ frame.choice.to_numpy()
    logp += stats.gamma.logpdf(grid[:, 0], 2, scale=1 / 3) + stats.t.logpdf(grid[:, 1], 4)
    oracles.assert_mean(draws, special.softmax(logp) @ grid)
    oracles.assert_mean(draws**2, special.softmax(logp) @ grid**2)


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (lambda: "paper", "no set of priors called 'paper'"),
        (lambda: {"utilty": cz.Prior("Normal")}, "Did you mean 'utility'"),
        (lambda: {"utility": {"prise": cz.Prior("Normal")}}, "Did you mean 'price'"),
        (lambda: {"utility": cz.Prior("Flat")}, "must be proper"),
        (lambda: {"utility": cz.Prior("Norml")}, "Did you mean 'Normal'"),
        (lambda: {"utility": cz.Prior("Normal", sd=1)}, "Unknown parameter of Normal, 'sd'"),
        (lambda: {"utility": cz.Prior("Normal", mu=[0, 1])}, "PyMC cannot use"),
        (lambda: {"utility": cz.Prior("Normal", sigma=-1)}, "valid parameters"),
        (lambda: {"utility": cz.Prior("Poisson", mu=1)}, "continuous"),
        (lambda: {"error_sd": cz.Prior("Normal")}, "is positive"),
        (lambda: {"consideration_corr": cz.Prior("Normal")}, "LKJCorr"),
    ],
)
def test_bad_priors_are_refused(priors, message):
    with pytest.raises(ValueError, match=message):
        two_stage(panel(), correlated=True, heteroskedastic=True, priors=priors())
