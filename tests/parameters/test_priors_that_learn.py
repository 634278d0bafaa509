"""The prior on cutoffs that may go unused, and that on many brand constants."""

import numpy as np
import oracles
import pymc as pm
import pytest
from panels import normal, panel, prior_fit, quick_fit, scenario
from scipy import integrate, stats

import choicezoo as cz
from choicezoo.support.graphs import Compiled

SCREENS = [cz.AtLeast("display"), cz.AtMost("price", continuous=True)]
BRANDS = [f"b{j:02}" for j in range(17)]


def screened(**options):
    return cz.ScreeningProbit(panel(4, 3), utility="price", screen=SCREENS, **options)


@pytest.mark.slow
def test_the_prior_gives_real_weight_to_no_screening_at_all():
    shares = prior_fit(screened(), 3000).screening(draws=True)
    is_unused = (shares.sel(screen="display") < 0.01).to_numpy()
    beta = stats.beta(0.5, 2)
    expected = integrate.quad(lambda rate: 0.01 ** (rate / (1 - rate)) * beta.pdf(rate), 0, 1)[0]
    oracles.assert_mean(is_unused[..., None], [expected])
    assert expected > 0.4
    # One unused screen speaks for the others.
    is_other_unused = (shares.sel(screen="price") < 0.01).to_numpy()
    assert is_other_unused[is_unused].mean() > is_other_unused[~is_unused].mean() + 0.2


@pytest.mark.parametrize(
    ("priors", "optional"),
    [
        (None, ["display", "price"]),
        ("paper", []),
        ({"cutoff_share": cz.Prior("Dirichlet", a=1)}, ["price"]),
        ({"cutoff_mean": normal()}, ["display"]),
    ],
)
def test_a_screen_with_a_prior_of_its_own_is_not_optional(priors, optional):
    model = screened(priors=priors)
    assert list(model.graph.coords.get("optional_screen", ())) == optional
    assert ("screening_rate" in repr(model)) == bool(optional)


def test_a_prior_that_would_describe_nothing_is_refused():
    own = {"cutoff_share": cz.Prior("Dirichlet", a=1), "cutoff_mean": normal()}
    with pytest.raises(ValueError, match="leave screening_rate nothing to describe"):
        screened(priors=own | {"screening_rate": cz.Prior("Beta", alpha=1, beta=1)})


def test_params_that_say_nothing_of_use_give_everyone_a_cutoff():
    data = scenario(300, 1, ["a", "b", "none"], outside="none")
    model = cz.ScreeningProbit(data, utility="1", screen=SCREENS[1:], heterogeneity=None)
    params = {"utility": 9, "cutoff_mean": -5, "cutoff_sd": 0.1}  # which no price passes
    assert model.simulate(params, random_seed=0).describe().share["none"] == 1
    share = model.simulate(params | {"cutoff_use": 0.3}, random_seed=0).describe().share["none"]
    assert abs(share - 0.3) < 4 * np.sqrt(0.3 * 0.7 / 300)


def constants(count, **options):
    return cz.MultinomialLogit(
        panel(8, 6, BRANDS[:count]), utility="alternative + price", **options
    )


def test_the_constants_density_is_their_normal_with_its_spread_integrated_out():
    graph = constants(17, priors={"utility": {"price": cz.Prior("Gamma", alpha=2, beta=1)}}).graph
    values = np.r_[np.random.default_rng(0).normal(1, 0.6, 16), 0.7]
    differences = np.eye(16) + 1  # their covariance, if all 17 brands have a variance of 1

    def joint(variance):
        spread = stats.invgamma(1, scale=0.25).pdf(variance)
        return spread * stats.multivariate_normal(cov=variance * differences).pdf(values[:16])

    expected = np.log(integrate.quad(joint, 0.02, 9, epsabs=0)[0]) + stats.gamma(2).logpdf(0.7)
    assert Compiled([], pm.logp(graph["utility"], values).sum())() == pytest.approx(expected)

    draws = prior_fit(constants(17), 2000).idata["posterior"]["utility"][..., :16]
    is_narrow = (draws.var("utility_term", ddof=1) < 0.25 * stats.f(15, 2).median()).to_numpy()
    oracles.assert_mean(is_narrow[..., None], [0.5])


def test_only_many_constants_with_default_priors_learn_their_spread():
    def learns(count, **options):
        return "StudentT(nu=2" in repr(constants(count, **options))

    assert learns(17) and learns(17, segments=2) and learns(17, heterogeneity="diagonal")
    assert not learns(16)
    assert not learns(17, priors={"utility": {"alternative": normal()}})


def test_constants_that_are_alike_are_drawn_together_and_saved_so(tmp_path):
    fit = quick_fit(constants(17), draws=60, tune=60, chains=1)  # the choices are at random
    spread = fit.idata["posterior"]["utility"][..., :16].std("utility_term").mean()
    wide = quick_fit(constants(17, priors={"utility": normal(5)}), draws=60, tune=60, chains=1)
    assert spread < wide.idata["posterior"]["utility"][..., :16].std("utility_term").mean() / 1.5
    fit.save(tmp_path / "fit.nc")
    assert repr(cz.load(tmp_path / "fit.nc").model) == repr(fit.model)


@pytest.mark.parametrize(
    "model",
    [
        lambda: constants(17),
        lambda: constants(3, priors={"utility": {"price": cz.Prior("Laplace", mu=0, b=1)}}),
    ],
    ids=["a learnt spread", "two families"],
)
def test_a_vector_of_unlike_unbounded_priors_can_be_fitted_again(model):
    model = model()
    first, second = (quick_fit(model, draws=5, tune=5, chains=1) for _ in range(2))
    assert first.idata["posterior"]["utility"].equals(second.idata["posterior"]["utility"])
