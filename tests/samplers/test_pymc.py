"""The graph and the step methods work with PyMC's own functions."""

import numpy as np
import oracles
import pymc as pm
import pytest
from panels import panel, paper_probit, quick_fit

import choicezoo as cz

TWO_STAGE = {"consideration": "1 + display", "utility": "price"}
MODELS = {
    "logit": lambda: cz.MultinomialLogit(panel(), utility="price"),
    "probit": lambda: cz.MultinomialProbit(panel(), utility="price", heteroskedastic=True),
    "correlated": lambda: paper_probit(panel(), correlated=True, **TWO_STAGE),
    "sampled": lambda: paper_probit(panel(), sets="sampled", **TWO_STAGE),
    "stated and sampled": lambda: paper_probit(
        panel().assign(considered=lambda t: (1.0 * (t.choice | t.display)).where(t.occasion < 3)),
        correlated=True,
        sets="sampled",
        **TWO_STAGE,
    ),
    "screening": lambda: cz.ScreeningProbit(
        panel(),
        utility="price",
        rule="mixed",
        screen=[cz.AtLeast("display"), cz.AtMost("price", continuous=True)],
    ),
    "households": lambda: paper_probit(panel(), heterogeneity="full", sets="sampled", **TWO_STAGE),
    "no purchase": lambda: cz.NoPurchaseProbit(
        panel(outside="c"), incidence="each(price)", utility="price", heteroskedastic=False
    ),
}
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1}


def slow(*names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


@pytest.mark.parametrize(
    "name",
    [
        "probit",
        *slow("screening", "logit", "correlated", "sampled", "stated and sampled", "households"),
    ],
)
def test_pymc_functions_work_on_the_graph(name):
    model = MODELS[name]()
    with model.graph:
        prior = pm.sample_prior_predictive(5, random_seed=1)
        idata = pm.sample(10, tune=10, chains=1, step=model.steps(), **QUIET)
        replicated = pm.sample_posterior_predictive(idata, progressbar=False, random_seed=1)
        pm.compute_log_likelihood(idata, progressbar=False)
    assert prior.prior_predictive["choice"].shape == (1, 5, 30)
    assert set(np.unique(replicated.posterior_predictive["choice"])) == set(
        range(len(model.data.alternatives))
    )
    pointwise = idata.log_likelihood["choice"].to_numpy()
    assert pointwise.shape == (1, 10, 30)
    assert (np.isfinite(pointwise) & (pointwise < 1e-5)).all()


@pytest.mark.parametrize("name", ["probit", *slow(*(x for x in MODELS if x != "probit"))])
def test_a_restored_sampling_state_repeats_the_draws(name):
    model = MODELS[name]()
    (step,) = model.steps()

    def run(point, count):
        for _ in range(count):
            point = step.step(point)[0]
        return point

    step.start_chain(np.random.default_rng(0))
    point = run(model.graph.initial_point(0), 12)
    state = step.sampling_state
    first = run(point, 45)  # long enough for tuning to change the step
    for _ in range(2):
        step.sampling_state = state
        for key, value in run(point, 45).items():
            np.testing.assert_array_equal(value, first[key])


@pytest.mark.slow
def test_plain_nuts_finds_the_same_posterior():
    """Under the wide default priors these few choices leave a funnel, which NUTS hardly enters."""
    priors = dict.fromkeys(TWO_STAGE, cz.Prior("Normal", mu=0, sigma=0.7))
    model = paper_probit(panel(), priors=priors, **TWO_STAGE)
    with model.graph:
        nuts = pm.sample(1000, tune=500, chains=2, cores=2, target_accept=0.9, **QUIET).posterior
    ours = quick_fit(model, draws=1000, tune=300, cores=2).idata.posterior
    for name in ("consideration", "utility"):
        oracles.assert_same_distribution(ours[name], nuts[name])


@pytest.mark.parametrize(
    "name", ["probit", *slow("sampled", "screening", "stated and sampled", "households")]
)
def test_one_seed_gives_the_same_draws_on_one_core_or_two(name):
    model = MODELS[name]()
    serial, parallel = (
        quick_fit(model, draws=10, tune=55, cores=n).idata.posterior for n in (1, 2)
    )
    np.testing.assert_array_equal(serial["utility"], parallel["utility"])
    assert not np.array_equal(*serial["utility"])


@pytest.mark.parametrize("name", ["probit", *slow("screening", "sampled", "no purchase")])
def test_fork_and_spawn_give_the_same_draws(name):
    model = MODELS[name]()
    with model.graph:
        fork, spawn = (
            pm.sample(10, tune=10, chains=2, cores=2, step=model.steps(), mp_ctx=method, **QUIET)
            for method in ("fork", "spawn")
        )
    np.testing.assert_allclose(fork.posterior["utility"], spawn.posterior["utility"])
