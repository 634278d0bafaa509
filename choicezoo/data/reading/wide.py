"""A wide table, with a row per occasion, as a long one."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from choicezoo.data.labels import find_column, fold, sorted_labels, text
from choicezoo.support.messages import quoted, unknown

_SEPARATOR = "[._ ]"


def to_long(
    table: pd.DataFrame, roles: Mapping[str, str], alternatives: Sequence[Any] | None, outside: Any
) -> pd.DataFrame:
    """The long table, with a new column ``alternative``. It keeps the wide table's row numbers."""
    keys = [roles[role] for role in ("household", "occasion", "choice") if role in roles]
    columns = [name for name in table.columns if name not in keys]
    if alternatives is not None:
        labels = list(alternatives)
        if isinstance(alternatives, str) or len(set(map(text, labels))) < len(labels):
            raise ValueError(f"`alternatives` must list distinct labels, not {alternatives!r}.")
    elif "choice" in roles:
        labels = _find_alternatives(table[roles["choice"]], columns, outside)
    else:
        raise ValueError("Without a choice column, list the labels in `alternatives=`.")

    if not labels:
        raise ValueError(f"Column '{roles.get('choice')}' names no alternative. Check `choice=`.")

    variables = _variables(columns, labels)
    for label in labels:
        listed = any(label in by_label for by_label in variables.values())
        if variables and not listed and (outside is None or text(label) != text(outside)):
            stem = next(iter(variables))
            raise ValueError(
                f"Alternative '{label}' has no column of its own, such as '{stem}.{label}'. Check "
                f"its spelling, or pass outside='{label}' if it is the no-purchase option."
            )
    for role in ("available", "considered"):
        if role in roles:
            if (stem := find_column(roles[role], variables)) not in variables:
                raise unknown("variable", roles[role], variables)
            variables[roles[role]] = variables.pop(stem)
    used = {name for by_label in variables.values() for name in by_label.values()}
    shared = table[[name for name in table.columns if name not in used]]
    if clashes := [name for name in ["alternative", *variables] if name in shared.columns]:
        raise ValueError(
            f"Column {quoted(clashes)} has the name of a variable that differs by alternative. "
            "Rename or drop it."
        )

    parts = []
    for label in labels:
        own = {stem: table[names[label]] for stem, names in variables.items() if label in names}
        parts.append(pd.concat([shared, pd.DataFrame(own, index=table.index)], axis=1))
    long = pd.concat(parts)
    place = pd.RangeIndex(len(labels)).repeat(len(table))
    return long.assign(alternative=pd.Categorical.from_codes(place, pd.Index(labels)))


def _variables(columns: Sequence[Any], labels: Sequence[Any]) -> dict[str, dict[Any, str]]:
    """For each variable, the column of each alternative that has one."""
    patterns = []
    for label in sorted(labels, key=lambda label: -len(text(label))):  # diet_coke before coke
        name = re.escape(text(label))
        joint = rf"(?:{_SEPARATOR}|(?<=\D))" if name.isdigit() else _SEPARATOR  # as in price1
        pattern = f"(.+?){joint}{name}|{name}{_SEPARATOR}(.+)"
        patterns.append((label, re.compile(pattern, re.IGNORECASE)))
    variables: dict[str, dict[Any, str]] = {}
    stems: dict[str, str] = {}  # Price.a and price.b are one variable
    for column in columns:
        for label, regex in patterns:
            if match := regex.fullmatch(str(column)):
                stem = match[1] or match[2]
                names = variables.setdefault(stems.setdefault(fold(stem), stem), {})
                if names.setdefault(label, column) != column:
                    raise ValueError(
                        f"Columns '{names[label]}' and '{column}' hold the same variable for "
                        f"'{label}'. Rename or drop one."
                    )
                break
    return variables


def _find_alternatives(choice: pd.Series, columns: Sequence[Any], outside: Any) -> list[Any]:
    """The labels chosen, and those never chosen that have columns like the others'."""
    labels = sorted_labels(choice)
    if len(labels) > max(1000, len(columns)):
        raise ValueError(
            f"Column '{choice.name}' has {len(labels):,} labels, more than the table has columns. "
            "It looks like an id. Pass the column of the alternative chosen as `choice=`."
        )
    variables = _variables(columns, labels)
    used = {name for by_label in variables.values() for name in by_label.values()}
    stems: dict[str, set[str]] = {}  # by would-be label
    for stem in variables:
        name = re.escape(stem)
        regex = re.compile(rf"{name}{_SEPARATOR}(.+)|{name}(\d+)|(.+){_SEPARATOR}{name}", re.I)
        for column in columns:
            if column not in used and (match := regex.fullmatch(str(column))):
                stems.setdefault(match[1] or match[2] or match[3], set()).add(stem)

    unchosen = []
    for label, found in stems.items():
        if len(found) < max(len(variables), 2) and label != outside:
            raise ValueError(
                f"'{label}' is never chosen, but has a column for {quoted(sorted(found))}, so it "
                "may or may not be an alternative. List the labels in `alternatives=`."
            )
        numbered = label.isdigit() and not any(isinstance(each, str) for each in labels)
        unchosen.append(int(label) if numbered else label)
    if isinstance(choice.dtype, pd.CategoricalDtype):
        ordered = [each for each in choice.cat.categories if each in labels + unchosen]
        return ordered + [each for each in unchosen if each not in ordered]
    return sorted_labels(pd.Series(labels + unchosen, name=choice.name, dtype=object))
