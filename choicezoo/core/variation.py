"""What a user says of how households differ and of signs, read and checked."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from choicezoo.data.formulas.formula import Formula
from choicezoo.data.formulas.syntax import read_terms
from choicezoo.data.panel import Panel
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.hierarchy import check_heterogeneity
from choicezoo.support.messages import check_count, quoted, unknown, warn

_HARDLY_ANY = 0.05  # a share of the households
_MOST_COMPONENTS = 10


def check_options(options: Mapping[str, Any]) -> None:
    check_count("components", components := options.get("components", 1), 1)
    if components > _MOST_COMPONENTS:
        raise ValueError(f"`components` may be at most {_MOST_COMPONENTS}, not {components}.")
    check_heterogeneity(options.get("heterogeneity"), options.get("demographics"), components)
    check_count("segments", options.get("segments", 1), 1)
    if options.get("segments", 1) > 1 and options.get("heterogeneity") not in (None, "auto"):
        raise ValueError(
            "`segments` and `heterogeneity` are two accounts of how households differ. Pass "
            "only one of them."
        )


def heterogeneity_of(options: Mapping[str, Any], panel: Panel) -> str | None:
    """With "auto" decided. Only a household's repeated choices tell its tastes from its errors."""
    if (given := options.get("heterogeneity")) != "auto":
        return given
    if options.get("segments", 1) > 1:
        check_heterogeneity(None, options.get("demographics"), options.get("components", 1))
        return None
    counts = np.bincount(panel.household[panel.scored])
    repeat = (counts > 1).sum() >= _HARDLY_ANY * (counts > 0).sum()
    is_implied = options.get("demographics") is not None or options.get("components", 1) > 1
    return "tastes" if repeat or is_implied else None


def beyond_tastes(parameters: Sequence[Parameter]) -> dict[str, set[str]]:
    """The terms that ``heterogeneity="tastes"`` shares: those of every stage but utility."""
    stages = [each for each in parameters if isinstance(each, Coefficients)]
    return {each.name: set(each.groups) for each in stages if each.name != "utility"}


def read_shared(
    options: Mapping[str, Any], formulas: Mapping[str, Formula], parameters: Sequence[Parameter]
) -> dict[str, set[str]]:
    """By parameter, the terms in ``shared``, as its labels spell them."""
    if (given := options.get("shared")) is None:
        return {}
    known = {each.name: _terms_of(each, formulas) for each in parameters}
    shared: dict[str, set[str]] = {name: set() for name in known}
    stages = [each.name for each in parameters if isinstance(each, Coefficients)]
    for stage, source in given.items() if isinstance(given, Mapping) else [(None, given)]:
        if stage not in (None, *stages):
            raise unknown("stage in `shared`,", stage, stages)
        among = known if stage is None else {stage: known[stage]}
        for key, term in read_terms("shared", source).items():
            if not (owners := [name for name, terms in among.items() if key in terms]):
                raise _in_no_formula(term, "shared", [stage] if stage else stages, among.values())
            for name in owners:
                shared[name].add(among[name][key])
    if options.get("segments", 1) == 1 and options.get("heterogeneity") is None:
        warn(
            "`shared` changes nothing here: with neither `segments` nor `heterogeneity`, all "
            "households share every coefficient. Leave it out, or say how they differ."
        )
    return shared


def shares_everything(shared: Mapping[str, set[str]], parameters: Sequence[Parameter]) -> bool:
    stages = [each for each in parameters if isinstance(each, Coefficients)]
    return all(set(each.groups) <= shared.get(each.name, set()) for each in stages)


def read_signs(
    given: Any, formulas: Mapping[str, Formula], stages: Mapping[str, Coefficients]
) -> dict[str, np.ndarray]:
    """By stage. A key is a term of `utility`, or a stage with a dict of its own terms."""
    if not isinstance(given, Mapping | None):
        raise TypeError(f"`signs` must be a dict such as {{'price': -1}}, not {given!r}.")
    signs = {name: np.zeros(len(each.labels)) for name, each in stages.items()}
    for key, value in (given or {}).items():
        stage, by_term = (key, value) if isinstance(value, Mapping) else ("utility", {key: value})
        if stage not in stages:
            raise unknown("stage in `signs`,", stage, stages)
        for term, sign in by_term.items():
            if not is_sign(sign):
                raise ValueError(f"In `signs`, the sign of '{term}' must be 1 or -1, not {sign!r}.")
            signs[stage][_columns_of(term, stages[stage], formulas)] = sign
    return signs


def is_sign(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and value in (1, -1)


def _columns_of(term: Any, stage: Coefficients, formulas: Mapping[str, Formula]) -> np.ndarray:
    """Those of one label, or of a whole term."""
    if (columns := np.isin(stage.labels, [term]) | np.isin(stage.groups, [term])).any():
        return columns
    terms = _terms_of(stage, formulas)
    keys = [] if "[" in str(term) else list(read_terms("signs", term))
    if len(keys) != 1 or keys[0] not in terms:
        labels = dict(zip(stage.labels, stage.labels, strict=True))
        raise _in_no_formula(term, "signs", [stage.name], [terms, labels])
    return np.isin(stage.groups, [terms[keys[0]]])


def _terms_of(parameter: Parameter, formulas: Mapping[str, Formula]) -> dict[frozenset[str], str]:
    """Its groups of entries, by the factors that a user would write for each."""
    if not isinstance(parameter, Coefficients):
        return {frozenset([parameter.name]): parameter.name}
    terms = formulas[parameter.name].terms
    return terms | {frozenset([x]): x for x in parameter.groups if x not in terms.values()}


def _in_no_formula(
    term: Any, argument: str, stages: Sequence[str], known: Iterable[Mapping[Any, str]]
) -> ValueError:
    names = dict.fromkeys(name for terms in known for name in terms.values())
    advice = str(unknown("term", term, names))
    return ValueError(
        f"'{term}' is in `{argument}`, and not in {quoted(stages)}. Add it to a formula, or drop "
        f"it from `{argument}`. {advice.partition('. ')[2]}"
    )
