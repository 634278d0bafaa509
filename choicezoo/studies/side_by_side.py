"""Several fits in one table, for a paper or a report."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from choicezoo.core import display
from choicezoo.data.choice_data import ChoiceData
from choicezoo.diagnostics import readable, verdict
from choicezoo.fit.fit import Fit
from choicezoo.fit.front import posterior_of
from choicezoo.support.messages import check_count


class _TextTable(pd.DataFrame):
    """Its labels and cells stay text in LaTeX and in a notebook."""

    @property
    def _constructor(self) -> type:
        return _TextTable

    def to_latex(self, *arguments: Any, **options: Any) -> Any:
        defaults: dict[str, Any] = {"escape": True, "multirow": False}
        return super().to_latex(*arguments, **defaults | options)

    def _repr_html_(self) -> str:
        return display.PLAIN.format(self.to_html(border=0))


def table(
    fits: Mapping[str, Fit], data: ChoiceData | None = None, *, digits: int = 2
) -> pd.DataFrame:
    """Fits side by side, as text: each posterior mean, with its 95% interval in brackets.

    Under the estimates come scores and counts. The last row says whether the chains converged, and
    the estimates of a fit that did not are marked with a question mark. ``to_latex()`` of the
    result escapes every label.

    Parameters
    ----------
    data
        Held-out choices, for a second set of scores. Those of the estimation data flatter a model
        whose households differ.
    """
    if not (isinstance(fits, Mapping) and fits and all(isinstance(x, Fit) for x in fits.values())):
        raise TypeError("Give fits by name, as in {'logit': fit1, 'probit': fit2}.")
    check_count("digits", digits, 0)
    columns = {name: _column(fit, data, digits) for name, fit in fits.items()}
    keys = list(dict.fromkeys(key for column in columns.values() for key in column))
    groups = list(dict.fromkeys(group for group, _ in keys))
    keys.sort(key=lambda key: (key[0] in _LAST, groups.index(key[0])))
    cells = {name: [column.get(key, "") for key in keys] for name, column in columns.items()}
    return _TextTable(cells, pd.MultiIndex.from_tuples(keys))


_LAST = _FITTED, _HELD_OUT, _COUNTS = "Estimation data", "Held-out data", "Fit"


def _column(fit: Fit, data: ChoiceData | None, digits: int) -> dict[Any, str]:
    posterior = posterior_of(fit)
    design = posterior.model.design
    is_converged = verdict.of(posterior).converged
    mark = "" if is_converged else " ?"
    cells = {
        key: f"{mean:z.{digits}f} [{lower:z.{digits}f}, {upper:z.{digits}f}]{mark}"
        for key, mean, _, lower, upper in readable.estimates(posterior).itertuples()
    }
    for group, each in [(_FITTED, None)] + ([] if data is None else [(_HELD_OUT, data)]):
        score = fit.score(each)
        cells[group, "Log-likelihood"] = f"{score['log_likelihood']:.1f}"
        cells[group, "Hit rate"] = f"{score['hit_rate']:.3f}"
    cells[_COUNTS, "Households"] = f"{len(design.households):,}"
    cells[_COUNTS, "Occasions"] = f"{len(design.choice):,}"
    cells[_COUNTS, "Chains"] = "converged" if is_converged else "not converged"
    return cells
