"""Findings on a posterior's shape: its modes, and the parts of it that are only the prior."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from choicezoo.parameters.draws import as_rows, by_size
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import count_draws
from choicezoo.support.messages import listing

_PRIOR_DRAWS = 4000
_LEAST_DRAWS = 400
_KNOTS = np.linspace(-2.5, 2.5, 11)  # normal scores at which the prior's quantiles are taken
_BINS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])  # quantiles of the posterior
_WIDE = 0.7  # a posterior's spread over its prior's
# The likelihood in an outer bin over its highest. For a normal under a flat prior it is 0.2.
_FLAT = 0.7


def modes(fit: Posterior) -> Iterator[str]:
    """The sampler notes the mode nearest to each draw. Those on one ridge count as one."""
    if "mode" not in (stats := fit.stats):
        return
    groups = as_rows(fit.model.estimated(fit.draws)).groupby(stats["mode"].values.ravel())
    shares = groups.size().sort_values(ascending=False) / stats["mode"].size
    means = groups.mean()
    variances = groups.var().fillna(0)
    main = shares.index[0]
    gaps = abs(means - means.loc[main]) / np.sqrt(variances + variances.loc[main])
    rivals = [k for k in shares.index[1:] if gaps.loc[k].max() > 3 and groups.size()[k] > 2]
    if not rivals:
        return
    parts = [
        f"one with {shares[k]:.1%} of the draws has {name} near {means[name][k]:.3g}, against "
        f"{means[name][main]:.3g}"
        for k in rivals
        for name in [gaps.loc[k].idxmax()]
    ]
    yield (
        f"The posterior has {len(rivals) + 1} modes. The main one holds "
        f"{1 - shares[rivals].sum():.1%}, and {'; '.join(parts)}. Means and intervals blend them, "
        "and their weights depend on the priors. Plot the draws, and try other priors."
    )


def from_prior(fit: Posterior) -> Iterator[str]:
    """Compares each parameter's posterior with its prior, on a scale where that is N(0, 1)."""
    model = fit.model
    rng = np.random.default_rng(0)
    if count_draws(fit.draws) < _LEAST_DRAWS:
        return
    try:
        prior = model.prior_draws(_PRIOR_DRAWS, rng, model.names("household"))
    except NotImplementedError:
        yield "A prior cannot be drawn from, so the priors' influence was not checked."
        return
    before, after = (as_rows(model.estimated(x)) for x in (by_size(prior), fit.draws))
    scores = pd.DataFrame({name: _scores(after[name], before[name]) for name in after})
    is_weak = (scores.std() > _WIDE) & (scores.mean().abs() < 1)
    if is_weak.any():
        yield (
            f"The data hardly inform {listing(scores.columns[is_weak], is_weak.sum())}: the "
            "posterior is about as wide as the prior. Do not report that as a finding. Simplify "
            "the model, or choose the prior with care."
        )
    edges = scores.loc[:, ~is_weak].quantile(_BINS).to_numpy()
    log_density = np.log(np.diff(_BINS)[:, None] / np.maximum(np.diff(edges, axis=0), 1e-300))
    log_likelihood = log_density + ((edges[1:] + edges[:-1]) / 2) ** 2 / 2
    is_flat = log_likelihood > log_likelihood.max(axis=0) + np.log(_FLAT)
    for side, row in (("upper", -1), ("lower", 0)):
        if len(names := scores.columns[~is_weak][is_flat[row]]):
            yield (
                f"The {side} tail of {listing(names, len(names))} comes from the prior: the "
                f"likelihood hardly falls there. The mean and the {side} end of the interval will "
                "change with the prior, so report the other end, or try a wider prior."
            )


def _scores(values: pd.Series, prior: pd.Series) -> np.ndarray:
    """Normal scores under the prior: straight between the knots, and beyond them."""
    quantiles = np.quantile(prior, special.ndtr(_KNOTS))
    k = np.clip(np.searchsorted(quantiles, values) - 1, 0, len(_KNOTS) - 2)
    slopes = np.diff(_KNOTS) / np.maximum(np.diff(quantiles), 1e-300)
    return _KNOTS[k] + slopes[k] * (values.to_numpy() - quantiles[k])
