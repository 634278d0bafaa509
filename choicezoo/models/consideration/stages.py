"""What the two-stage models share: formulas under which each contains its rival.

The rival says that all is considered, and that a display just raises utility. A model that cannot
say so must explain a display's effect by small sets, whether or not there are any.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from choicezoo.core.equations import Equations, utility_formula
from choicezoo.data.design import Terms
from choicezoo.data.formulas.formula import Formula, constant_for
from choicezoo.data.formulas.syntax import Written, key_of, parse, read_terms
from choicezoo.data.panel import Panel
from choicezoo.support.messages import quoted, unknown

AttentionOnly = str | Sequence[str] | bool | None


@dataclass(frozen=True)
class TwoStages(Equations):
    attention_only: AttentionOnly = field(default=None, kw_only=True)

    def terms(self, sources: Mapping[str, str], panel: Panel, base: Any) -> dict[str, Terms]:
        source = sources["consideration"]
        is_as_written = self.attention_only is True
        constant = [] if is_as_written else constant_for("consideration", source)
        x = Formula("consideration", source, panel, base, differences=False, further=constant)
        both = [] if is_as_written else _also_in_utility(sources, self.attention_only)
        return {
            "consideration": x,
            "utility": utility_formula(sources["utility"], panel, base, both),
        }

    def assumptions(
        self, terms: Mapping[str, Any], parameters: Mapping[str, Any]
    ) -> dict[str, str]:
        if not self.attention_only:
            return {}
        if self.attention_only is True:
            which = "a term of `consideration` that is not written in `utility`"
        else:
            which = quoted(_named(self.attention_only).values())
        return {"attention only": f"that {which} works through attention alone (`attention_only`)"}


def _named(given: Any) -> dict[frozenset[str], str]:
    """The terms of ``attention_only``: a formula, or a list of them."""
    if given is None or given is False:
        return {}
    sources = [given] if isinstance(given, str) else given
    if not (isinstance(sources, list | tuple) and all(isinstance(x, str) for x in sources)):
        raise TypeError(
            '`attention_only` must be True, or terms of `consideration` such as "display + '
            f'feature", not {given!r}.'
        )
    return {k: term for each in sources for k, term in read_terms("attention_only", each).items()}


def _also_in_utility(sources: Mapping[str, str], attention_only: Any) -> list[list[Written]]:
    named = _named(attention_only)
    consideration, utility = (read_terms(x, sources[x]) for x in ("consideration", "utility"))
    for key, term in named.items():
        if key not in consideration:
            advice = str(unknown("term", term, consideration.values())).partition(". ")[2]
            raise ValueError(
                f"'{term}' is in `attention_only`, and not in `consideration`. {advice}"
            )
        if key in utility:
            raise ValueError(
                f"'{term}' is in `attention_only`, which says that it does not change utility, and "
                "also in `utility`. Drop it from one of them."
            )
    return [x for x in parse("consideration", sources["consideration"]) if key_of(x) not in named]
