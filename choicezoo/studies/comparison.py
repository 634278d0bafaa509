"""Which model predicts the choices best."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special

from choicezoo.data.choice_data import ChoiceData, panel_of
from choicezoo.data.labels import text
from choicezoo.data.panel import name_occasions
from choicezoo.diagnostics import loo, verdict
from choicezoo.diagnostics.convergence import ConvergenceWarning
from choicezoo.diagnostics.loo import Elpd
from choicezoo.fit.fit import Fit
from choicezoo.fit.front import posterior_of
from choicezoo.studies.cross_validation import (
    CrossValidation,
    cross_validate,
    outcomes_of,
    validate,
)
from choicezoo.support.messages import check_count, listing, quoted, warn


def compare(
    fits: Mapping[str, Any],
    data: ChoiceData | None = None,
    *,
    folds: int = 5,
    random_seed: Any = 0,
    progressbar: bool = True,
) -> pd.DataFrame:
    """The models, best first, by the log probability of choices that they were not fitted to.

    Fits are scored by PSIS-LOO, and an occasion whose Pareto k fails is refitted. Segments,
    cutoffs, rules and sets are summed out of each occasion's term. If there are too many for that
    in any fit, all are scored by refits instead, on the same ``folds`` of occasions.

    The columns are ``rank``; the score ``elpd``, with its standard error ``se``; LOO's effective
    number of parameters ``p``; ``behind_best``, the best model's score less this one's, with its
    standard error ``dse``; the stacking ``weight``; and ``warning``, for a score that is not to be
    trusted. The table's ``attrs`` hold the ``method``, any ``notes``, which are also given as
    warnings, and the names of the models whose scores are ``unreliable``.

    Parameters
    ----------
    fits
        By name: fits of the same occasions, or else results of :func:`cross_validate`, whose
        standard errors are over households.
    data
        Held-out choices, to score the fits on in place of LOO. Standard errors are over households.
        If all of those are new, each one's whole sequence is scored, and else each occasion.
    folds, random_seed, progressbar
        For any refits.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ValueError("Give two or more fits by name, as in {'logit': fit1, 'probit': fit2}.")
    check_count("folds", folds, 2)
    if data is None and all(isinstance(each, CrossValidation) for each in fits.values()):
        return _held_out(fits, [])
    if not all(isinstance(each, Fit) for each in fits.values()):
        raise TypeError(
            "Give only results of `model.fit()`, or only of `cz.cross_validate` and no `data`."
        )
    posteriors = {name: posterior_of(fit) for name, fit in fits.items()}
    if data is not None:
        scores = {name: validate(fit, panel_of(data)) for name, fit in posteriors.items()}
        return _held_out(scores, [], "held-out data")
    outcomes = {name: fit.model.design.outcomes() for name, fit in posteriors.items()}
    _check_aligned(
        outcomes,
        "Give every model the same data, `initialize` and `split`, also where one has no history "
        "term to initialize.",
    )

    def by_refits(name: str, reason: str, hold_out: str) -> pd.DataFrame:
        notes.append(
            f"'{name}' cannot be scored by LOO. {reason} So every model is refitted {folds} times, "
            f"with {hold_out} held out, and standard errors are over households."
        )
        warn(notes[-1])
        seed = np.random.default_rng(random_seed).integers(2**31)
        settings = {"random_seed": seed, "hold_out": hold_out, "progressbar": progressbar}
        return _held_out({k: _refit(v, folds, settings) for k, v in fits.items()}, notes)

    notes: list[str] = []
    for name, fit in posteriors.items():
        if loo.sees_ahead(fit.model):
            return by_refits(name, loo.SEES_AHEAD, "households")
    used = [term for fit in posteriors.values() for term in fit.model.terms.panel_terms]
    if histories := {term.name for term in used if term.is_history}:
        terms = listing("the tried set" if x == "tried" else f"{x}()" for x in sorted(histories))
        notes.append(
            f"LOO is conditional on the history terms ({terms}): a choice that is left out still "
            "enters those of later occasions. For forecasts, use `cz.cross_validate` with "
            "hold_out='last'."
        )
        warn(notes[-1])
    results = {}
    order = next(iter(outcomes.values()))
    for name, fit in posteriors.items():
        if (result := loo.leave_one_out(fit)) is None:
            return by_refits(name, loo.OUT_OF_REACH, "occasions")
        place = {key: n for n, key in enumerate(outcomes[name])}
        results[name] = result._replace(values=result.values[[place[key] for key in order]])
    notes += loo.warn_of_weights({f"'{name}'": each for name, each in results.items()})
    unconverged = [k for k, fit in posteriors.items() if not verdict.of(fit).converged]
    notes += _warn_of_chains(unconverged)
    unreliable = [name for name, each in results.items() if each.doubtful or name in unconverged]
    return _table(results, method="PSIS-LOO", notes=notes, unreliable=unreliable)


