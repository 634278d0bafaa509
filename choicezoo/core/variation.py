"""How a user says that households differ, read and checked."""

from collections.abc import Mapping, Sequence
from typing import Any

from choicezoo.data.formulas.formula import Formula
from choicezoo.data.formulas.syntax import read_terms
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.hierarchy import check_heterogeneity
from choicezoo.support.messages import check_count, quoted, unknown


def check_options(options: Mapping[str, Any]) -> None:
    check_heterogeneity(options.get("heterogeneity"), options.get("demographics"))
    check_count("segments", options.get("segments", 1), 1)
    if options.get("segments", 1) > 1 and options.get("heterogeneity") is not None:
        raise ValueError(
            "`segments` and `heterogeneity` are two accounts of how households differ. Pass "
            "only one of them."
        )


def read_shared(
    source: str | None, formulas: Mapping[str, Formula], parameters: Sequence[Parameter]
) -> dict[str, set[str]]:
    """By parameter, the terms in ``shared``, as the formulas spell them."""
    if source is None:
        return {}
    known = {each.name: {frozenset([each.name]): each.name} for each in parameters}
    known |= {stage: read_terms(stage, each.source) for stage, each in formulas.items()}
    wanted = read_terms("shared", source)
    for key, term in wanted.items():
        if not any(key in terms for terms in known.values()):
            error = unknown("term", term, [x for terms in known.values() for x in terms.values()])
            raise ValueError(
                f"'{term}' is in `shared`, and not in {quoted(formulas)}. Add it to a "
                f"formula, or drop it from `shared`. {str(error).partition('. ')[2]}"
            )
    return {name: {terms[key] for key in wanted if key in terms} for name, terms in known.items()}
