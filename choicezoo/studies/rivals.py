"""Models with full consideration that have all else that a model with sets has."""

import contextlib
import warnings
from collections.abc import Mapping
from typing import Any

from choicezoo.core import conjoint
from choicezoo.core.specification import Specification
from choicezoo.data.choice_data import as_data
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.formulas.syntax import read_terms, source_of
from choicezoo.data.screens import Screens
from choicezoo.models.base import ChoiceModel
from choicezoo.models.benchmarks.logit import MultinomialLogit
from choicezoo.models.benchmarks.probit import MultinomialProbit

_HABITS = ("previous", "recency", "loyalty")


def rivals_of(model: Specification, components: int | None = None) -> list[ChoiceModel]:
    """The strongest, and one whose households differ only as the model's do, if that is another."""
    options = model.options
    terms = _identified_terms(model)
    utility = model.terms.formulas.get("utility")
    offsets = [f"offset({each.source})" for each in utility.offsets] if utility else []
    common: dict[str, Any] = {"utility": " + ".join(terms + offsets), "base": model.base}
    common["signs"] = _utility_signs(options.get("signs")) or None
    common |= {name: options.get(name) for name in ("order", "money")}
    kind: Any = MultinomialLogit
    if model.equations.errors_within_sets == "normal":
        kind = MultinomialProbit
        common["heteroskedastic"] = options.get("heteroskedastic", False)

    strongest: dict[str, Any] = {
        "heterogeneity": "full",
        "demographics": options.get("demographics"),
    }
    strongest["components"] = model.components if components is None else components
    alike = strongest | {"heterogeneity": options.get("heterogeneity")}
    alike["components"] = model.components
    if alike["heterogeneity"] in ("by_stage", "tastes"):  # there is one stage now
        alike["heterogeneity"] = "full"
    if model.segments > 1:
        alike["segments"] = model.segments
    shared = [term for term in terms if _is_shared(term, model)]
    if 0 < len(shared) < len(terms):
        alike["shared"] = " + ".join(shared)
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # as for the model
        accounts = [strongest] if alike == strongest else [strongest, alike]
        return [kind(as_data(model.panel), **common, **each) for each in accounts]


def _identified_terms(model: Specification) -> list[str]:
    """Those of every stage and screen, utility's first, and habit, but for any that is implied."""
    panel = model.panel
    candidates = []
    for _, each in sorted(model.terms.by_name.items(), key=lambda item: item[0] != "utility"):
        if isinstance(each, Screens):
            candidates += each.as_terms()
        elif isinstance(each, Formula):
            candidates += map(source_of, each.written.values())
    if panel.outside is not None:
        candidates.append("1")
    has_habit = any(term.name in _HABITS for term in model.terms.panel_terms)
    if not (has_habit or panel.unordered or conjoint.is_conjoint(model)):
        candidates.append("previous()")

    def width(terms: list[str]) -> int:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            formula = Formula(
                "utility", " + ".join(terms), panel, model.base, panel.outside is None
            )
        return len(formula.columns)

    kept: list[str] = []
    columns = 0
    for term in dict.fromkeys(candidates):
        with contextlib.suppress(ValueError):  # it is not identified
            if (wider := width([*kept, term])) > columns:
                kept, columns = [*kept, term], wider
    return kept


def _is_shared(term: str, model: Specification) -> bool:
    """Whether every stage that has it has one coefficient for all households."""
    (key,) = read_terms("utility", term)
    stages = {k: x.terms[key] for k, x in model.terms.formulas.items() if key in x.terms}
    return bool(stages) and all(label in model.shared.get(k, ()) for k, label in stages.items())


def _utility_signs(given: Mapping[str, Any] | None) -> dict[str, Any]:
    signs = {k: sign for k, sign in (given or {}).items() if not isinstance(sign, Mapping)}
    nested = (given or {}).get("utility")
    return signs | dict(nested) if isinstance(nested, Mapping) else signs
