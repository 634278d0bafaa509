import functools

import numpy as np
import oracles
import pytest
from panels import paper_probit, quick_fit, scenario
from scipy import integrate, stats

import choicezoo as cz
from choicezoo.models.consideration import inference
from choicezoo.samplers.sets import kernels as set_kernels
from choicezoo.samplers.sets.gibbs import ConsiderationSetGibbs

NORMAL = cz.Prior("Normal", mu=0, sigma=1)
CASES = {
    "independent": {},
    "everything": {"correlated": True, "heteroskedastic": True, "stated": 3, "gaps": True},
    "outside": {"correlated": True, "outside": "none", "stated": 1},
    "households": {"correlated": True, "heterogeneity": "full", "stated": 4},
    # Under wide priors, latent utilities hold a log-normal back from its far tail for so long that
    # chains of this length do not converge, and errors from batch means do not hold.
    "signed": {"correlated": True, "heterogeneity": "full", "stated": 4}
    | {"shared": "1", "signs": {"price": -1}, "prior": cz.Prior("Normal", mu=0, sigma=0.3)}
    | {"priors": {"household_cov": cz.Prior("InverseWishart", nu=40, scale=6)}},
    "not normal": {"prior": cz.Prior("Laplace", mu=0.3, b=0.5), "heteroskedastic": True},
}


def small_model(sets, stated=0, gaps=False, outside=None, prior=NORMAL, **options):
    data = scenario(8, 8, outside=outside).assign(
        considered=lambda t: np.where(t.occasion <= stated, 1.0, np.nan)
    )
    if gaps:
        gone = (data.to_frame().alternative == "b") & (data.to_frame().occasion > 6)
        data = data.assign(available=~gone)
    options |= {"consideration": "1 + display", "utility": "price"}
    options["priors"] = {"consideration": prior, "utility": prior} | options.get("priors", {})
    truth = {"consideration": {"Intercept": -0.7, "display": 1}, "utility": -1}
    truth |= {"consideration_corr": 0.5} if options.get("correlated") else {}
    truth |= {"household_cov": 0.3} if options.get("heterogeneity") else {}
    truth |= {"error_sd": 0.7} if options.get("heteroskedastic") else {}
    data = paper_probit(data, **options).simulate(truth, random_seed=0)
    return paper_probit(data, sets=sets, **options)


def marks_of(case):
    return [pytest.mark.slow, *[pytest.mark.thorough] * (case in ("households", "signed"))]


@pytest.mark.parametrize(
    ("case", "method"),
    [
        ("independent", "collapsed"),
        *(pytest.param(name, "conjugate", marks=marks_of(name)) for name in CASES),
        *(
            pytest.param(name, "gradients", marks=pytest.mark.slow)
            for name in ("independent", "everything")  # "signed" has them for households
        ),
    ],
)
def test_both_step_methods_reach_the_same_posterior(case, method, monkeypatch):
    collapse = method == "collapsed"
    if method == "gradients":  # which a signed coefficient gets in any case
        monkeypatch.setattr(inference, "_is_conjugate", lambda _: False)
    integrated = quick_fit(small_model("integrated", **CASES[case]), draws=800, tune=200, cores=2)
    model = small_model("sampled", **CASES[case])
    # Without the collapsed move, the two methods share nothing but a starting point.
    step = functools.partial(ConsiderationSetGibbs, collapse=collapse)
    monkeypatch.setattr(inference, "ConsiderationSetGibbs", step)
    sampled = quick_fit(model, draws=600, cores=2).idata.posterior
    for name in model._specification.parameters:
        oracles.assert_same_distribution(sampled[name], integrated.idata.posterior[name])

    expected = integrated.consideration(given_choice=True, draws=True).to_numpy()
    expected = expected[:, :, ~model._specification.design.stated]
    sets = sampled["consideration_set"].to_numpy()
    oracles.assert_mean(sets.mean(axis=2), *oracles.mean_and_error(expected.mean(axis=2)))


@pytest.mark.parametrize("handicap", [0.0, 9.0])
def test_the_winners_utility_has_its_distribution_however_unlikely_the_choice(handicap):
    N, index, error_sd = 3000, np.array([0.0, 0.5, 0.0]), np.array([1.3, 0.7, 1.0])
    mean = np.array([-handicap, 0.4, 0.0])
    status = np.array([set_kernels.KNOWN_IN, set_kernels.UNKNOWN, set_kernels.ALWAYS_IN], np.int8)
    utility, rows = np.zeros((N, 3)), (N, 1)
    set_kernels.draw_winner_afresh(
        *(np.tile(index, rows), np.tile(mean, rows), error_sd, np.tile(status, rows)),
        *(np.zeros(N, int), utility, np.random.default_rng(0)),
    )
    level, enters = np.linspace(-12, 10, 4001), stats.norm.cdf(0.5)
    density = stats.norm.pdf(level, mean[0], 1.3) * stats.norm.cdf(level)
    density *= 1 - enters + enters * stats.norm.cdf(level, 0.4, 0.7)
    area = integrate.cumulative_trapezoid(density, level, initial=0)
    assert stats.kstest(utility[:, 0], lambda x: np.interp(x, level, area / area[-1]))[1] > 1e-4
