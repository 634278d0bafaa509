"""Whether a finding of limited consideration could have come from people who weigh everything."""

import textwrap
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.core import display
from choicezoo.core.front import specification_of
from choicezoo.core.specification import Specification
from choicezoo.diagnostics import verdict
from choicezoo.diagnostics.convergence import ConvergenceWarning
from choicezoo.fit.fit import Fit
from choicezoo.fit.front import posterior_of
from choicezoo.studies import null_panels
from choicezoo.studies.null_panels import GAINS
from choicezoo.studies.rivals import rivals_of
from choicezoo.support import jobs
from choicezoo.support.messages import check_count, warn

LEVEL = 0.05
_ROUNDS = 4  # in which refits that failed are replaced


@dataclass(frozen=True, repr=False, eq=False)
class NullCheck:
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
    """

    found: pd.Series
    panels: pd.DataFrame
    rival: Fit
    failures: dict[int, str]
    unconverged: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        """What was ``found``, beside the ``null`` panels' mean and their central 95%."""
        lower, upper = self.panels.quantile([0.025, 0.975]).to_numpy()
        table = pd.DataFrame({"found": self.found, "null": self.panels.mean()})
        return table.assign(lower=lower, upper=upper).rename_axis("finding")

    @property
    def reached(self) -> int:
        """The null panels on which the model gained as much as on the real one."""
        return int(reaches(self.panels, self.found).sum())

    @property
    def p_value(self) -> float:
        """(1 + :attr:`reached`) / (1 + the number of null panels)."""
        return (1 + self.reached) / (1 + len(self.panels))

    @property
    def verdict(self) -> str:
        """``"limited"`` if :attr:`p_value` ≤ 0.05, else ``"no evidence"`` or ``"inconclusive"``."""
        if 1 / (1 + len(self.panels)) > LEVEL:
            return "inconclusive"
        return "limited" if self.p_value <= LEVEL else "no evidence"

    def _paragraphs(self) -> list[str]:
        count, gain = len(self.panels), self.found[GAINS[0]]
        opening, limit = _WORDS[self.verdict]
        evidence = (
            f"The model predicts the choices {'better' if gain > 0 else 'worse'} than its rival "
            f"with full consideration, by {abs(gain):.1f} in log probability. It did at least as "
            f"well on {self.reached} of {count} panels that were simulated from that rival "
            f"(p = {self.p_value:.2g})."
        )
        notes = [_unconverged(self.unconverged)] if self.unconverged else []
        if self.failures:
            notes.append(f"{len(self.failures)} of the refits failed. See `failures`.")
        return [f"{opening} {evidence}", limit, *notes]

    def __repr__(self) -> str:
        return "\n\n".join(textwrap.fill(each, 88) for each in self._paragraphs())

    def _repr_html_(self) -> str:
        title = f"Null check: {self.verdict} (p = {self.p_value:.2g})"
        table = self.table.to_html(float_format="{:.3f}".format, border=0)
        return display.PLAIN.format(f"<p><b>{escape(title)}</b></p>{table}")


_WORDS = {
    "limited": (
        "Full consideration is rejected: consideration looks limited.",
        "This does not prove that people form sets as the model says. Whatever else the rival "
        "lacks, such as a missing term or tastes that are far from normal, could give the same "
        "gain. Nor does it test each finding in `table`: compare those with their null values.",
    ),
    "no evidence": (
        "There is no evidence that consideration is limited.",
        "So do not report these sets or screens as a finding: varied tastes and habit can explain "
        "them. This does not prove that everything is considered. The data may be too few to tell.",
    ),
    "inconclusive": (
        "The check is inconclusive.",
        f"With so few panels, p cannot fall to {LEVEL}, so this does not prove anything either "
        "way. Ask for 19 `replications` or more.",
    ),
}


def reaches(panels: pd.DataFrame, found: pd.Series) -> pd.Series:
    """Whether each null panel has as large a gain, over either rival.

    The first rival alone would not do for a model whose households differ less than its own. Its
    posterior never says "no differences", so the null panels would handicap that model more than
    a real panel of like-minded households does.
    """
    gains = [name for name in GAINS if name in found]
    return (panels[gains] >= found[gains]).any(axis=1)


