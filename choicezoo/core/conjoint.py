"""Telling a conjoint study from a panel of purchases, whose reports differ."""

import re
from typing import Any

from choicezoo.core.specification import Specification
from choicezoo.data.checks.ranges import offered_values
from choicezoo.data.counts import is_shared
from choicezoo.data.labels import text

_POSITION = re.compile(r"((alt|alternative|choice|concept|option|product|profile)\W?)?\d\d?", re.I)
_MOST_LEVELS = 12
_LEAST_ATTRIBUTES = 4


def has_positions(model: Specification) -> bool:
    """Whether its alternatives are only places on a screen."""
    labels = [text(label) for label in model.panel.inside if text(label) != "none"]
    return model.is_by_attributes and all(map(_POSITION.fullmatch, labels))


def attributes(model: Specification) -> list[Any]:
    """The columns that it uses and that describe products, in the table's order."""
    panel = model.panel
    used = {panel.column_name(name) for name in model.terms.variables}
    return [name for name in panel.variables if name in used and not is_shared(panel, name)]


def with_few_levels(model: Specification) -> list[Any]:
    return [
        x for x in attributes(model) if offered_values(model.panel, x).nunique() <= _MOST_LEVELS
    ]


def is_conjoint(model: Specification) -> bool:
    """It has no history, and has positions, tasks in no order, or a design of a few levels."""
    if model.terms.looks_back:
        return False
    if has_positions(model) or model.panel.unordered:
        return True
    return len(with_few_levels(model)) == len(attributes(model)) >= _LEAST_ATTRIBUTES
