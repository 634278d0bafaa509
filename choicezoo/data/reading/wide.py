"""A wide table, with a row per occasion, as a long one."""

import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from choicezoo.data.labels import find_column, sorted_labels, text, texts
from choicezoo.data.reading.columns import SEPARATOR, Variables, columns_of, match
from choicezoo.support.messages import listing, quoted, unknown, warn


def recoded(table: pd.DataFrame, choice: str | None, codes: Mapping[Any, Any]) -> pd.DataFrame:
    """With each code of the choice replaced by its name. Rows whose name is None are left out."""
    if choice is None:
        return table
    names = {text(x): x for x in codes.values() if x is not None}
    names |= {text(code): name for code, name in codes.items()}
    given = pd.Series(texts(table[choice]), table.index)
    if (is_odd := given.notna() & ~given.isin(list(names))).any():
        code, rows = given[is_odd].iloc[0], table.index[is_odd]
        raise ValueError(
            f"Column '{choice}' holds {quoted(given[is_odd].unique())}, which `alternatives` does "
            f"not list, in row {listing(rows[:5], len(rows))} (counting from 0). If that means no "
            f"answer, drop those rows, or add `{code}: None` to leave them out. If it is a choice, "
            "give it a name."
        )
    is_dropped = given.isin([code for code, name in names.items() if name is None])
    if is_dropped.any():
        warn(f"{is_dropped.sum():,} rows are left out, as their '{choice}' stands for no answer.")
    return table.assign(**{choice: given.map(names)})[~is_dropped]


def to_long(
    table: pd.DataFrame, roles: Mapping[str, str], alternatives: Sequence[Any] | None, outside: Any
) -> tuple[pd.DataFrame, Variables]:
    """The long table, with a new column ``alternative``, and the columns that were matched.

    It keeps the wide table's row numbers.
    """
    keys = [roles[role] for role in ("household", "occasion", "choice", "weights") if role in roles]
    columns = [name for name in table.columns if name not in keys]
    if "choice" in roles and pd.api.types.is_bool_dtype(table[roles["choice"]]):
        table = table.assign(**{roles["choice"]: texts(table[roles["choice"]])})
        alternatives = alternatives and [text(label) for label in alternatives]
    labels = _labels(table, roles, columns, alternatives, outside)
    variables = match(columns, labels)
    for role in ("available", "considered"):
        if role in roles:
            if (stem := find_column(roles[role], variables)) not in variables:
                raise unknown("variable", roles[role], variables)
            variables[roles[role]] = variables.pop(stem)
    variables, doubtful = _without_traits(table, roles, variables)
    inside = [label for label in labels if outside is None or text(label) != text(outside)]
    _check_matches({k: x for k, x in variables.items() if k not in doubtful}, inside, columns)

    used = columns_of({stem: each for stem, each in variables.items() if stem not in doubtful})
    shared = table[[name for name in table.columns if name not in used]]
    if clashes := [name for name in ["alternative", *variables] if name in shared.columns]:
        raise ValueError(
            f"Column {quoted(clashes)} has the name of a variable that differs by alternative. "
            "Rename or drop it."
        )
    fillers = _fillers(table, roles, variables, inside, doubtful)
    parts = []
    for label in labels:
        own: dict[str, Any] = dict(fillers) if label in inside else {}
        own |= {stem: table[names[label]] for stem, names in variables.items() if label in names}
        own = {stem: own[stem] for stem in variables if stem in own}
        parts.append(pd.concat([shared, pd.DataFrame(own, index=table.index)], axis=1))
    place = pd.RangeIndex(len(labels)).repeat(len(table))
    alternative = pd.Categorical.from_codes(place, pd.Index(labels))
    return pd.concat(parts).assign(alternative=alternative), variables


def _labels(
    table: pd.DataFrame,
    roles: Mapping[str, str],
    columns: Sequence[Any],
    alternatives: Sequence[Any] | None,
    outside: Any,
) -> list[Any]:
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
    return labels