def null_check(
    fit: Fit,
    replications: int = 19,
    *,
    cores: int | None = None,
    executor: Any = None,
    random_seed: Any = None,
    progressbar: bool = True,
) -> NullCheck:
    """Test whether consideration is limited at all, and print the verdict.

    It fits a *rival* in which everything is considered: the same errors, households that differ,
    and a utility with the terms of every stage and screen. From that fit it simulates *null
    panels*. It then fits both models to each, and to the real panel, in the same short way, and
    scores them by leave-one-out. If the model gains more over its rival on the real panel than on
    almost all null panels, full consideration is rejected.

    Parameters
    ----------
    replications
        Null panels. 19 is the least with which the check can reject.
    cores, executor
        As in :func:`calibrate`.
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"Pass the result of `model.fit()`, not a {type(fit).__name__}.")
    check_count("replications", replications, 1)
    model = posterior_of(fit).model
    _check_testable(model)
    rng = np.random.default_rng(random_seed)
    rivals = rivals_of(model)
    with warnings.catch_warnings(action="ignore"):  # the verdict tells of its convergence
        settings = {"cores": cores, "executor": executor, "progressbar": progressbar}
        rival = rivals[0].fit(random_seed=rng, **settings)
    if "interrupted" in posterior_of(rival).draws.attrs:
        raise KeyboardInterrupt

    examine = partial(null_panels.examine, fit.model, [*map(specification_of, rivals)])
    truths = partial(null_panels.truths, posterior_of(rival))
    (real, *nulls), failures = _run(examine, truths, replications, rng, settings)
    fits = {"the fit": fit, "its rival": rival}
    unconverged = tuple(k for k, x in fits.items() if not verdict.of(posterior_of(x)).converged)
    if unconverged:
        warn(_unconverged(unconverged), ConvergenceWarning)
    real.update(null_panels.findings(fit))  # those that the user has seen
    panels = pd.DataFrame(nulls).rename_axis("panel")
    result = NullCheck(real, panels, rival, failures, unconverged)
    print(result)
    return result


def _run(
    examine: Callable, truths: Callable, count: int, rng: np.random.Generator, settings: dict
) -> tuple[list[pd.Series], dict[int, str]]:
    """The results of the real panel and of ``count`` null panels, and the failures on the way."""
    kind = jobs.Kind("Panel", "Others take their place.")
    results: dict[int, pd.Series] = {}
    failures: dict[int, str] = {}
    for _ in range(_ROUNDS):
        if not (missing := [k for k in range(count + 1) if k not in results]):
            break
        own = zip(missing, truths(len(missing), rng), rng.spawn(len(missing)), strict=True)
        work = {k: partial(examine, truth if k else None, seed) for k, truth, seed in own}
        how = (settings["executor"], settings["cores"], settings["progressbar"])
        outcome = jobs.run(work, kind, *how, needs_one=not results)
        if outcome.is_interrupted:
            raise KeyboardInterrupt
        results |= outcome.results
        failures |= dict(enumerate(outcome.failures.values(), len(failures) + 1))
    if 0 not in results or len(results) < 2:
        raise RuntimeError(f"The refits kept failing, the last with {failures[len(failures)]}")
    return [results[k] for k in sorted(results)], failures


def _check_testable(model: Specification) -> None:
    if "tried" in model.terms.by_name:
        raise ValueError(
            "This model's sets are observed: they are the brands that were bought before. So it "
            "infers none to test. To ask whether they help, use `cz.compare`."
        )
    if model.equations.errors_within_sets is None:
        raise ValueError(
            f"In {model.name} every available alternative is considered, so it has no sets to "
            "test. Pass the fit of a model with consideration, salience or screening."
        )
    if not model.infers_sets:
        raise ValueError(
            "These data state their sets, so those are observed, and need no test. To ask what "
            "the choices alone show, fit `data.assign(considered=None)`, and pass that fit."
        )
    model.check_unedited("State it in a `cz.CustomModel`.")


def _unconverged(which: tuple[str, ...]) -> str:
    return (
        f"The chains of {' and '.join(which)} had not converged, so take the null check as a "
        "first look only. `diagnose()` of that fit says more."
    )