def _refit(fit: Fit, folds: int, settings: Mapping[str, Any]) -> CrossValidation:
    kept = posterior_of(fit).draws
    chains = kept.sizes["chain"]
    draws = None if "thinning" in kept.attrs else kept.sizes["draw"]  # so they run on as it did
    tune = kept.attrs.get("tuning_steps")
    return cross_validate(fit.model, folds, draws=draws, tune=tune, chains=chains, **settings)


def _held_out(
    results: Mapping[str, CrossValidation], notes: list[str], method: str = ""
) -> pd.DataFrame:
    cure = "Cross-validate every model on the same data, with the same `hold_out` and `folds`."
    if len(kinds := {each.hold_out for each in results.values()}) > 1:
        raise ValueError(
            f"These results held out different things: {quoted(sorted(kinds))}. {cure}"
        )
    _check_aligned({name: outcomes_of(each) for name, each in results.items()}, cure)
    table = pd.DataFrame({k: v.households.rename(index=text) for k, v in results.items()})
    scores = {name: Elpd(table[name].to_numpy()) for name in results}
    unreliable = [name for name, each in results.items() if each.unconverged]
    notes = notes + _warn_of_chains(unreliable)
    method = method or f"refits, hold_out='{kinds.pop()}'"
    return _table(scores, method=method, notes=notes, unreliable=unreliable)


def _warn_of_chains(names: list[str]) -> list[str]:
    if not names:
        return []
    note = f"The chains of {quoted(names)} had not converged. Fit again with more `draws`."
    warn(note, ConvergenceWarning)
    return [note]


def _table(results: Mapping[str, Elpd], **attrs: Any) -> pd.DataFrame:
    if broken := [name for name, each in results.items() if not np.isfinite(each.values).all()]:
        raise ValueError(
            f"No draw of {quoted(broken)} allows one of the held-out choices, so its score is −∞ "
            "or unknown. Use more `draws`."
        )
    scores = pd.DataFrame({name: each.values for name, each in results.items()})
    scores = scores[scores.sum().sort_values(ascending=False, kind="stable").index]
    gaps = scores.rsub(scores.iloc[:, 0], axis="index")
    columns = {
        "rank": range(len(results)),
        "elpd": scores.sum(),
        "se": np.sqrt(len(scores)) * scores.std(ddof=0),
        "p": [results[name].parameters for name in scores.columns],
        "behind_best": gaps.sum(),
        "dse": np.sqrt(len(scores)) * gaps.std(ddof=0),
        "weight": _stacking(scores.to_numpy()),
        "warning": scores.columns.isin(attrs["unreliable"]),
    }
    table = pd.DataFrame(columns, scores.columns)
    table.attrs.update(attrs)
    return table


def _stacking(scores: np.ndarray) -> np.ndarray:
    """The weights of the mixture of the models that scores best (Yao and others, 2018)."""
    odds = special.softmax(scores, axis=1)  # only the models' ratios matter

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        # Less the weights' sum, the best mixture is found among all that are positive.
        mixture = odds @ weights
        return weights.sum() - np.log(mixture).mean(), 1 - (odds / mixture[:, None]).mean(axis=0)

    count = scores.shape[1]
    start, bounds = np.full(count, 1 / count), [(1e-12, None)] * count
    weights = optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-14).x
    return weights / weights.sum()


def _check_aligned(outcomes: Mapping[str, Mapping[tuple[str, ...], str]], cure: str) -> None:
    (first, ours), *others = outcomes.items()
    for name, theirs in others:
        if odd := [key for key in {**ours, **theirs} if (key in ours) != (key in theirs)]:
            raise ValueError(
                f"'{first}' and '{name}' scored different occasions, {len(ours):,} and "
                f"{len(theirs):,}: only one has {name_occasions(pd.Index(odd))}. {cure}"
            )
        if odd := [key for key in ours if ours[key] != theirs[key]]:
            raise ValueError(
                f"'{first}' and '{name}' have different choices at "
                f"{name_occasions(pd.Index(odd))}. {cure}"
            )
