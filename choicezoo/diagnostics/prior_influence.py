"""Findings on a posterior's shape: its modes, and the parts of it that are only the prior.

To judge a parameter, its own prior alone is squared, by weighting the draws (Kallioinen, Paananen,
Bürkner and Vehtari, 2024). An end of its interval that then moves is one that the prior set. That
is done on the scale where the prior is N(0, 1), so that no transformation changes the answer.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from choicezoo.core.specification import Specification
from choicezoo.parameters.draws import as_rows, by_size
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import count_draws
from choicezoo.support.messages import listing

_PRIOR_DRAWS = 2000
_LEAST_DRAWS = 200
_KNOTS = np.linspace(-2.5, 2.5, 11)  # normal scores at which the prior's quantiles are taken
_ENDS = {"lower": 0.025, "upper": 0.975}
# How far an end may move inward, in the prior's standard deviations. A flat likelihood gives 0.57.
_MOVED = 0.25


def mode_of_draws(fit: Posterior) -> np.ndarray:
    """Each draw's mode, chain by chain, numbered from 1 by their weight.

    The sampler notes the peak nearest to each draw. Those on one ridge count as one mode.
    """
    if "mode" not in (stats := fit.stats):
        return np.ones(count_draws(fit.draws), int)
    peak = stats["mode"].values.ravel()
    groups = as_rows(fit.model.estimated(fit.draws)).groupby(peak)
    sizes, means, variances = groups.size(), groups.mean(), pd.DataFrame(groups.var()).fillna(0)
    kept: list[int] = []
    numbers = {}
    for k in sizes.sort_values(ascending=False).index:
        gaps = abs(means.loc[kept] - means.loc[k]) / (variances.loc[kept] + variances.loc[k]) ** 0.5
        gap = gaps.max(axis=1).fillna(0).to_numpy()
        if not kept or (gap.min() > 3 and sizes[k] > 2):
            kept.append(k)
        numbers[k] = len(kept) if k in kept else 1 + int(gap.argmin())
    return pd.Series(peak).map(numbers).to_numpy()


def modes(fit: Posterior) -> Iterator[str]:
    if (mode := mode_of_draws(fit)).max() == 1:
        return
    groups = as_rows(fit.model.estimated(fit.draws)).groupby(mode)
    shares, means, variances = groups.size() / len(mode), groups.mean(), groups.var()
    gaps = abs(means - means.loc[1]) / (variances + variances.loc[1]) ** 0.5
    parts = [
        f"mode {k}, with {shares[k]:.1%} of the draws, has {name} near {means[name][k]:.3g}, "
        f"against {means[name][1]:.3g}"
        for k in shares.index[1:]
        for name in [gaps.loc[k].idxmax()]
    ]
    yield (
        f"The posterior has {len(shares)} modes. The main one holds {shares[1]:.1%}, and "
        f"{'; '.join(parts)}. Means and intervals blend them, and their weights depend on the "
        "priors. See each with `fit.summary(by_mode=True)`."
    )


def bounded_by_prior(fit: Posterior) -> pd.DataFrame:
    """For each row of the summary, whether the prior sets its ``lower`` and its ``upper`` end.

    With too few draws to tell, or a prior that cannot be drawn from, none is marked.
    """
    after = as_rows(fit.model.estimated(fit.draws))
    marks = pd.DataFrame(False, after.columns, list(_ENDS))
    if len(after) < _LEAST_DRAWS or (before := _prior_rows(fit.model)) is None:
        return marks
    for name in after:
        scores = _scores(after[name], before[name])
        weights = special.softmax(-(scores**2) / 2)
        now, then = (
            np.quantile(scores, [*_ENDS.values()], weights=each, method="inverted_cdf")
            for each in (None, weights)
        )
        marks.loc[name] = (then - now) * [1, -1] > _MOVED
    return marks


def findings(fit: Posterior) -> Iterator[str]:
    if count_draws(fit.draws) >= _LEAST_DRAWS and _prior_rows(fit.model) is None:
        yield "A prior cannot be drawn from, so the priors' influence was not checked."
    marks = bounded_by_prior(fit)
    if (both := marks.all(axis=1)).any():
        yield (
            f"Only the prior bounds {listing(marks.index[both], both.sum())}: the data hardly "
            "inform these, so they are no finding."
        )
    for side, other in (("upper", "lower"), ("lower", "upper")):
        if len(names := marks.index[marks[side] & ~both]):
            yield (
                f"Only the prior bounds the {side} end of {listing(names, len(names))}. That end "
                f"and the mean will change with the prior, so report the {other} end."
            )


def _prior_rows(model: Specification) -> pd.DataFrame | None:
    if "prior_rows" not in model.known:
        rng = np.random.default_rng(0)
        try:
            prior = model.prior_draws(_PRIOR_DRAWS, rng, model.names("household"))
            model.known["prior_rows"] = as_rows(model.estimated(by_size(prior)))
        except NotImplementedError:
            model.known["prior_rows"] = None
    return model.known["prior_rows"]


def _scores(values: pd.Series, prior: pd.Series) -> np.ndarray:
    """Normal scores under the prior: straight between the knots, and beyond them."""
    quantiles = np.quantile(prior, special.ndtr(_KNOTS))
    k = np.clip(np.searchsorted(quantiles, values) - 1, 0, len(_KNOTS) - 2)
    slopes = np.diff(_KNOTS) / np.maximum(np.diff(quantiles), 1e-300)
    return _KNOTS[k] + slopes[k] * (values.to_numpy() - quantiles[k])
