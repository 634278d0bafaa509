"""Published sets of priors. Unlike the defaults, they depend on the data's units."""

from typing import Any

import numpy as np

from choicezoo.parameters.priors import Prior


def gilbride_allenby(parameters: dict[str, Any]) -> dict[str, Prior]:
    """``priors="paper"``: those of the paper's appendix."""
    _need_households("paper", parameters)
    nu = len(parameters["household_cov"].labels) + 8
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


def chib(parameters: dict[str, Any]) -> dict[str, Prior]:
    """``priors="paper"``: equations A11 to A13 of Chib, Seetharaman and Strijnev (2004)."""
    normal = Prior("Normal", mu=0, sigma=10**0.5)
    priors = {"incidence": normal, "utility": normal}
    if "inclusive_value" in parameters["incidence"].aliases:
        priors["inclusive_value"] = normal
    if "household_cov" in parameters:
        nu = len(parameters["household_cov"].labels) + 4
        priors["household_cov"] = Prior("InverseWishart", nu=nu, scale=1)
    if "error_sd" in parameters:
        priors["error_variance"] = Prior("TruncatedNormal", mu=1, sigma=1, lower=0)
    if "incidence_cov" in parameters:
        priors["incidence_cov"] = Prior("Normal", mu=0, sigma=1)
    return priors


def _need_households(name: str, parameters: dict[str, Any]) -> None:
    if "household_cov" not in parameters:
        raise ValueError(f"priors={name!r} are for heterogeneity='full'. Pass that too.")


def bayesm(parameters: dict[str, Any]) -> dict[str, Prior]:
    """``priors="bayesm"``: the defaults of ``rhierMnlRwMixture``."""
    _need_households("bayesm", parameters)
    mean = parameters["utility"]
    is_signed = mean.stage.varying_link.is_signed
    if is_signed.any():  # its defaults under ``SignRes``
        mean.tie, mean.tied_to = 0.1, 2.0 * is_signed
        nu = len(is_signed) + 15
        scale = nu * np.where(is_signed, 0.2, 1)
    else:
        mean.tie = 0.01
        nu = len(is_signed) + 3
        scale = np.full(len(is_signed), nu)
    priors = {"household_cov": Prior("InverseWishart", nu=nu, scale=scale)}
    if "utility_demographics" in parameters:
        priors["utility_demographics"] = Prior("Normal", mu=0, sigma=10)
    if "component_share" in parameters:
        priors["component_share"] = Prior("Dirichlet", a=5)
    return priors
