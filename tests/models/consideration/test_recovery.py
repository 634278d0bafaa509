"""Known parameters come back from simulated data."""

import numpy as np
import pytest
from panels import assert_recovers, labelled, long_table, paper_probit, quick_fit, scenario

import choicezoo as cz


def flatten(params):
    return {f"{name}[{k}]": v for name, values in params.items() for k, v in values.items()}


def constants(labels, values):
    return {f"alternative[{label}]": value for label, value in zip(labels, values, strict=True)}


@pytest.mark.slow
@pytest.mark.parametrize("households", [41, 135])
def test_table_a1_of_van_nierop_et_al_is_recovered(households):
    """The paper's values, on cracker's prices and displays.

    41 households make 953 purchases, about the paper's 950. From so few choices alone, the
    constants of a small brand are hardly identified.
    """
    cracker = cz.datasets.cracker().initialize(first=1)
    data = cracker.split(households=list(cracker.households[:households]))[1]
    truth = {
        "consideration": constants(data.alternatives, [-1.3, -1.5, -0.6, -0.8])
        | {"display": 0.5, "previous()": 1.5},
        "utility": constants(data.alternatives[:3], [-0.3, -0.5, 2.0]) | {"price": -7.0},
    }
    options = {
        "consideration": "alternative + display + previous()",
        "utility": "alternative + price",
        "base": "private",
    }
    simulated = paper_probit(data, **options).simulate(truth, random_seed=0)
    fit = quick_fit(paper_probit(simulated, **options), draws=500, tune=300, cores=2)
    table = assert_recovers(fit, flatten(truth))
    assert table.sd["consideration[display]"] < 0.2  # the prior's is 2


@pytest.mark.slow
def test_known_sigma_and_omega_are_recovered():
    corr = np.array([[1, 0.6, -0.4], [0.6, 1, 0], [-0.4, 0, 1]])
    # Few prices make the likelihood cheap. But with one size of price gap, choices alone cannot
    # tell a weak response to price from a strong one within smaller sets.
    data = scenario(600, 10).assign(
        price=lambda t: np.select([t.price < 1.17, t.price < 1.83], [1, 1.3], 2.2),
    )
    truth = {
        "consideration": constants("abc", [-0.3, 0, 0.2]) | {"display": 0.8},
        "utility": {"price": -1.5},
        "error_sd": {"b": 0.5, "c": 1.8},
    }
    options = {"consideration": "alternative + display", "utility": "price"}
    options |= {"correlated": True, "heteroskedastic": True}
    params = truth | {"consideration_corr": labelled(corr, "abc")}
    simulated = paper_probit(data, **options).simulate(params, random_seed=0)
    model = paper_probit(simulated, **options)
    truth["consideration_corr"] = {"a, b": 0.6, "a, c": -0.4, "b, c": 0}
    table = assert_recovers(quick_fit(model, draws=300, tune=200, cores=2), flatten(truth))
    assert table.sd.filter(like="corr").max() < 0.3  # the prior's is 0.41


@pytest.mark.slow
def test_twenty_correlated_brands_with_half_the_sets_stated():
    labels = [f"b{j:02}" for j in range(20)]
    corr = 0.5 * np.eye(20) + 0.5 * np.kron(np.eye(4), np.ones((5, 5)))
    table = long_table(200, 10, labels).assign(seen=lambda t: np.where(t.occasion % 2, 1, np.nan))
    options = {"consideration": "1 + display", "utility": "price", "correlated": True}
    truth = {"consideration": {"Intercept": -1, "display": 0.6}, "utility": {"price": -2}}
    model = paper_probit(cz.ChoiceData.from_long(table, considered="seen"), **options)
    data = model.simulate(truth | {"consideration_corr": labelled(corr, labels)}, random_seed=0)
    fit = quick_fit(paper_probit(data, **options), draws=150, tune=50, cores=2)
    assert_recovers(fit, flatten(truth))
    drawn = fit.idata.posterior["consideration_corr"].to_numpy()
    pairs = np.tril_indices(20, -1)
    distance = (drawn.mean(axis=(0, 1)) - corr)[pairs] / drawn.std(axis=(0, 1))[pairs]
    assert np.sqrt((distance**2).mean()) < 1.3
    assert drawn.std(axis=(0, 1)).max() < 0.08
