"""Several fits in one table, for a paper or a report."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from choicezoo.core import display
from choicezoo.data.choice_data import ChoiceData
from choicezoo.diagnostics import headline, readable, verdict
from choicezoo.fit.fit import Fit
from choicezoo.fit.front import panel_if_any, posterior_of
from choicezoo.posterior import full_consideration
from choicezoo.posterior.draws import Posterior
from choicezoo.studies import latex
from choicezoo.support import limits
from choicezoo.support.messages import unknown

_MOST_DIGITS = 15
_SETS, _COUNTS = "Limited consideration", "Fit"
_LAST = headline.HELD_OUT, headline.LEFT_OUT, headline.FITTED, _COUNTS
_SCORES = {"log_likelihood": ("Log-likelihood", ".1f"), "hit_rate": ("Hit rate", ".3f")}


class _TextTable(pd.DataFrame):
    """Its labels and cells stay text in LaTeX and in a notebook."""

    @property
    def _constructor(self) -> type:
        return _TextTable

    def to_latex(self, *arguments: Any, **options: Any) -> Any:
        return latex.typeset(pd.DataFrame(self), *arguments, **options)

    def _repr_html_(self) -> str:
        return display.PLAIN.format(self.to_html(border=0))


def table(
    fits: Mapping[str, Fit],
    data: ChoiceData | None = None,
    *,
    digits: int = 2,
    spread: str = "interval",
) -> pd.DataFrame:
    """Fits side by side, as text: each posterior mean, with its central 95% interval in brackets.

    It starts with the verdict of :meth:`Fit.full_consideration`, if a model has sets. A dagger
    marks an estimate that only the prior bounds, at one end or both.

    Under the estimates come scores and counts. The first score is on choices that were not fitted,
    since those that were flatter a model whose households differ. The last row says whether the
    chains converged, and the estimates of a fit that did not are marked with a question mark.
    ``to_latex()`` of the result aligns the numbers and escapes every label. It needs booktabs.

    Parameters
    ----------
    data
        Held-out choices. Without them the first score is by leave-one-out, or "n/a" where that
        cannot be trusted.
    digits
        Decimal places, up to 15. A small estimate gets more, to show two significant digits.
    spread
        ``"sd"`` gives the posterior's standard deviation, in parentheses, in place of the interval.
    """
    if not (isinstance(fits, Mapping) and fits and all(isinstance(x, Fit) for x in fits.values())):
        raise TypeError("Give fits by name, as in {'logit': fit1, 'probit': fit2}.")
    limits.check_range("digits", digits, _MOST_DIGITS, "A number holds no more.")
    if spread not in (known := ("interval", "sd")):
        raise unknown("value of `spread`,", spread, known)
    columns = {name: _column(fit, data, digits, spread) for name, fit in fits.items()}
    keys = list(dict.fromkeys(key for column in columns.values() for key in column))
    groups = list(dict.fromkeys(group for group, _ in keys))
    keys.sort(
        key=lambda key: (key[0] != _SETS, key[0] in _LAST, groups.index(key[0]), key[1] == "Chains")
    )
    cells = {name: [column.get(key, "") for key in keys] for name, column in columns.items()}
    return _TextTable(cells, pd.MultiIndex.from_tuples(keys))


def _column(fit: Fit, data: ChoiceData | None, digits: int, spread: str) -> dict[Any, str]:
    posterior = posterior_of(fit)
    design = posterior.model.design
    is_converged = verdict.of(posterior).converged
    estimates = readable.with_marks(posterior)
    cells = _verdict(posterior)
    for key, mean, sd, lower, upper, bounded in estimates.itertuples():
        mark = " †" * bool(bounded) + " ?" * (not is_converged)
        form = f"z.{_decimals(max(abs(mean), sd), digits)}f"
        if spread == "sd":
            cells[key] = f"{mean:{form}} ({sd:.{_decimals(sd, digits)}f}){mark}"
        else:
            cells[key] = f"{mean:{form}} [{lower:{form}}, {upper:{form}}]{mark}"
    for group, scores in headline.all_scores(posterior, panel_if_any(data)).items():
        for name, value in scores.filter(list(_SCORES)).items():
            label, form = _SCORES[str(name)]
            cells[group, label] = "n/a" if math.isnan(value) else format(value, form)
    cells[_COUNTS, "Households"] = f"{len(design.households):,}"
    cells[_COUNTS, "Occasions"] = f"{len(design.choice):,}"
    if estimates[readable.PRIOR_BOUND].any():
        cells[_COUNTS, "† Bounded only by the prior"] = (
            f"{estimates[readable.PRIOR_BOUND].astype(bool).sum()}"
        )
    cells[_COUNTS, "Chains"] = "converged" if is_converged else "not converged"
    return cells


def _verdict(fit: Posterior) -> dict[Any, str]:
    if (report := full_consideration.report_of(fit)) is None:
        return {(_SETS, "Verdict"): "not tested"} if fit.model.infers_sets else {}
    cells = {(_SETS, "Verdict"): report.attrs["verdict"]}
    if assumed := full_consideration.assumptions(fit.model):
        return cells | {(_SETS, "Sets assume"): ", ".join(assumed)}
    estimate, lower, upper = 100 * report.loc["choices_changed"].to_numpy()
    return cells | {(_SETS, "Choices changed, %"): f"{estimate:.1f} [{lower:.1f}, {upper:.1f}]"}


def _decimals(size: float, digits: int) -> int:
    """``digits``, or as many more as show two significant digits of a small number."""
    if not 0 < size < 0.1:
        return max(digits, 1 if 0 < size < 1 else 0)
    return max(digits, 1 - math.floor(math.log10(size)))
