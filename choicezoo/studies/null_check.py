"""Whether a finding of limited consideration could have come from people who weigh everything."""

import warnings
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.core.front import specification_of
from choicezoo.core.specification import Specification
from choicezoo.diagnostics import verdict
from choicezoo.diagnostics.convergence import ConvergenceWarning
from choicezoo.fit.fit import Fit
from choicezoo.fit.front import posterior_of
from choicezoo.studies import null_panels
from choicezoo.studies.null_verdict import NullVerdict, of_unconverged
from choicezoo.studies.rivals import rivals_of
from choicezoo.support import jobs
from choicezoo.support.limits import count_cores
from choicezoo.support.messages import check_count, warn

_REAL = 0  # the number of the real panel. The null panels follow.
_TRIES = 4  # of a panel whose refits fail
_LEAST_DRAWS = 30


@dataclass(frozen=True)
class _Study:
    """All that it takes to go on. A panel's random numbers follow from its number and its try."""

    fit: Fit
    rivals: list[Specification]
    draws: int
    seed: int
    results: dict[int, pd.Series] = field(default_factory=dict)
    tries: dict[int, int] = field(default_factory=dict)  # that failed


@dataclass(frozen=True, repr=False, eq=False)
class NullCheck(NullVerdict):
    """The result of :func:`null_check`. Print it for the verdict.

    Attributes
    ----------
    found
        The fit's findings, and its gain in prediction over the rival.
    panels
        The same for each null panel, in a row.
    rival
        The fit of the model with full consideration.
    failures
        The error of each refit that failed and was replaced.
    unconverged
        Which of ``"the fit"`` and ``"its rival"`` had not converged.
    replications
        The null panels that were asked for. There are fewer if they sufficed, or after Ctrl-C.
    """

    _study: Any = None

    def extend(
        self,
        replications: int | None = None,
        *,
        cores: int | None = None,
        executor: Any = None,
        progressbar: bool = True,
    ) -> "NullCheck":
        """A new result, with so many more null panels. By default it goes on after Ctrl-C.

        It then ends as if it had not been stopped. The other arguments are those of
        :func:`null_check`.
        """
        least = len(self.panels)
        if replications is not None:
            check_count("replications", replications, 1)
            least += replications
        study = replace(self._study, results={**self._study.results}, tries={**self._study.tries})
        more = {"replications": max(self.replications, least), "failures": {**self.failures}}
        result = _run(replace(self, _study=study, **more), least, cores, executor, progressbar)  # type: ignore[arg-type]
        print(result)
        return result


