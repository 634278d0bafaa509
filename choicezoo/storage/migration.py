"""A saved fit's model as it was fitted, whatever the defaults and the formulas' rules are now."""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.core.front import specification_of
from choicezoo.core.specification import Specification
from choicezoo.data.formulas.consumption import RATES, Rates
from choicezoo.data.labels import texts
from choicezoo.data.panel import Panel
from choicezoo.storage import format_3
from choicezoo.storage.archive import priors_of
from choicezoo.storage.values import decode
from choicezoo.support import former
from choicezoo.support.messages import quoted, warn


def rebuild(build: Callable[[], Any], about: Mapping[str, Any], path: Path) -> Any:
    """``build`` calls the model's class with the saved data and arguments."""
    if about.get("whole_panel_rates", True):  # as in all files of formats 1 to 3
        build = partial(_with_whole_panel_rates, build)
    if "resolved_priors" in about:
        # Format 2 has no word of priors that learn, as it had none.
        flags = about.get("ignores_shared", False), about.get("fixed_priors", True)
        model = _quietly(build, former.Rules(about["former_columns"], *flags))
        records = decode(about["resolved_priors"])
        if about["format"] < 4:
            records = format_3.records_for(specification_of(model), records, about["priors"])
        _restore(specification_of(model), records)
    else:
        model = _from_format_1(build, path)
    if specification_of(model).former.columns:
        warn(
            f"The fit in {path} was made when a formula's yes/no values added as 'or', minimum() "
            "and maximum() ignored a third argument, and similar column names could be confused. "
            "It opens with the columns that it was fitted on, which are not what its formulas say. "
            "Fit again."
        )
    if specification_of(model).former.ignores_shared:
        warn(
            f"The fit in {path} was made when `shared` had no effect under `heterogeneity`. It "
            "opens as it was fitted, with those terms varying. Fit again to share them."
        )
    if any(term.sees_ahead for term in specification_of(model).terms.panel_terms):
        warn(
            f"The fit in {path} was made when inventory() learnt its rates from the choices being "
            "explained, which pulls its coefficient down. It opens with those rates. Fit again."
        )
    changed = _differences(about["priors"], priors_of(specification_of(model)))
    if changed := [x for x in changed if not format_3.is_learnt(about["priors"].get(x, ""))]:
        warn(
            f"The draws in {path} were made under another prior for {quoted(changed)} than "
            f"{about['model']} has now. Results that use the priors will be wrong. Fit again."
        )
    return model


class _WholePanelRates(Rates):
    """A household's purchases over its weeks: in the estimation data, or else unscored."""

    sees_ahead = True
    _fitted: pd.Series | None = None

    def of(self, panel: Panel, week: np.ndarray, bought: np.ndarray) -> np.ndarray:
        owner = texts(pd.Series(panel.owner))
        visits = pd.DataFrame({"week": week, "bought": bought}, index=owner)

        def rates(visits: pd.DataFrame) -> pd.Series:
            each = visits.groupby(level=0)
            return each["bought"].sum() / (each["week"].max() - each["week"].min() + 1)

        if self._fitted is None:
            self._fitted = rates(visits)
        known = self._fitted.combine_first(rates(visits[~panel.scored & panel.has_choices]))
        return known.reindex(owner).fillna(self._fitted.mean()).to_numpy()


def _with_whole_panel_rates(build: Callable[[], Any]) -> Any:
    """They must be there from the start, as scale() and the priors learn from the stock."""
    token = RATES.set(_WholePanelRates)
    try:
        return build()
    finally:
        RATES.reset(token)


def _from_format_1(build: Callable[[], Any], path: Path) -> Any:
    """That format has only rounded priors, so they are worked out again by its own rules."""
    rules = former.Rules(columns=True, ignores_shared=True, fixed_priors=True)
    former_model = _quietly(build, rules)
    try:
        model = _quietly(build, rules._replace(columns=False))
    except ValueError:  # such as log(price, size)
        return former_model
    then, now = specification_of(former_model), specification_of(model)
    if not _have_same_columns(then, now):
        return former_model
    if changed := _differences(priors_of(then), priors_of(now)):
        warn(
            f"The fit in {path} was made under an earlier default prior for {quoted(changed)}. An "
            "outlier, or an interaction with a column far from 0, could make that prior too "
            "narrow. The fit opens with the prior that it had. Fit again, and compare."
        )
    _restore(now, {name: each.record() for name, each in then.parameters.items()})
    return model


def _quietly(build: Callable[[], Any], rules: former.Rules) -> Any:
    """Its warnings were given at the time."""
    with former.rules(rules), warnings.catch_warnings(action="ignore", category=UserWarning):
        return build()


def _restore(model: Specification, records: Mapping[str, Any]) -> None:
    for name, record in records.items():
        if name in model.parameters:  # a user's own class may have changed
            model.parameters[name].restore(record)
    model.parameters = {name: each for name, each in model.parameters.items() if each.is_used}


def _have_same_columns(first: Specification, second: Specification) -> bool:
    a, b = first.design, second.design
    rows: list[Any] = [a.demographics, b.demographics]
    have_same_names = priors_of(first).keys() == priors_of(second).keys()
    return have_same_names and a.has_terms_of(b) and np.array_equal(*rows)


def _differences(first: Mapping[str, str], second: Mapping[str, str]) -> list[str]:
    return [name for name in {**first, **second} if first.get(name) != second.get(name)]
