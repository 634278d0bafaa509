import numpy as np
import oracles
import pandas as pd
import pymc as pm
import pytest
from panels import long_table, panel, quick_fit
from scipy import special

import choicezoo as cz
from choicezoo.samplers.density import Density
from choicezoo.support.graphs import Compiled

PRICE, SHARE = np.array([-2.5, 1.0]), np.array([0.65, 0.35])
PARAMS = {"utility": {"price": PRICE, "display": 0.7}, "segment_share": SHARE}


def latent_class(data, segments=2, **options):
    return cz.MultinomialLogit(
        data, utility="price + display", segments=segments, shared="display", **options
    )


def within(data, utility):
    """(S, H, T, J): each segment's logit probabilities on all of a balanced panel."""
    table = data.to_frame()
    x = table[["price", "display"]].to_numpy().reshape(len(data.households), -1, 3, 2)
    chosen = table["choice"].to_numpy().reshape(x.shape[:3])
    return special.softmax(np.moveaxis(x @ np.transpose(utility), 3, 0), axis=3), chosen


@pytest.fixture(scope="module")
def data():
    return latent_class(panel(60, 8)).simulate(PARAMS, random_seed=0)


@pytest.fixture(scope="module")
def fit(data):
    return quick_fit(latent_class(data.split(last=3)[0]), draws=20)


def test_the_likelihood_is_equation_4_and_has_its_gradient(data):
    model, (each, chosen) = latent_class(data), within(data, [[-2.5, 0.7], [1, 0.7]])
    expected = np.log(SHARE @ (each * chosen).sum(axis=3).prod(axis=2)).sum()
    density = Density(model.graph, model.graph.observedlogp)
    x = np.array([*PRICE, 0.7, np.log(SHARE[0] / SHARE[1]) / 2])
    assert density(x)[0] == pytest.approx(expected)
    np.testing.assert_allclose(density(x)[1], oracles.gradient(lambda x: density(x)[0], x), 1e-5)
    average = np.tensordot(SHARE, each, 1).reshape(-1, 3)
    np.testing.assert_allclose(model.probabilities(PARAMS), average)


def test_simulated_households_stay_in_one_segment():
    table = long_table(400, 6).assign(price=np.tile([0, 1, 2], 2400))
    model = latent_class(cz.ChoiceData.from_long(table))
    params = PARAMS | {"utility": {"price": [-30, 30], "display": 0}}
    frame = model.simulate(params, random_seed=0).to_frame().query("choice == 1")
    cheap = (frame["alternative"] == "a").to_numpy().reshape(400, 6)
    graph = pm.do(model.graph, {"utility_free": np.array([-30.0, 30, 0]), "segment_share": SHARE})
    drawn = Compiled([], graph["choice"], random_seed=0)().reshape(400, 6) == 0
    for each in (cheap, drawn):
        assert (each == each[:, :1]).all()
        oracles.assert_frequencies(SHARE[:1], each[:, :1])


def by_hand(fit, data):
    """Forecasts from earlier choices, and memberships from all, averaged over the draws."""
    posterior, forecasts, members = fit.idata.posterior, [], []
    for at in np.ndindex(2, 20):
        each, chosen = within(data, posterior["utility"].to_numpy()[at])
        terms = (each * chosen).sum(axis=3)
        after = posterior["segment_share"].to_numpy()[at][:, None, None] * terms.cumprod(axis=2)
        before = after / terms
        forecasts.append((before[..., None] * each).sum(axis=0) / before.sum(axis=0)[..., None])
        members.append((after / after.sum(axis=0))[:, :, -1].T)
    return np.mean(forecasts, axis=0), np.mean(members, axis=0)


def test_predictions_weigh_segments_by_earlier_choices_only(fit, data):
    (forecasts, members), test = by_hand(fit, data), data.split(last=3)[1]
    np.testing.assert_allclose(fit.predict(), forecasts[:, :5].reshape(-1, 3))
    np.testing.assert_allclose(fit.predict(test), forecasts[:, 5:].reshape(-1, 3))
    np.testing.assert_allclose(fit.segments(test), members)
    alone = cz.ChoiceData.from_long(test.to_frame(history=False))
    np.testing.assert_allclose(fit.predict(alone), fit.predict(test))


def test_new_households_learn_from_their_initialization_occasions(fit, data):
    table = data.to_frame().assign(household=lambda frame: frame.household + 100)
    new = cz.ChoiceData.from_long(table).initialize(first=2)
    np.testing.assert_allclose(fit.predict(new), by_hand(fit, data)[0][:, 2:].reshape(-1, 3))


def test_new_prices_do_not_rewrite_what_was_learnt(fit):
    dearer = fit.model.data.assign(price=lambda frame: 3 * frame.price)
    np.testing.assert_allclose(fit.segments(dearer), fit.segments())


