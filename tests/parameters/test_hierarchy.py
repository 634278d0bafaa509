import numpy as np
import oracles
import pandas as pd
import pymc as pm
import pytest
from panels import assert_recovers, labelled, long_table, panel, paper_probit, quick_fit, scenario
from scipy import special

import choicezoo as cz
from choicezoo.support.graphs import Compiled


def logit(data, **options):
    return cz.MultinomialLogit(data, **{"utility": "price", "heterogeneity": "full"} | options)


def with_income(data):
    return data.assign(income=lambda t: t.household % 3)


@pytest.fixture(scope="module")
def fit():
    table = long_table(12, 6).eval("income = household % 3")
    table["household"] = "id" + table["household"].astype(str)
    model = logit(cz.ChoiceData.from_long(table), demographics="income")
    return quick_fit(model, draws=600, tune=100)


def test_probabilities_use_each_households_row():
    data, own = scenario(3, 2), pd.DataFrame({"price": [1.0, -2.0, 0.5]}, index=[3, 1, 2])
    frame = data.to_frame()
    utility = (frame.price * frame.household.map(own.price)).to_numpy().reshape(-1, 3)
    found = logit(data).probabilities({"utility_household": own})
    np.testing.assert_allclose(found, special.softmax(utility, axis=1))


def test_both_stages_are_drawn_from_one_normal():
    model = paper_probit(
        with_income(scenario(3000, 1)),
        consideration="1 + display",
        utility="price",
        heterogeneity="full",
        demographics="income",
    )
    cov = np.array([[1, 0.3, -0.6], [0.3, 0.5, 0], [-0.6, 0, 2]])
    labels = ["consideration[Intercept]", "consideration[display]", "utility[price]"]
    params = {
        "household_cov": labelled(cov, labels),
        "consideration": 0.5,
        "consideration_demographics": 0,
        "utility_demographics": pd.DataFrame({"price": {"Intercept": -1, "income": 2}}),
    }
    design, reader, names = (
        model._specification.design,
        cz.parameters.params,
        model._specification.names("household"),
    )
    given = reader.read(model._specification.parameters, params, design)
    drawn = reader.Drawer(
        model._specification.parameters, names, given, design, np.random.default_rng(0)
    )(given)
    gaps = np.hstack([drawn[names[0]] - 0.5, drawn[names[1]] + 1 - 2 * design.demographics[:, 1:]])
    oracles.assert_mean(gaps[None], 0)
    oracles.assert_mean((gaps[:, :, None] * gaps[:, None, :])[None], cov)


def test_a_known_household_keeps_its_draws_in_any_data(fit):
    frame = fit.model.data.to_frame().query("household in ['id7', 'id10']").drop(columns="income")
    found = fit.predict(cz.ChoiceData.from_long(frame))
    pd.testing.assert_frame_equal(found, fit.predict().loc[found.index], check_index_type=False)


@pytest.mark.parametrize("first", [0, 9])
def test_a_new_household_is_drawn_from_the_population_and_updated(fit, first):
    """Against quadrature over its coefficient at each draw. It always takes the cheapest."""
    table = long_table(1, 10, seed=3).assign(household="new", income=2)
    table["choice"] = table.index.isin(table.groupby("occasion").price.idxmin())
    price, chosen = table.price.to_numpy().reshape(10, 3), table.choice.to_numpy().reshape(10, 3)
    found = fit.predict(cz.ChoiceData.from_long(table).initialize(first=first), draws=True)

    posterior, z = fit.idata.posterior, np.linspace(-7, 7, 141)
    mean = posterior["utility_demographics"].to_numpy()[..., 0] @ [1, 2]
    beta = mean[..., None] + posterior["utility_sd"].to_numpy() * z
    logs = special.log_softmax(beta[..., None, None] * price, axis=-1)
    weights = special.softmax(
        (logs * chosen)[..., :first, :].sum(axis=(-1, -2)) - z**2 / 2, axis=-1
    )
    expected = np.einsum("cdz,cdzj->cdj", weights, np.exp(logs[..., -1, :]))
    oracles.assert_mean(found.to_numpy()[:, :, -1] - expected, 0)


def test_households_join_to_a_survey(fit):
    table = fit.households()
    assert list(table) == ["utility[price]", "utility[price]_lower", "utility[price]_upper"]
    survey = pd.DataFrame({"respondent": ["id7"]}).join(table, on="respondent")
    draws = fit.idata.posterior["utility_household"].sel(household="id7").to_numpy()
    ends = np.quantile(draws, [0.025, 0.975], method="inverted_cdf")
    np.testing.assert_allclose(survey.iloc[0, 1:].astype(float), [draws.mean(), *ends])


def test_the_mean_is_that_at_average_demographics(fit):
    effects = fit.idata.posterior["utility_demographics"].to_numpy()
    np.testing.assert_allclose(fit.idata.posterior["utility"], effects.sum(axis=2))


