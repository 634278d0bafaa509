"""A saved fit's model as it was fitted, whatever the defaults and the formulas' rules are now.

The file's arguments are restated in today's terms, and today's class builds the model. The priors
that the file holds then replace that model's own.
"""

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from choicezoo.core.front import Construction, specification_of
from choicezoo.core.specification import Specification
from choicezoo.data.choice_data import as_data
from choicezoo.data.panel import Panel
from choicezoo.parameters.cutoff_use import Use
from choicezoo.storage import format_1, format_3
from choicezoo.storage.archive import priors_of
from choicezoo.storage.old_formulas import Faults, FaultyTerms
from choicezoo.storage.values import decode
from choicezoo.support.messages import quoted, warn


def rebuild(kind: type, panel: Panel, about: Mapping[str, Any], path: Path) -> Any:
    """A model of that class. ``about`` is the file's specification."""
    faults = Faults.of_file(about)
    arguments, keywords = decode(about["arguments"])
    if about["format"] < 4:
        keywords = format_3.keywords_for(kind, keywords, about, faults.in_formulas_of(panel))
    if ignored_shared := _ignored_shared(keywords, about):
        keywords["shared"] = None
    build = partial(_build, Construction(kind, arguments, keywords), panel)

    front = _with_faults_that_matter(build, faults) if about["format"] == 1 else build(faults)
    model = specification_of(front)
    narrowed = format_1.narrowed(model) if about["format"] == 1 else []
    restore(model, _records(model, about))

    _warn_of_faults(model, narrowed, ignored_shared, path)
    _warn_of_other_priors(model, about, path)
    return front


def restore(model: Specification, records: Mapping[str, Any]) -> None:
    """Give the model the priors that it was fitted under."""
    for name, record in records.items():
        if name in model.parameters:  # a user's own class may have changed
            model.parameters[name].restore(record)
    use = model.parameters.get(Use.name)
    if isinstance(use, Use) and Use.name not in records:  # every household had every cutoff
        use.leave_out(use.labels)
    model.parameters = {name: each for name, each in model.parameters.items() if each.is_used}


def _ignored_shared(keywords: Mapping[str, Any], about: Mapping[str, Any]) -> bool:
    """In format 1, it had no effect under heterogeneity. Formats 2 to 4 flagged such a fit."""
    is_given = bool(keywords.get("heterogeneity")) and keywords.get("shared") is not None
    return is_given and about.get("ignores_shared", about["format"] == 1)


def _build(construction: Construction, panel: Panel, faults: Faults) -> Any:
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # as given at the time
        front: Any = construction.on(as_data(faults.in_formulas_of(panel)))
    # Its terms keep the faults. Its data must not, as other models may be built on them.
    model = specification_of(front)
    front.data, model.panel = as_data(panel), panel
    faults = faults._replace(whole_panel_rates=any(x.sees_ahead for x in model.terms.panel_terms))
    if any(faults):
        model.terms = FaultyTerms(model.terms.by_name, model.terms.demographics, faults)
    return front


def _with_faults_that_matter(build: Callable[[Faults], Any], faults: Faults) -> Any:
    """Most formulas of format 1 give the same columns under today's arithmetic."""
    faulty = build(faults)
    try:
        sound = build(faults._replace(arithmetic=False))
    except ValueError:  # such as log(price, size)
        return faulty
    return sound if _have_same_columns(*map(specification_of, (faulty, sound))) else faulty


def _have_same_columns(first: Specification, second: Specification) -> bool:
    a, b = first.design, second.design
    rows: list[Any] = [a.demographics, b.demographics]
    have_same_names = priors_of(first).keys() == priors_of(second).keys()
    return have_same_names and a.has_terms_of(b) and np.array_equal(*rows)


def _records(model: Specification, about: Mapping[str, Any]) -> dict[str, Any]:
    if about["format"] == 1:
        return format_1.records(model)
    records = decode(about["resolved_priors"])
    if about["format"] < 4:
        return format_3.records_for(model, records, about["priors"])
    return records


def _warn_of_faults(
    model: Specification, narrowed: list[str], ignored_shared: bool, path: Path
) -> None:
    faults = model.terms.faults if isinstance(model.terms, FaultyTerms) else Faults()
    if faults.arithmetic:
        warn(
            f"The fit in {path} was made when a formula's yes/no values added as 'or', minimum() "
            "and maximum() ignored a third argument, and similar column names could be confused. "
            "It opens with the columns that it was fitted on, which are not what its formulas say. "
            "Fit again."
        )
    elif narrowed:
        warn(
            f"The fit in {path} was made under an earlier default prior for {quoted(narrowed)}. An "
            "outlier, or an interaction with a column far from 0, could make that prior too "
            "narrow. The fit opens with the prior that it had. Fit again, and compare."
        )
    if ignored_shared:
        warn(
            f"The fit in {path} was made when `shared` had no effect under `heterogeneity`. It "
            "opens as it was fitted, with those terms varying. Fit again to share them."
        )
    if faults.whole_panel_rates:
        warn(
            f"The fit in {path} was made when inventory() learnt its rates from the choices being "
            "explained, which pulls its coefficient down. It opens with those rates. Fit again."
        )


def _warn_of_other_priors(model: Specification, about: Mapping[str, Any], path: Path) -> None:
    """As when a user's own class has changed since."""
    then, now = about["priors"], priors_of(model)
    changed = [name for name in then | now if then.get(name) != now.get(name)]
    if changed := [name for name in changed if not format_3.is_learnt(then.get(name, ""))]:
        warn(
            f"The draws in {path} were made under another prior for {quoted(changed)} than "
            f"{about['model']} has now. Results that use the priors will be wrong. Fit again."
        )
