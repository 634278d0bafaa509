"""How ``C()`` codes a category, in formulaic's spelling."""

import ast
from collections.abc import Sequence
from typing import Any, NamedTuple

from choicezoo.data.formulas.panel_terms import read_arguments
from choicezoo.data.labels import text
from choicezoo.support.messages import brief, quoted, unknown

# Each spelling: whether the effects sum to 0, and the name of any argument for the reference level.
_KINDS = {
    "contr.treatment": (False, "base"),
    "contr.SAS": (False, "base"),
    "contr.sum": (True, None),
    "Treatment": (False, "reference"),
    "Sum": (True, None),
}


class Contrast(NamedTuple):
    """One level has no coefficient. Its effect is 0 or, if ``sums``, minus the others' sum."""

    sums: bool = False
    reference: str | int = 0  # that level, or its place
    levels: tuple[str, ...] | None = None  # in order, if they were given

    def arrange(self, name: str, found: Sequence[str]) -> tuple[list[str], str]:
        """The levels in order, and the reference, given those ``found`` in the data."""
        levels = list(found if self.levels is None else self.levels)
        if odd := sorted(set(found) ^ set(levels)):
            raise ValueError(
                f"In `{name}`, `levels` must list just the levels that the scored occasions have: "
                f"{quoted(found)}. They differ in {quoted(odd)}."
            )
        if isinstance(self.reference, int):
            return levels, levels[self.reference]
        if self.reference not in levels:
            raise unknown(f"reference level in `{name}`,", self.reference, levels)
        return levels, self.reference


def read(call: ast.Call) -> tuple[ast.expr, Contrast]:
    """What a call of ``C()`` makes a category of, and how."""
    try:
        nodes = read_arguments(call, ("data", "contrasts", "levels"))
        contrast = _kind(nodes["contrasts"]) if "contrasts" in nodes else Contrast()
        if "levels" in nodes:
            contrast = contrast._replace(levels=_levels(ast.literal_eval(nodes["levels"])))
        return nodes["data"], contrast
    except (KeyError, TypeError, ValueError):
        raise ValueError(
            f"Cannot read `{brief(ast.unparse(call))}`. Write C(brand, contr.sum) for effects that "
            "sum to 0, C(brand, contr.treatment('b')) for another reference level, or C(brand, "
            "levels=['b', 'a']) for another order."
        ) from None


def _kind(node: ast.expr) -> Contrast:
    call = node if isinstance(node, ast.Call) else ast.Call(node, [], [])
    name = ast.unparse(call.func)
    sums, parameter = _KINDS[name]
    for given in read_arguments(call, [parameter] if parameter else []).values():
        return Contrast(sums, text(ast.literal_eval(given)))
    return Contrast(sums, -1 if sums or name == "contr.SAS" else 0)


def _levels(given: Any) -> tuple[str, ...]:
    if not isinstance(given, list | tuple) or len(set(map(text, given))) < len(given):
        raise ValueError("They are no list of distinct labels.")
    return tuple(map(text, given))