def _without_traits(
    table: pd.DataFrame, roles: Mapping[str, str], variables: Variables
) -> tuple[Variables, set[str]]:
    """``owns_car`` is no attribute of the car: it has no fellow, and a household has one value.

    Where each household has one row, that cannot be told. Such doubtful columns are kept both ways.
    """
    households = table.groupby(roles["household"], observed=True)
    lone = {k: x for k, x in variables.items() if len(x) == 1 and k not in roles.values()}
    if households.ngroups == len(table):
        return {k: x for k, x in variables.items() if k not in lone or k not in table}, set(lone)
    traits = [k for k, x in lone.items() if households[min(x.values())].nunique().max() <= 1]
    return {stem: each for stem, each in variables.items() if stem not in traits}, set()


def _check_matches(variables: Variables, inside: Sequence[Any], columns: Sequence[Any]) -> None:
    if columns and not variables:
        warn(
            f"No column is matched to the alternatives {quoted(inside)}, as 'price.{inside[0]}' "
            f"would be. So {quoted(columns[:5])} each have one value for all of them. If the "
            "choice is coded, name the codes: alternatives={1: 'train', 2: 'car'}."
        )
    is_table = any(len(each) > 1 for each in variables.values()) or len(inside) > 2
    for label in inside if variables and is_table else ():
        if not any(label in by_label for by_label in variables.values()):
            raise ValueError(
                f"Alternative '{label}' has no column of its own, such as "
                f"'{next(iter(variables))}.{label}'. Check its spelling, or pass "
                f"outside='{label}' if it is the no-purchase option."
            )


def _fillers(
    table: pd.DataFrame,
    roles: Mapping[str, str],
    variables: Variables,
    inside: Sequence[Any],
    doubtful: set[str],
) -> dict[str, int]:
    """What a variable is for an alternative that has no column of it."""
    fillers, notes = {}, []
    for stem, names in variables.items():
        lacking = quoted(label for label in inside if label not in names)
        is_number = all(pd.api.types.is_numeric_dtype(table[x]) for x in names.values())
        if not lacking or stem == roles.get("considered"):
            continue
        if stem == roles.get("available"):
            fillers[stem] = 1
            notes.append(f"There is no column of '{stem}' for {lacking}, so it is available.")
        elif is_number:
            fillers[stem] = 0
            kept = f" {quoted(names.values())} is also kept as it is." if stem in doubtful else ""
            notes.append(f"There is no column of '{stem}' for {lacking}, so it is 0 there.{kept}")
        else:
            notes.append(f"There is no column of '{stem}' for {lacking}, so it is missing there.")
    if notes:
        warn(" ".join(notes))
    return fillers


def _find_alternatives(choice: pd.Series, columns: Sequence[Any], outside: Any) -> list[Any]:
    """The labels chosen, and those never chosen that have columns like the others'."""
    labels = sorted_labels(choice)
    if len(labels) > max(1000, len(columns)):
        raise ValueError(
            f"Column '{choice.name}' has {len(labels):,} labels, more than the table has columns. "
            "It looks like an id. Pass the column of the alternative chosen as `choice=`."
        )
    with warnings.catch_warnings(action="ignore"):  # it is matched again, with all the labels
        variables = match(columns, labels)
    used = columns_of(variables)
    stems: dict[str, set[str]] = {}  # by would-be label
    for stem in [stem for stem, each in variables.items() if len(each) > 1 or len(labels) < 3]:
        name = re.escape(stem)
        regex = re.compile(rf"{name}{SEPARATOR}(.+)|{name}(\d+)|(.+){SEPARATOR}{name}", re.I)
        for column in columns:
            if column not in used and (parts := regex.fullmatch(str(column))):
                stems.setdefault(parts[1] or parts[2] or parts[3], set()).add(stem)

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