def test_shares_by_segment(fit):
    draws, posterior = fit.shares_by_segment(draws=True), fit.idata.posterior
    each, _ = within(fit.model.data, posterior["utility"][0, 0].to_numpy())
    members = fit.segments(draws=True)[0, 0].to_numpy()
    expected = np.einsum("hs,shj->js", members, each.mean(axis=2)) / members.sum(axis=0)
    np.testing.assert_allclose(draws[0, 0], expected)
    assert fit.shares_by_segment().columns.tolist() == [1, 2]


@pytest.mark.slow
def test_chains_that_start_with_opposite_labels_agree_on_the_exact_posterior(data):
    model = cz.MultinomialLogit(data, utility="price", segments=2)
    starts = [{"utility_free": PRICE[::s], "segment_share": SHARE[::s]} for s in (1, -1)]
    with model.graph:
        idata = pm.sample(
            900,
            tune=100,
            chains=2,
            cores=1,
            step=model.steps(),
            initvals=starts,
            random_seed=0,
            progressbar=False,
            compute_convergence_checks=False,
        )
    assert model._fit_class(model, idata).summary()["r_hat"].max() <= 1.01

    grids = np.linspace(-4, -1, 61), np.linspace(0, 2.2, 61)
    sequences = []
    for grid in grids:
        each, chosen = within(data, np.outer(grid, [1, 0]))
        sequences.append((each * chosen).sum(axis=3).prod(axis=2))
    first, second, share = np.meshgrid(*grids, np.linspace(0.3, 0.95, 41), indexing="ij")
    mixed = (
        share[..., None] * sequences[0][:, None, None]
        + (1 - share[..., None]) * sequences[1][:, None]
    )
    (sigma,) = model._specification.parameters["utility"].inner.joint.widths
    log_prior = np.log(share * (1 - share)) - (first**2 + second**2) / (2 * sigma**2)
    weights = special.softmax(np.log(mixed).sum(axis=3) + log_prior)
    draws = np.dstack(
        [idata.posterior["utility"][..., 0], idata.posterior["segment_share"][..., 0]]
    )
    for power in (1, 2):
        oracles.assert_mean(
            draws**power, [(weights * x**power).sum() for x in (first, second, share)]
        )


@pytest.mark.slow
@pytest.mark.thorough
def test_spare_segments_give_a_warning_and_keep_the_posterior():
    """The segments overlap, so this also tests the border between labellings."""
    one = cz.MultinomialLogit(panel(30, 5), utility="price")
    prior = {"utility": cz.Prior("Normal", mu=0, sigma=1.5)}
    data = one.simulate({"utility": -1}, random_seed=0)
    model = cz.MultinomialLogit(data, utility="price", segments=3, priors=prior)
    with pytest.warns(cz.ConvergenceWarning, match="segments=2"):
        posterior = model.fit(
            draws=1000, chains=2, cores=1, random_seed=0, progressbar=False
        ).idata.posterior

    rng = np.random.default_rng(0)
    slopes, shares = rng.normal(0, 1.5, (20_000, 3)), rng.dirichlet([2, 2, 2], 20_000)
    each, chosen = within(data, np.outer(slopes, [1, 0]))
    sequences = (each * chosen).sum(axis=3).prod(axis=2).reshape(-1, 3, 30)
    weights = special.softmax(np.log((shares[..., None] * sequences).sum(axis=1)).sum(axis=1))

    def symmetric(slopes, shares):
        return np.stack(
            [slopes.min(-1), slopes.max(-1), shares.max(-1), (slopes * shares).sum(-1)], -1
        )

    mean = weights @ (values := symmetric(slopes, shares))
    draws = symmetric(posterior["utility"].values[..., 0], posterior["segment_share"].values)
    oracles.assert_mean(draws, mean, np.sqrt(weights**2 @ (values - mean) ** 2))


def test_params_take_tables_and_lists(data):
    model = latent_class(data)
    table = pd.DataFrame({"price": PRICE, "display": 0.7}, index=[1, 2])
    for value in (table, table.T, table.reset_index(drop=True), table.to_dict("records")):
        found = model.probabilities(PARAMS | {"utility": value})
        np.testing.assert_array_equal(found, model.probabilities(PARAMS))
    with pytest.raises(ValueError, match="'display' is in `shared`"):
        model.probabilities(PARAMS | {"utility": table.assign(display=[0, 1])})
    with pytest.raises(ValueError, match="sum to 1"):
        model.probabilities(PARAMS | {"segment_share": [0.5, 0.6]})


@pytest.mark.parametrize(
    ("options", "cure"),
    [
        ({"shared": "prize"}, "drop it from `shared`. Did you mean 'price'"),
        ({"shared": "display + price"}, "could not differ"),
        ({"segments": 0}, "1 or more"),
        ({"heterogeneity": "full"}, "only one"),
        ({"priors": {"segment_share": cz.Prior("Dirichlet", a=[1, 2])}}, "one positive"),
    ],
)
def test_bad_input(options, cure):
    with pytest.raises(ValueError, match=cure):
        cz.MultinomialLogit(panel(), utility="price + display", **{"segments": 2} | options)
