"""Which of a wide table's columns hold which variable of which alternative."""

import re
from collections.abc import Callable, Sequence
from difflib import SequenceMatcher
from typing import Any

from choicezoo.data.labels import fold, text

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
    joined = _match(rest, names, _together)
    is_joined = any(len(x) > 1 for x in joined.values())
    for stem, each in joined.items():
        if len(each) > 1 and fold(stem) not in known:  # or "area" would be the "are" of a
            variables[stem] = each
        elif len(each) == 1:
            ((label, column),) = each.items()
            is_usual = is_joined and len(text(label)) > 2 and fold(column).endswith(fold(label))
            camel = f".*[a-z](?=[A-Z])(?i:{names[label]})|(?i:{names[label]})(?<=[a-z])[A-Z].*"
            if re.fullmatch(camel, column) or is_usual:
                variables[column] = each  # as WaitBus, which keeps its name
    return variables


def labels_of(stem: str, columns: Sequence[Any]) -> dict[str, str]:
    """The columns whose names start or end with ``stem``, by the rest of the name."""
    name = re.escape(stem)
    regex = rf"(?i:{name})(?:{SEPARATOR}(.+)|(\d+)|(?<=[a-z])([A-Z].*))|(.+){SEPARATOR}(?i:{name})"
    return {x[x.lastindex or 0]: each for each in columns if (x := re.fullmatch(regex, str(each)))}


def is_near(first: Any, second: Any, least: float = 0.75) -> bool:
    return SequenceMatcher(None, fold(first), fold(second)).ratio() >= least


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
        last = re.split(SEPARATOR, both[0])[-1].rstrip("0123456789")
        first, second = ({k: f"{x}{n}" for k, n in numbers.items()} for x in (prefix, last))
        raise ValueError(
            f"Column '{both[0]}' could match two ways. If its first number is the alternative, "
            f"pass alternatives={first}. If its last is, "
            + (f"pass alternatives={second}." if last else "take the first out of the names.")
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
