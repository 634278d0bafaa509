"""Leave-one-out by Pareto-smoothed importance sampling: Vehtari, Gelman and Gabry (2017).

Where the weights fail, that occasion is really left out, and its part of the model drawn again.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from scipy import special

from choicezoo.core.specification import Specification
from choicezoo.diagnostics import pareto, refits
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import Predictor, count_draws, thin
from choicezoo.support.messages import warn
from choicezoo.support.threads import in_threads

SEES_AHEAD = (
    "A term of this model is computed from all of a household's visits, so a choice that is left "
    "out would still help to predict itself. Fit again, or hold out households."
)
OUT_OF_REACH = (
    "There are too many sets or cutoffs to sum out of an occasion's term, and LOO given the drawn "
    "ones would flatter the model."
)
# many occasions get fewer draws
_DRAWS = (1000, 4000)
_CELLS = 50_000_000
_CHUNK = 64  # occasions
_LEAST_DRAWS = 30
_GOOD_K = 0.7
_ROUNDS = 50  # of the bridge's fixed point
_REFIT_DRAWS = 400  # A fit with fewer is too short for its Pareto k to be worth a refit.


class Elpd(NamedTuple):
    """A model's predictive log probabilities."""

    values: np.ndarray
    parameters: float = np.nan  # the effective number
    pareto_k: np.ndarray | None = None
    good_k: float = _GOOD_K
    is_refitted: np.ndarray | bool = False

    @property
    def doubtful(self) -> int:
        """How many of them cannot be trusted."""
        if self.pareto_k is None:
            return 0
        return int(((self.pareto_k > self.good_k) & ~np.asarray(self.is_refitted)).sum())


def sees_ahead(model: Specification) -> bool:
    return any(term.sees_ahead for term in model.terms.panel_terms)


def log_terms(model: Specification, draws: xr.Dataset) -> Iterator[np.ndarray] | None:
    """``Observed.log_terms`` at each draw. None if discrete values cannot be summed out of them."""
    if model.plan.left_out:
        return model.plan.left_out(model, draws)
    if model.plan.is_simulated:
        return None
    observed = model.equations.observed
    return Predictor(model, model.design, lambda x: pt.stack(x.log_terms()), observed).each(draws)


def leave_one_out(fit: Posterior) -> Elpd | None:
    """Each draw is weighted as if the occasion had not been fitted, and scores its choice."""
    model = fit.model
    N = len(fit.model.design.choice)
    if sees_ahead(model):
        raise ValueError(f"{SEES_AHEAD} See `cz.cross_validate`.")
    most = min(int(np.clip(_CELLS // N, *_DRAWS)), 10 * (model.plan.prediction_draws or _CELLS))
    posterior = thin(fit.draws, most)
    if (count := count_draws(posterior)) < _LEAST_DRAWS:
        raise ValueError(f"LOO needs {_LEAST_DRAWS} draws or more. Fit again with more `draws`.")
    if (draws := log_terms(model, posterior)) is None:
        return None

    for s, each in enumerate(draws):
        if s == 0:
            terms = np.empty((count, *each.shape), np.float32)
        terms[s] = each

    chunks = (terms[:, :, start : start + _CHUNK] for start in range(0, N, _CHUNK))
    values, within, pareto_k = np.hstack([*in_threads(_score, chunks)])
    good_k = min(1 - 1 / np.log10(count), _GOOD_K)
    failed = np.flatnonzero((pareto_k > good_k) & (count >= _REFIT_DRAWS))
    for rows, groups, again in refits.without(fit, failed, _REFIT_DRAWS):
        others = np.array([each[:, rows] for each in log_terms(model, again) or ()])
        values[rows] = _bridged(terms[:, :, rows], others, groups)
    is_refitted = np.isin(np.arange(N), failed)
    return Elpd(values, (within - values).sum(), pareto_k, good_k, is_refitted)


def _bridged(fitted: np.ndarray, left_out: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The log probabilities (n,) of choices that were left out, from the terms of both samples.

    The two posteriors differ by the likelihood of each group of occasions, so their draws can be
    pooled (Meng and Wong, 1996). Draws without an unlikely choice seldom give it its due, and those
    with it do.
    """
    terms = np.concatenate([fitted, left_out], dtype=float).clip(-700)
    together = terms[:, 0] @ (groups[:, None] == groups)
    odds = np.log(len(fitted) / len(left_out))
    level = np.median(together, axis=0)
    for _ in range(_ROUNDS):
        log_weights = special.log_softmax(-np.logaddexp(0, together - level + odds), axis=0)
        level = special.logsumexp(log_weights + together, axis=0)
    return special.logsumexp(log_weights + terms[:, -1], axis=0)


def _score(terms: np.ndarray) -> np.ndarray:
    """(3, N): each choice's log probability left out, that within the sample, and Pareto k."""
    fitted, scored = (terms[:, k].T.astype(float, order="C") for k in (0, -1))
    log_weights, pareto_k = pareto.smooth(-np.maximum(fitted, -700))
    left_out = _log_total(log_weights + scored) - _log_total(log_weights)
    return np.array([left_out, _log_total(scored) - np.log(len(terms)), pareto_k])


def _log_total(logs: np.ndarray) -> np.ndarray:
    """Each row's log of summed exponentials, at a fifth of the cost of SciPy's."""
    peak = np.maximum(logs.max(axis=1), -1e300)
    with np.errstate(divide="ignore"):
        return peak + np.log(np.exp(logs - peak[:, None]).sum(axis=1))


def warn_of_weights(results: Mapping[str, Elpd]) -> list[str]:
    """Returns the warning, if there was one."""
    faults = [
        f"above {each.good_k:.2g} on {each.doubtful:,} of {len(each.values):,} occasions in {name}"
        for name, each in results.items()
        if each.doubtful
    ]
    if not faults:
        return []
    note = (
        f"Pareto k is {', and '.join(faults)}. LOO is unreliable there, and usually too high. "
        f"With {_REFIT_DRAWS} draws or more, those occasions are refitted. Fit with more `draws`."
    )
    warn(note)
    return [note]
