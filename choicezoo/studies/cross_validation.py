"""Cross-validation by fitting again."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from choicezoo.data.choice_data import HISTORY, SCORED, ChoiceData
from choicezoo.data.design import Design
from choicezoo.data.panel import name_occasions
from choicezoo.diagnostics import loo
from choicezoo.diagnostics.convergence import ConvergenceWarning
from choicezoo.fit.fit import Fit
from choicezoo.posterior import households, sequences
from choicezoo.posterior.known_choices import with_all_fitted
from choicezoo.posterior.prediction import Predictor
from choicezoo.support import jobs
from choicezoo.support.messages import check_count, listing, unknown, warn

if TYPE_CHECKING:
    from choicezoo.models.base import ChoiceModel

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
        doubt = f" Fold {listing(self.unconverged)} had not converged." * bool(self.unconverged)
        doubt += f" Fold {listing(self.failures)} failed." * bool(self.failures)
        return (
            f"Held-out log-likelihood {self.log_likelihood:.1f} ± {self.standard_error:.1f}, of "
            f"{len(self._outcomes):,} occasions of {len(self.households):,} households "
            f"(hold_out='{self.hold_out}').{doubt}"
        )


def cross_validate(
    model: "ChoiceModel",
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
    if not hasattr(model, "_anew"):
        raise TypeError(f"Pass a model, such as `fit.model`, not a {type(model).__name__}.")
    if hold_out not in (known := ("households", "last", "occasions")):
        raise unknown("value of `hold_out`,", hold_out, known)
    check_count("folds", folds, 1 if hold_out == "last" else 2)
    if hold_out == "occasions" and loo.sees_ahead(model):
        raise ValueError(loo.SEES_AHEAD)
    model._check_choices()
    model._check_unedited("State it in a `cz.CustomModel`.")
    rng = np.random.default_rng(random_seed)
    settings = settings if executor is None else settings | {"cores": 1}
    work = {}
    for fold, (train, test) in enumerate(_split(model.data, folds, hold_out, rng), 1):
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # as for the whole
            refit = model._anew(train)
            refit._design_of(test)  # any refusal comes before the sampling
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
            f"{type(model).__name__}. Cross-validate again with more `draws`.",
            ConvergenceWarning,
        )
    total = pd.concat(scores).groupby(level=0, sort=False).agg(lambda x: x.sum(skipna=False))
    total = total.loc[model.data.households.intersection(total.index, sort=False)]
    joined = {key: value for each in outcomes for key, value in each.items()}
    return CrossValidation(total.rename("log_likelihood"), hold_out, unconverged, failures, joined)


def validate(fit: Fit, test: ChoiceData) -> CrossValidation:
    """As one fold: the score of a fit on data that its user held out."""
    design = fit._design(test, "`compare`")
    fitted = fit.model._design.outcomes()
    if seen := [key for key in design.outcomes() if key in fitted]:
        raise ValueError(
            f"`data` is not held out: {name_occasions(pd.Index(seen))} also went into a fit. Pass "
            "the second result of `split`, or leave `data` out for leave-one-out."
        )
    are_new = bool((households.places(fit.model, design) < 0).all())
    scores = pd.Series(_score(fit, test, design, are_new), design.households)
    unconverged = () if fit._diagnose(fit._table()).converged else (1,)
    hold_out = "households" if are_new else "occasions"
    return CrossValidation(scores, hold_out, unconverged, {}, design.outcomes())


def _fold(
    model: "ChoiceModel", test: ChoiceData, hold_out: str, rng: np.random.Generator, settings: dict
) -> tuple[pd.Series, dict, bool]:
    """The households' scores, the outcomes scored, and whether the chains converged."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        fit = model.fit(**settings, random_seed=rng, progressbar=False)
        design = fit._design(test)
    if "interrupted" in fit._posterior.attrs:
        raise KeyboardInterrupt
    if hold_out == "occasions" and design.evidence:
        design = with_all_fitted(model, design)
    scores = pd.Series(_score(fit, test, design, hold_out == "households"), design.households)
    return scores, design.outcomes(), fit._diagnose(fit._table()).converged


def _split(
    data: ChoiceData, folds: int, hold_out: str, rng: np.random.Generator
) -> Iterator[tuple[ChoiceData, ChoiceData]]:
    scored = data._scored
    owner = data._panel.household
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
        fold[scored] = np.argsort(np.lexsort([rng.random(len(data)), owner[scored]])) % folds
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
            data._select(train, np.where(held, HISTORY, data._use), _EMPTY),
            data._select(test, np.where(held, SCORED, np.minimum(data._use, HISTORY)), _EMPTY),
        )


def _score(fit: Fit, test: ChoiceData, design: Design, jointly: bool) -> np.ndarray:
    """(H,): of each household's whole sequence if ``jointly``, and else of its occasions apart."""
    model = fit.model
    rows = fit._new_households(test, design)
    if jointly and rows.all() and not model._is_simulated:
        logs = sequences.log_probabilities(model, fit._posterior, test, design, rows)
        whole, earlier = special.logsumexp(logs, axis=1)
        return whole - earlier
    predictor = Predictor(model, design, lambda rule: rule.log_probability(design.choice))
    total = np.array(-np.inf)
    count = 0
    for terms in predictor.each(fit._draws(test, design)):
        total = np.logaddexp(total, np.bincount(design.household, terms) if jointly else terms)
        count += 1
    mean = total - np.log(count)
    return mean if jointly else np.bincount(design.household, mean)
