"""How well predicted probabilities match the choices made."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from choicezoo.data.design import Design
from choicezoo.diagnostics.classification import most_probable
from choicezoo.posterior.draws import PosteriorOnData
from choicezoo.posterior.prediction import each_draw
from choicezoo.posterior.sequences import log_probabilities

_BATCHES = 25
_UNDERFLOW = 1e-280


def _predictions(applied: PosteriorOnData) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """At each draw: the probabilities (N, J), and the logs (N,) of those of the answers given."""
    design = applied.design
    posterior = applied.draws()
    shares = applied.predictor(lambda rule: rule.probabilities())
    logs = applied.predictor(lambda rule: rule.log_probability(design.choice))
    draws = zip(shares.each(posterior), each_draw(posterior, logs.names), strict=True)
    for seed, (probabilities, values) in enumerate(draws):
        chosen = probabilities[np.arange(len(design.choice)), design.choice]
        log_chosen = np.log(np.maximum(chosen, _UNDERFLOW))
        if design.answers:
            log_chosen = logs.at(values, seed=seed)
        elif (is_tiny := chosen < _UNDERFLOW).any():
            log_chosen[is_tiny] = logs.at(values, seed=seed)[is_tiny]
        yield probabilities, log_chosen


def score(applied: PosteriorOnData) -> pd.Series:
    """The measures of ``Fit.score``."""
    design = applied.design
    is_new = applied.new_households
    chosen = (np.arange(len(design.choice)), design.choice)
    total = np.zeros(design.available.shape)
    sequences = []
    hits = 0.0
    log_total = np.full(len(design.choice), -np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        for probabilities, log_chosen in _predictions(applied):
            log_total = np.logaddexp(log_total, log_chosen)
            total += probabilities
            hits += _hits(probabilities, design.choice)
            sequences.append(np.bincount(design.household, log_chosen))
        mean = total / len(sequences)
        parts = [(1, np.array(sequences))]
        if is_new.any() and not applied.model.plan.is_simulated:
            whole, earlier = log_probabilities(applied)
            parts = [(1, parts[0][1][:, ~is_new]), (1, whole), (-1, earlier)]
        value, error = sum_of_log_means(parts)
        log_likelihood = (log_total - np.log(len(sequences))).sum()
        shares = np.bincount(design.choice, minlength=mean.shape[1]) / len(mean)
        scores = {
            "log_likelihood": log_likelihood,
            "household_log_likelihood": value,
            "household_log_likelihood_mcse": error,
            "hit_rate": _hits(mean, design.choice) / len(mean),
            "hit_probability": mean[chosen].mean(),
            "hit_frequency": hits / len(sequences),
            "rho_squared": 1 - log_likelihood / null_log_likelihood(design),
            "share_rmse": np.sqrt(((mean.mean(axis=0) - shares) ** 2).mean()),
            "hit_probability_inverse_cv": mean[chosen].mean() / mean[chosen].std(),
        }
        return pd.Series(scores | (_deviations(mean, design) if design.has_outside else {}))


def null_log_likelihood(design: Design, with_sets: bool = False, weight: Any = 1) -> float:
    """That of equal chances for the available alternatives, and ``with_sets`` for stated sets."""
    stated = design.stated & with_sets
    count = design.available.sum(axis=1)
    sets = 2.0 ** (count - 1) if design.has_outside else 2.0**count - 1
    outcomes = np.where(stated, sets * design.considered.sum(axis=1), count)
    logs = np.log(outcomes)
    if design.answers:  # each is one of those that are left
        logs += special.gammaln(count) - special.gammaln(count - design.answers.counts)
    return float(-(weight * logs).sum())


def sum_of_log_means(parts: list[tuple[int, np.ndarray]]) -> tuple[float, float]:
    """Σ sign × log mean exp(values), over draws and then households, with its Monte Carlo error.

    Households share each draw's population, and draws are autocorrelated. So the error comes from
    batches of draws, of the whole sum made linear.
    """
    count = min(_BATCHES, *(len(values) for _, values in parts))
    total = 0.0
    batches = np.zeros(count)
    for sign, values in parts:
        log_mean = special.logsumexp(values, axis=0) - np.log(len(values))
        linear = np.exp(values - log_mean).sum(axis=1)
        total += sign * log_mean.sum()
        batches += [sign * each.mean() for each in np.array_split(linear, count)]
    return total, np.sqrt(((batches - batches.mean()) ** 2).mean() / np.float64(count - 1))


def _deviations(mean: np.ndarray, design: Design) -> dict[str, float]:
    """Mean absolute deviations: of buying over all occasions, and of each brand over purchases."""
    outcomes = np.eye(mean.shape[1])[design.choice]
    is_bought = outcomes[:, -1] == 0
    brands = mean[:, :-1]
    shares = (brands / brands.sum(axis=1, keepdims=True))[is_bought]
    by_brand = abs(outcomes[is_bought, :-1] - shares).sum(axis=0) / is_bought.sum()
    labels = (f"mad[{label}]" for label in design.inside)
    category = abs(outcomes[:, -1] - mean[:, -1]).mean()
    return {"mad_category": category, **dict(zip(labels, by_brand, strict=True))}


def _hits(probabilities: np.ndarray, choice: np.ndarray) -> float:
    """The occasions on which the most probable alternative was chosen. Ties share the hit."""
    return most_probable(probabilities)[choice, np.arange(len(choice))].sum()
