"""Published sets of priors. Unlike the defaults, they depend on the data's units."""

from typing import Any

from choicezoo.models.hierarchy import TiedMean
from choicezoo.models.priors import Prior


def gilbride_allenby(parameters: dict[str, Any]) -> dict[str, Prior]:
    """``priors="paper"``: those of the paper's appendix."""
    nu = len(parameters["utility"].labels) + 8
    priors = {
        "utility": Prior("Normal", mu=0, sigma=10),
        "household_cov": Prior("InverseWishart", nu=nu, scale=nu),
    }
    if "cutoff_share" in parameters:
        priors["cutoff_share"] = Prior("Dirichlet", a=6)
    if "cutoff_mean" in parameters:
        priors["cutoff_mean"] = Prior("Normal", mu=0, sigma=10)
        # The paper's IG(10, 0.1) gives the scale of the precision's gamma.
        priors["cutoff_variance"] = Prior("InverseGamma", alpha=10, beta=10)
    return priors


def bayesm(parameters: dict[str, Any]) -> dict[str, Prior]:
    """``priors="bayesm"``: the defaults of ``rhierMnlRwMixture``, with one component."""
    parameters["utility"] = TiedMean(parameters["utility"])
    nu = len(parameters["utility"].labels) + 3
    priors = {"household_cov": Prior("InverseWishart", nu=nu, scale=nu)}
    if "utility_demographics" in parameters:
        priors["utility_demographics"] = Prior("Normal", mu=0, sigma=10)
    return priors
