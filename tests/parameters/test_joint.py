"""The joint default priors: their densities, and that no brand is special."""

import numpy as np
import oracles
import pytensor.tensor as pt
import pytest
from kernels import with_checked_gradient
from panels import panel, prior_fit
from scipy import stats

import choicezoo as cz
from choicezoo.parameters.joint import Joint, Part
from choicezoo.samplers.density import Density, NaturalValues
from choicezoo.support.graphs import Compiled

HEAVY, NORMAL = np.array([[1, 0.5, 0], [0, 2, 1], [0, 0, 0]]), np.array([[0], [0], [3.0]])
JOINT = Joint.of("xyz", np.array([0, 0, 1.0]), [Part(HEAVY, 4), Part(NORMAL)], np.arange(3) < 2)


def test_a_joint_priors_density_is_that_of_its_parts():
    value = np.array([0.3, -4, 2])
    heavy = stats.multivariate_t(shape=0.49 * (HEAVY @ HEAVY.T)[:2, :2], df=4)
    expected = heavy.logpdf(value[:2]) + stats.norm(1, 3).logpdf(value[2])
    logp = Compiled([x := pt.vector()], JOINT.logp(x, 0.7))
    assert logp(value) == pytest.approx(expected)
    with_checked_gradient(lambda x: JOINT.logp(x[1:], x[0]), np.r_[0.7, value], 1e-6)
    alone = Compiled([x], JOINT.only(["y"]).logp(x))(value[1:2])
    assert alone == pytest.approx(stats.t(4, scale=5**0.5).logpdf(value[1]))


def test_a_joint_priors_draws_follow_its_density():
    draw = Compiled([], JOINT.draw(0.7), random_seed=0)
    draws = np.array([draw().copy() for _ in range(4000)])
    quartiles = [*(0.7 * np.linalg.norm(HEAVY[:2], axis=1) * stats.t(4).ppf(0.9)), 1 + 3 * 1.2816]
    oracles.assert_frequencies(np.full(3, 0.9), draws < quartiles)


BRANDS = ["a", "b", "c"]


def rebased(values, terms):
    """A model's values with base a, as those of the same model with base c."""
    change = np.eye(len(values["utility"]))
    for first in range(0, 2 * len(terms), 2):  # (b − a, c − a) becomes (a − c, b − c)
        change[first : first + 2, first : first + 2] = [[0, -1], [1, -1]]
    result = {}
    if "error_sd" in values:
        change = change / values["error_sd"][2]
        result["error_sd_free"] = values["error_sd"][:2] / values["error_sd"][2]
    result["utility"] = change @ values["utility"]
    if "household_cov" in values:
        chol = np.linalg.cholesky(change @ values["household_cov"] @ change.T)
        np.fill_diagonal(chol, np.log(chol.diagonal()))
        result["household_cov_packed"] = chol[np.tril_indices(len(chol))]
        result["utility_household"] = values["utility_household"] @ change.T
    if "utility_slopes" in values:
        result["utility_slopes"] = values["utility_slopes"] @ change.T
    return values | result


@pytest.mark.parametrize(
    ("kind", "terms", "options"),
    [
        (cz.MultinomialLogit, ["alternative", "alternative:year"], {}),
        (cz.MultinomialProbit, ["alternative"], {"heteroskedastic": True}),
        (cz.MultinomialLogit, ["alternative"], {"heterogeneity": "full", "demographics": "year"}),
        (cz.MultinomialLogit, ["alternative", "alternative:year"], {"heterogeneity": "full"}),
        (cz.MultinomialProbit, ["alternative"], {"heteroskedastic": True, "heterogeneity": "full"}),
        (cz.ConsiderationProbit, ["alternative"], {"consideration": "alternative"}),
    ],
)
def test_another_base_gives_the_same_posterior(kind, terms, options):
    """The two densities differ by just the Jacobian of the change of base."""
    data = panel(3, 4, BRANDS).assign(year=lambda t: 2000 + t.household**2)
    utility = " + ".join([*terms, "price"])
    first, second = (kind(data, utility=utility, base=x, **options).graph for x in "ac")
    densities = Density(first), Density(second)
    natural = NaturalValues(first), NaturalValues(second)

    def changed(x):
        values = rebased(natural[0].from_point(densities[0].point(x)), terms)
        return densities[1].vector(natural[1].to_point(values))

    rng = np.random.default_rng(0)
    for _ in range(2):
        x = densities[0].initial + rng.normal(
            0, 1e-4 if len(terms) > 1 else 0.3, len(densities[0].initial)
        )
        jacobian = [(changed(x + h) - changed(x - h)) / 2e-7 for h in 1e-7 * np.eye(len(x))]
        other = densities[1](changed(x))[0] + np.linalg.slogdet(jacobian)[1]
        assert other == pytest.approx(densities[0](x)[0], abs=1e-3)


def test_the_default_prior_treats_many_brands_alike():
    data = panel(8, 6, "abcdefghijklmnopqr")
    model = cz.MultinomialLogit(data, utility="alternative")
    constants = np.insert(prior_fit(model, 2000).idata["posterior"]["utility"].values[0], 0, 0, 1)
    assert "nu=2" in repr(model)
    oracles.assert_frequencies(np.full(18, 1 / 18), constants == constants.max(axis=1)[:, None])
