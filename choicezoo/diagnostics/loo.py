"""Leave-one-out by Pareto-smoothed importance sampling: Vehtari, Gelman and Gabry (2017)."""

from collections.abc import Iterator, Mapping

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from choicezoo.core.specification import Specification
from choicezoo.diagnostics import pareto
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import Predictor, count_draws, thin
from choicezoo.support.compat import Elpd
from choicezoo.support.messages import warn
from choicezoo.support.threads import in_threads

SEES_AHEAD = (
    "In this saved fit, inventory() has its rate from all of a household's visits, so a choice "
    "that is left out would still help to predict itself. Fit again, or hold out households."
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
    return Elpd(values, (within - values).sum(), pareto_k, min(1 - 1 / np.log10(count), 0.7))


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
        "`fit.loo()` shows where. Refit with `cz.cross_validate`, and compare its results."
    )
    warn(note)
    return [note]
