"""Cross-validation by fitting again."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from choicezoo.core.front import construction_of, specification_of
from choicezoo.data import editing
from choicezoo.data.choice_data import as_data
from choicezoo.data.panel import HISTORY, SCORED, Panel, name_occasions
from choicezoo.diagnostics import loo, verdict
from choicezoo.diagnostics.convergence import ConvergenceWarning
from choicezoo.fit.front import posterior_of
from choicezoo.models.base import ChoiceModel
from choicezoo.posterior import households, sequences
from choicezoo.posterior.draws import Posterior, PosteriorOnData
from choicezoo.posterior.known_choices import with_all_fitted
from choicezoo.support import jobs
from choicezoo.support.messages import check_count, listing, unknown, warn

_EMPTY = "A fold leaves no occasion to estimate from or to hold out, so ask for fewer `folds`"


@dataclass(frozen=True, repr=False, eq=False)
class CrossValidation:
    """The result of :func:`cross_validate`. Pass several to :func:`compare`.

    Attributes
    ----------
    households
        The log probability of each household's held-out choices.
    hold_out
        What was held out.
    unconverged
        The folds, from 1, whose chains had not converged.
    failures
        The error of each fold that did not finish.
    """

    households: pd.Series
    hold_out: str
    unconverged: tuple[int, ...]
    failures: dict[int, str]
    _outcomes: Mapping[tuple[str, ...], str]

    @property
    def log_likelihood(self) -> float:
        """The sum of :attr:`households`."""
        return float(self.households.sum(skipna=False))

    @property
    def standard_error(self) -> float:
        """That of the sum, over households."""
        return float(np.sqrt(len(self.households) * self.households.var(ddof=0)))

    def __repr__(self) -> str:
        doubt = f" Fold {listing(self.unconverged)} had not converged." if self.unconverged else ""
        doubt += f" Fold {listing(self.failures)} failed." if self.failures else ""
        return (
            f"Held-out log-likelihood {self.log_likelihood:.1f} ± {self.standard_error:.1f}, of "
            f"{len(self._outcomes):,} occasions of {len(self.households):,} households "
            f"(hold_out='{self.hold_out}').{doubt}"
        )


def outcomes_of(result: CrossValidation) -> Mapping[tuple[str, ...], str]:
    """The label chosen on each occasion that was held out."""
    return result._outcomes  # noqa: SLF001


def cross_validate(
    model: ChoiceModel,
    folds: int = 5,
    *,
    hold_out: str = "households",
    executor: Any = None,
    random_seed: Any = 0,
    progressbar: bool = True,
    **settings: Any,
) -> CrossValidation:
    """Fit a model ``folds`` times, and score the alternatives chosen in what each fit left out.

    Parameters
    ----------
    hold_out
        ``"households"`` splits them at random, and scores a household's whole sequence. With
        ``"last"``, fold k scores each household's k-th occasion from the end, after a fit to those
        before it. ``"occasions"`` splits those at random, which approximates LOO, and like LOO
        keeps held-out choices in the history terms of later occasions.
    executor
        A ``concurrent.futures`` executor or a Dask ``Client``, which gets a job for each fold.
    random_seed
        Of the split and the fits. Give models that are to be compared the same one.
    **settings
        For ``model.fit``: ``draws``, ``tune``, ``chains`` and ``cores``.
    """
    whole = specification_of(model)
    if hold_out not in (known := ("households", "last", "occasions")):
        raise unknown("value of `hold_out`,", hold_out, known)
    check_count("folds", folds, 1 if hold_out == "last" else 2)
    if hold_out == "occasions" and loo.sees_ahead(whole):
        raise ValueError(loo.SEES_AHEAD)
    if hold_out == "last":
        whole.panel.check_order("hold_out='last'")
    whole.check_choices()
    whole.check_unedited("State it in a `cz.CustomModel`.")
    rng = np.random.default_rng(random_seed)
    settings = settings if executor is None else settings | {"cores": 1}
    work = {}
    for fold, (train, test) in enumerate(_split(whole.panel, folds, hold_out, rng), 1):
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # as for the whole
            refit = construction_of(model).on(as_data(train))
            specification_of(refit).design_of(test)  # any refusal comes before the sampling
        work[fold] = partial(_fold, refit, test, hold_out, rng, settings)

    kind = jobs.Kind("Fold", "The score leaves out what they held out.")
    results, failures, is_interrupted = jobs.run(work, kind, executor, 1, progressbar)
    if is_interrupted:
        raise KeyboardInterrupt
    scores, outcomes, _ = zip(*results.values(), strict=True)
    unconverged = tuple(fold for fold, (*_, converged) in results.items() if not converged)
    if unconverged:
        warn(
            f"The chains had not converged in fold {listing(unconverged)} of "
            f"{whole.name}. Cross-validate again with more `draws`.",
            ConvergenceWarning,
        )
    total = pd.concat(scores).groupby(level=0, sort=False).agg(lambda x: x.sum(skipna=False))
    total = total.loc[whole.panel.households.intersection(total.index, sort=False)]
    joined = {key: value for each in outcomes for key, value in each.items()}
    return CrossValidation(total.rename("log_likelihood"), hold_out, unconverged, failures, joined)


def validate(fit: Posterior, test: Panel) -> CrossValidation:
    """As one fold: the score of a fit on data that its user held out."""
    applied = fit.on(test, "`compare`")
    design = applied.design
    fitted = fit.model.design.outcomes()
    if seen := [key for key in design.outcomes() if key in fitted]:
        raise ValueError(
            f"`data` is not held out: {name_occasions(pd.Index(seen))} also went into a fit. Pass "
            "the second result of `split`, or leave `data` out for leave-one-out."
        )
    are_new = bool((households.places(fit.model, design) < 0).all())
    scores = pd.Series(_score(applied, are_new), design.households)
    unconverged = () if verdict.of(fit).converged else (1,)
    hold_out = "households" if are_new else "occasions"
    return CrossValidation(scores, hold_out, unconverged, {}, design.outcomes())


def _fold(
    model: Any, test: Panel, hold_out: str, rng: np.random.Generator, settings: dict
) -> tuple[pd.Series, dict, bool]:
    """The households' scores, the outcomes scored, and whether the chains converged."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = posterior_of(model.fit(**settings, random_seed=rng, progressbar=False))
        applied = fit.on(test)
    if "interrupted" in fit.draws.attrs:
        raise KeyboardInterrupt
    design = applied.design
    if hold_out == "occasions" and design.known_choices:
        applied.design = with_all_fitted(fit.model, design)
    scores = pd.Series(_score(applied, hold_out == "households"), design.households)
    return scores, design.outcomes(), verdict.of(fit).converged