def null_check(
    fit: Fit,
    replications: int = 19,
    *,
    components: int | None = None,
    draws: int | None = None,
    cores: int | None = None,
    executor: Any = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> NullCheck:
    """Test whether consideration is limited at all, and print the verdict.

    It fits a *rival* in which everything is considered: the same errors, households that differ,
    a utility with the terms of every stage and screen, and habit if the panel is in time order.
    From that fit it simulates *null panels*. It then fits both models to each, and to the real
    panel, in the same short way, and scores them by leave-one-out. If the model gains more over
    its rival on the real panel than on almost all null panels, full consideration is rejected.

    It stops as soon as more panels could not change the verdict. Once the rival is fitted, Ctrl-C
    returns the panels so far, and :meth:`NullCheck.extend` goes on from there.

    Parameters
    ----------
    replications
        The most null panels. 19 is the least with which the check can reject.
    components
        Of the rival's population, by default as in the model. With 2, tastes that fall into two
        groups cannot pass for limited consideration.
    draws
        Of each short fit, 300 by default. A third as many tune it.
    cores, executor
        As in :func:`calibrate`.
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"Pass the result of `model.fit()`, not a {type(fit).__name__}.")
    check_count("replications", replications, 1)
    draws = null_panels.DRAWS if draws is None else draws
    check_count("draws", draws, _LEAST_DRAWS)
    model = posterior_of(fit).model
    _check_testable(model)
    rng = np.random.default_rng(random_seed)
    rivals = rivals_of(model, components)
    with warnings.catch_warnings(action="ignore"):  # the verdict tells of its convergence
        settings = {"cores": cores, "executor": executor, "progressbar": progressbar}
        rival = rivals[0].fit(random_seed=rng, **settings)
    if "interrupted" in posterior_of(rival).draws.attrs:
        raise KeyboardInterrupt("Stopped while fitting the rival, so there is nothing to show yet.")

    fits = {"the fit": fit, "its rival": rival}
    unconverged = tuple(k for k, x in fits.items() if not verdict.of(posterior_of(x)).converged)
    if unconverged:
        warn(of_unconverged(unconverged), ConvergenceWarning)
    study = _Study(fit, [*map(specification_of, rivals)], draws, int(rng.integers(2**62)))
    seen = null_panels.findings(fit)
    start = NullCheck(
        seen, pd.DataFrame(columns=seen.index), rival, {}, unconverged, replications, study
    )
    result = _run(start, 0, cores, executor, progressbar)
    print(result)
    return result


def _run(check: NullCheck, least: int, cores: int | None, executor: Any, show: bool) -> NullCheck:
    """Examines panels, a batch at a time, until the verdict is settled and there are ``least``."""
    study: _Study = check._study  # noqa: SLF001
    kind = jobs.Kind("Panel", "Others take their place.")
    while True:
        check = _with_results(check, study, least)
        missing = [k for k in range(check.replications + 1) if k not in study.results]
        if not missing or (check.is_settled and len(check.panels) >= least):
            return check
        size = count_cores(cores, len(missing)) if executor is None else len(study.results) + 4
        work = {k: _job(check.rival, study, k) for k in missing[: max(size, least)]}
        outcome = jobs.run(work, kind, executor, cores, show, needs_one=False)
        study.results.update(outcome.results)
        if outcome.is_interrupted:
            return _with_results(check, study, least)
        for k, failure in outcome.failures.items():
            check.failures[len(check.failures) + 1] = failure
            study.tries[k] = study.tries.get(k, 0) + 1
            if study.tries[k] >= _TRIES:
                raise RuntimeError(f"The refits kept failing, the last with {failure}")


def _job(rival: Fit, study: _Study, k: int) -> Any:
    rng = np.random.default_rng([study.seed, k, study.tries.get(k, 0)])
    truth = None if k == _REAL else null_panels.truth_of(posterior_of(rival), rng)
    return partial(null_panels.examine, study.fit.model, study.rivals, study.draws, truth, rng)


def _with_results(check: NullCheck, study: _Study, least: int) -> NullCheck:
    """Only the panels that it needed count, so that the size of a batch changes nothing."""
    if _REAL not in study.results:
        return check
    found = study.results[_REAL].copy()
    found.update(check.found.drop(list(null_panels.GAINS), errors="ignore"))  # as the user saw them
    rows = [study.results[k] for k in sorted(study.results) if k != _REAL]
    panels = pd.DataFrame(rows, columns=found.index, dtype=float).rename_axis("panel")
    for count in range(min(least, len(rows)), len(rows) + 1):
        if (check := replace(check, found=found, panels=panels.iloc[:count])).is_settled:
            break
    return check


def _check_testable(model: Specification) -> None:
    if "tried" in model.terms.by_name:
        raise ValueError(
            "This model's sets are observed: they are the brands that were bought before. So it "
            "infers none to test. To ask whether they help, use `cz.compare`."
        )
    if model.equations.errors_within_sets is None:
        raise ValueError(
            f"In {model.name} every available alternative is considered, so it has no sets to "
            "test. Pass the fit of a "
            "model with consideration, salience, screening or non-attendance."
        )
    if not model.infers_sets:
        raise ValueError(
            "These data state their sets, so those are observed, and need no test. To ask what "
            "the choices alone show, fit `data.assign(considered=None)`, and pass that fit."
        )
    model.check_unedited("State it in a `cz.CustomModel`.")