@pytest.mark.parametrize("priors", [None, {"household_cov": cz.Prior("LKJCorr", eta=2)}])
def test_covariance_by_stage_has_zeros_between_stages(priors):
    model = paper_probit(
        panel(),
        consideration="1 + display",
        utility="price",
        heterogeneity="by_stage",
        priors=priors,
    )
    fit = quick_fit(model, draws=5, tune=5)
    draws, sd = fit.covariance(draws=True).to_numpy(), fit.idata.posterior["consideration_sd"]
    assert not draws[..., 2, :2].any()
    np.testing.assert_allclose(draws[..., 1, 1], sd[..., 1] ** 2)
    expected = (draws[..., 0, 1] / sd.prod("consideration_term")).mean()
    found = fit.correlation().loc["consideration[Intercept]", "consideration[display]"]
    assert found == pytest.approx(expected) != 0


def test_default_priors_do_not_depend_on_units():
    def draw(factor):
        data = with_income(panel()).assign(
            price=lambda t: factor * t.price, income=lambda t: factor * t.income
        )
        graph = logit(data, utility="price + display", demographics="income").graph
        return Compiled([], graph["utility_household"], random_seed=0)()

    np.testing.assert_allclose(draw(100) * [100, 1], draw(1))


def test_bayesms_prior_ties_the_mean_to_the_covariance():
    """With prices next to 0, the data say nothing, so the posterior is the prior."""
    table = long_table(3, 1, "a").assign(price=[1e-9, 2e-9, 3e-9], choice=[0, 1, 1])
    model = logit(
        cz.ChoiceData.from_long(table, outside="none"), utility="0 + price", priors="bayesm"
    )
    posterior = quick_fit(model, draws=1000, tune=200).idata.posterior
    sd = posterior["utility_sd"].to_numpy()
    oracles.assert_mean((posterior["utility"].to_numpy() / sd) ** 2, 100)
    oracles.assert_mean(sd**-2, 1)


def test_demographic_effects_are_recovered():
    options = {"utility": "price + display", "heterogeneity": "diagonal", "demographics": "income"}
    effects = pd.DataFrame({"price": [-2, 0.7], "display": [1, 0]}, index=["Intercept", "income"])
    params = {"utility_demographics": effects, "utility_sd": {"price": 0.6, "display": 1.2}}
    data = logit(with_income(scenario(300, 10)), **options).simulate(params, random_seed=0)
    truth = {f"utility_demographics[{a}, {b}]": v for (a, b), v in effects.stack().items()}
    truth |= {"utility_sd[price]": 0.6, "utility_sd[display]": 1.2}
    table = assert_recovers(quick_fit(logit(data, **options), draws=150, tune=100), truth)
    assert table.sd.max() < 0.2


def test_a_potential_is_not_ignored():
    model = logit(panel())
    with model.graph:
        pm.Potential("negative", -(model.graph["utility"] ** 2).sum())
    with pytest.raises(ValueError, match="'negative' was added to the graph"):
        model.steps()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"demographics": "income + price"}, "'price' varies within household 1, 2"),
        ({"demographics": "incme"}, "Did you mean 'income'"),
        ({"demographics": "gap"}, "'gap' has a missing value throughout household 2"),
        ({"demographics": "0 + income"}, "keeps its intercept"),
        ({"demographics": "income", "heterogeneity": None}, "Pass heterogeneity='full'"),
        ({"heterogeneity": "ful"}, "Did you mean 'full'"),
        ({"priors": "paper"}, "no set of priors called 'paper'"),
        ({"priors": "bayesm", "heterogeneity": None}, "are for heterogeneity='full'"),
        ({"priors": {"household_cov": cz.Prior("Normal")}}, "must be like cz.Prior.'LKJCorr'"),
        ({"priors": {"household_cov": cz.Prior("InverseWishart", nu=0, scale=1)}}, "`nu` above 0"),
        ({"priors": {"utility_sd": cz.Prior("Normal")}}, "is positive"),
        ({"priors": {"utility_household": cz.Prior("Normal")}}, "drawn from its population"),
    ],
)
def test_bad_options_are_refused(options, message):
    data = with_income(panel()).assign(gap=lambda t: t.income.where(t.household != 2))
    with pytest.raises(ValueError, match=message):
        logit(data, **options)


@pytest.mark.parametrize(
    ("method", "params", "message"),
    [
        ("probabilities", {"utility": 1, "utility_sd": 1}, "no value for 'utility_household'"),
        ("probabilities", {"utility_household": {"price": {1: 0}}}, "no value of .* for '2'"),
        ("simulate", {"utility_sd": 1}, "no value for 'utility'"),
        ("simulate", {"utility": 1, "utility_sd": 1, "household_cov": 4}, "disagrees"),
    ],
)
def test_bad_params_are_refused(method, params, message):
    with pytest.raises(ValueError, match=message):
        getattr(logit(scenario(2)), method)(params)