def _split(
    panel: Panel, folds: int, hold_out: str, rng: np.random.Generator
) -> Iterator[tuple[Panel, Panel]]:
    scored = panel.scored
    owner = panel.household
    fold = np.full(len(scored), -1)
    everything = np.ones_like(scored)
    if hold_out == "households":
        present = np.unique(owner[scored])
        fold[scored] = (
            rng.permutation(len(present))[np.searchsorted(present, owner[scored])] % folds
        )
    elif hold_out == "last":
        fold[scored] = pd.Series(owner[scored]).groupby(owner[scored]).cumcount(ascending=False)
    else:  # dealt in turn, so that every fit keeps most of each household's occasions
        fold[scored] = np.argsort(np.lexsort([rng.random(scored.sum()), owner[scored]])) % folds
    for k in range(folds):
        held = fold == k
        train = test = everything
        if hold_out == "households":
            test = np.isin(owner, owner[held])
            train = ~test
        elif hold_out == "last":
            train = (fold < 0) | (fold > k)
            test = (fold < 0) | (fold >= k)
        yield (
            editing.select(panel, train, np.where(held, HISTORY, panel.use), _EMPTY),
            editing.select(
                panel, test, np.where(held, SCORED, np.minimum(panel.use, HISTORY)), _EMPTY
            ),
        )


def _score(applied: PosteriorOnData, jointly: bool) -> np.ndarray:
    """(H,): of each household's whole sequence if ``jointly``, and else of its occasions apart."""
    design = applied.design
    if jointly and applied.new_households.all() and not applied.model.plan.is_simulated:
        logs = sequences.log_probabilities(applied)
        whole, earlier = special.logsumexp(logs, axis=1)
        return whole - earlier
    predictor = applied.predictor(lambda rule: rule.log_probability(design.choice))
    total = np.array(-np.inf)
    count = 0
    for terms in predictor.each(applied.draws()):
        total = np.logaddexp(total, np.bincount(design.household, terms) if jointly else terms)
        count += 1
    mean = total - np.log(count)
    return mean if jointly else np.bincount(design.household, mean)
