"""Which of a wide table's columns hold which variable of which alternative."""

import re
from collections.abc import Callable, Sequence
from typing import Any

from choicezoo.data.labels import fold, text
from choicezoo.support.messages import warn

SEPARATOR = "[._ ]"
_OPTION = re.compile(r"(alt(ernative)?|opt(ion)?|choice|concept|product|profile|card)[._ ]?", re.I)

Variables = dict[str, dict[Any, str]]  # for each, the column of each alternative that has one


def match(columns: Sequence[Any], labels: Sequence[Any]) -> Variables:
    """As ``price.a``, ``A_price`` or ``price01``, or else as ``priceA`` or ``alt1.price``."""
    names = {label: re.escape(text(label)) for label in labels}
    variables = _match(columns, names, _apart)
    numbers = _numbers(labels)
    if not any(len(each) > 1 for each in variables.values()):
        variables = _match(columns, numbers, _apart) or variables
    elif not all(text(label).isdigit() for label in numbers):
        numbers = {}  # the labels themselves are in the columns' names
    if numbers and (inside := _numbered_first(columns, numbers, variables)):
        taken = columns_of(inside)
        variables = _match([x for x in columns if x not in taken], numbers, _apart) | inside
    rest = [x for x in columns if x not in columns_of(variables)]
    known = {*map(fold, variables), *map(fold, rest)}
    for stem, each in _match(rest, names, _together).items():
        if len(each) > 1 and fold(stem) not in known:  # or "area" would be the "are" of a
            variables[stem] = each
    return variables


def columns_of(variables: Variables) -> set[str]:
    return {name for by_label in variables.values() for name in by_label.values()}


def _apart(name: str) -> str:
    if name.isdigit():  # as in price1
        return rf"(.+?)(?:{SEPARATOR}|(?<=\D))0*{name}|0*{name}{SEPARATOR}(.+)"
    return f"(.+?){SEPARATOR}{name}|{name}{SEPARATOR}(.+)"


def _together(name: str) -> str:
    return "(?!)" if name.isdigit() else f"(.+?){name}|{name}(.+)"


def _numbers(labels: Sequence[Any]) -> dict[Any, str]:
    """The number in each of labels such as 1 or choice1, or nothing if they have none."""
    parts = {label: re.fullmatch(r"\D*(\d+)", text(label)) for label in labels}
    numbered = {label: str(int(x[1])) for label, x in parts.items() if x}  # one may be "none"
    is_clear = len(set(numbered.values())) == len(numbered) >= max(len(labels) - 1, 2)
    return numbered if is_clear else {}


def _numbered_first(columns: Sequence[Any], numbers: dict[Any, str], usual: Variables) -> Variables:
    """Columns such as ``alt1.x2``. They may also be in ``usual``, with the roles changed round."""
    prefixes = {x[1] for name in columns if (x := re.match(r"(\D+)\d+[._ ]", str(name)))}
    for prefix in sorted(prefixes, key=lambda prefix: (not _OPTION.fullmatch(prefix), prefix)):
        pattern = f"{re.escape(prefix)}0*{{}}{SEPARATOR}(.+)"
        found = _match(columns, numbers, pattern.format)
        if not any(len(each) == len(numbers) for each in found.values()):
            continue
        both = sorted(columns_of(found) & columns_of(usual))
        if _OPTION.fullmatch(prefix) or not both or not columns_of(found) <= columns_of(usual):
            return found
        codes = ", ".join(f"{label!r}: '{prefix}{x}'" for label, x in list(numbers.items())[:2])
        warn(
            f"Column '{both[0]}' could match two ways. Its last number is taken for the "
            f"alternative. If the first one is, pass alternatives={{{codes}}} and so on."
        )
    return {}


def _match(columns: Sequence[Any], names: dict[Any, str], spell: Callable[[str], str]) -> Variables:
    """``spell`` gives a pattern for an alternative's name, in which a group finds the variable."""
    longest_first = sorted(names, key=lambda label: -len(names[label]))  # diet_coke before coke
    patterns = [(label, re.compile(spell(names[label]), re.I)) for label in longest_first]
    variables: Variables = {}
    stems: dict[str, str] = {}  # Price.a and price.b are one variable
    for column in columns:
        for label, regex in patterns:
            if found := regex.fullmatch(str(column)):
                stem = next(filter(None, found.groups()))
                own = variables.setdefault(stems.setdefault(fold(stem), stem), {})
                if own.setdefault(label, column) != column:
                    raise ValueError(
                        f"Columns '{own[label]}' and '{column}' hold the same variable for "
                        f"'{label}'. Rename or drop one."
                    )
                break
    return variables
