"""A wide table, with a row per occasion, as a long one."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from choicezoo.data.answers import RANK, WORST, WOULD_BUY
from choicezoo.data.labels import find_column, fold, sorted_labels, text, texts
from choicezoo.data.reading.columns import Variables, columns_of, is_near, labels_of, match
from choicezoo.support.messages import listing, quoted, unknown, warn

_RARE = 0.05  # of the choices
_NO_OPTION = re.compile(r"[\W\d]*|none|nothing|no .*|n/?a|missing|refused|don.?t know")


def recoded(table: pd.DataFrame, choice: str, codes: Mapping[Any, Any]) -> pd.DataFrame:
    """With each code of the choice replaced by its name. Rows whose name is None are left out."""
    names = {text(x): x for x in codes.values() if x is not None}
    names |= {text(code): name for code, name in codes.items()}
    given = pd.Series(texts(table[choice]), table.index)
    if len(odd := given[given.notna() & ~given.isin(list(names))]):
        code = odd.iloc[0] if odd.iloc[0].isdigit() else repr(odd.iloc[0])
        raise ValueError(
            f"Column '{choice}' holds {quoted(odd.unique())}, which `alternatives` does not list, "
            f"in row {listing(odd.index[:5], len(odd))} (counting from 0). If that means no "
            f"answer, add `{code}: None` to leave those rows out. If not, give it a name."
        )
    is_dropped = given.isin([code for code, name in names.items() if name is None])
    if is_dropped.any():
        warn(f"{is_dropped.sum():,} rows are left out, as their '{choice}' stands for no answer.")
    return table.assign(**{choice: given.map(names)})[~is_dropped]


def to_long(
    table: pd.DataFrame, roles: Mapping[str, str], alternatives: Sequence[Any] | None, outside: Any
) -> tuple[pd.DataFrame, Variables, dict[str, Any]]:
    """The long table under the wide one's row numbers, the matched columns, and doubtful owners."""
    whole = ("household", "occasion", "choice", "weights", WORST, WOULD_BUY)
    columns = [name for name in table.columns if name not in map(roles.get, whole)]
    choice = roles.get("choice", roles.get(RANK))
    if roles.get(RANK) in table.columns:
        raise ValueError(
            f"In a wide table, `rank=` names a variable with a column for each alternative, such "
            f"as '{roles[RANK]}.a' and '{roles[RANK]}.b'. '{roles[RANK]}' is a single column."
        )
    if choice in table.columns and pd.api.types.is_bool_dtype(table[choice]):
        table = table.assign(**{roles["choice"]: texts(table[choice])})
        alternatives = alternatives and [text(label) for label in alternatives]
    labels = list(_find(table, choice, columns, outside) if alternatives is None else alternatives)
    if isinstance(alternatives, str) or not 0 < len(set(map(text, labels))) == len(labels):
        raise ValueError(f"`alternatives` must list distinct labels, not {alternatives!r}.")
    variables = match(columns, labels)
    for name in filter(None, map(roles.get, ("choice", "available", "considered", RANK, WORST))):
        if (stem := find_column(name, variables)) in variables and name not in table.columns:
            variables[name] = variables.pop(stem)
        elif name not in (choice, roles.get(WORST)) or name not in table.columns:
            raise unknown("variable", name, variables)
    inside = [label for label in labels if outside is None or text(label) != text(outside)]
    labels = labels if choice not in variables or len(variables[choice]) == len(labels) else inside
    _check_matches(variables, inside, columns)
    if alternatives is None and choice in table.columns:
        _check_constants(variables, inside, table[choice])

    # owns_car is no attribute of the car: it has no fellow, and a household has one value. Where
    # each household has one row, that cannot be told, so it is kept both ways.
    households, owners = table.groupby(roles["household"], observed=True), {}
    for stem in [k for k, x in variables.items() if len(x) == 1 and k not in roles.values()]:
        ((label, name),) = variables[stem].items()
        if households[name].nunique().max() <= 1:
            owners[name] = label
            if households.ngroups < len(table) or stem in table:
                del variables[stem]
    shared = table.drop(columns=list(columns_of(variables) - set(owners)))
    if clashes := [name for name in ["alternative", *variables] if name in shared.columns]:
        raise ValueError(f"Column {quoted(clashes)} has the name of a matched variable. Rename it.")
    fillers = _fillers(table, roles, variables, inside)
    parts = []
    for label in labels:
        own: dict[str, Any] = dict(fillers) if label in inside else {}
        own |= {stem: table[names[label]] for stem, names in variables.items() if label in names}
        parts.append(pd.concat([shared, pd.DataFrame(own, index=table.index)], axis=1))
    place = pd.RangeIndex(len(labels)).repeat(len(table))
    alternative = pd.Categorical.from_codes(place, pd.Index(labels))
    return (
        pd.concat(parts)[[*shared, *variables]].assign(alternative=alternative),
        variables,
        owners,
    )


def _check_matches(variables: Variables, inside: list[Any], columns: list[Any]) -> None:
    """An alternative that lacks a variable may only have its column misspelt."""
    if columns and all(len(each) == 1 for each in variables.values()):
        warn(
            f"No column is matched to more than one of {quoted(inside)}, as 'price.{inside[0]}' "
            "would be. If the choice is coded, name the codes: alternatives={1: 'train', 2: 'car'}."
        )
    rest = [x for x in columns if x not in columns_of(variables)]
    for stem, label in ((k, x) for k in variables for x in inside if x not in variables[k]):
        apart = [k for k, x in variables.items() if label in x and not {*x} & {*variables[stem]}]
        near = [variables[k][label] for k in apart if is_near(k.removesuffix(text(label)), stem)]
        near += [name for k, name in labels_of(stem, rest).items() if is_near(k, label, 0.65)]
        if near:
            raise ValueError(
                f"There is no column of '{stem}' for '{label}', and {quoted(near)} may be it, "
                f"misspelt. Spell it like {quoted(variables[stem].values())}. If '{label}' has no "
                f"'{stem}', give it such a column of 0."
            )


def _check_constants(variables: Variables, inside: list[Any], choice: pd.Series) -> None:
    """A label without columns has only a constant, unless it may be a slip or no answer."""
    owners = {label for each in variables.values() for label in each}
    shares = choice.value_counts(normalize=True).reindex(inside, fill_value=0)
    for label in [x for x in inside if x not in owners and len(owners) > 1]:
        is_odd = _NO_OPTION.fullmatch(fold(label)) or any(is_near(label, x, 0.65) for x in owners)
        if is_odd or shares[label] < _RARE or not shares.all():
            raise ValueError(
                f"Alternative '{label}' has no column of its own. Check its spelling. Pass "
                f"outside={label!r} if it is the no-purchase option, or list it in `alternatives=`."
            )


def _fillers(
    table: pd.DataFrame, roles: Mapping[str, str], variables: Variables, inside: Sequence[Any]
) -> dict[str, int]:
    """What a variable is for an alternative that has no column of it."""
    fillers, notes = {}, []
    for stem, names in variables.items():
        lacking = quoted(label for label in inside if label not in names)
        if lacking and stem not in (roles.get("considered"), roles.get(RANK)):
            is_set = stem == roles.get("available")
            if is_set or all(pd.api.types.is_numeric_dtype(table[x]) for x in names.values()):
                fillers[stem] = int(is_set)
            state = "available" if is_set else "0 there" if stem in fillers else "missing there"
            notes.append(f"There is no column of '{stem}' for {lacking}, so it is {state}.")
    if notes:
        warn(" ".join(notes))
    return fillers


def _find(table: pd.DataFrame, name: str | None, columns: list[Any], outside: Any) -> list[Any]:
    """The labels chosen, and those never chosen that have columns like the others'."""
    if name is None:
        raise ValueError("Without a choice column, list the labels in `alternatives=`.")
    if name not in table.columns:  # there is one for each alternative
        if not (ends := list(labels_of(name, columns))):
            raise unknown("column", name, table.columns)
        return sorted(map(int, ends) if all(map(str.isdigit, ends)) else ends)
    labels = sorted_labels(choice := table[name])
    if not 0 < len(labels) <= max(1000, len(columns)):
        raise ValueError(
            f"Column '{name}' has {len(labels):,} labels. It is empty, or looks like an id. Pass "
            "the column of the alternative chosen as `choice=`."
        )
    variables = match(columns, labels)
    rest = [x for x in columns if x not in columns_of(variables)]
    stems: dict[str, set[str]] = {}  # by would-be label
    for stem in [stem for stem, each in variables.items() if len(each) > 1 or len(labels) < 3]:
        for label in labels_of(stem, rest):
            stems.setdefault(label, set()).add(stem)
    are_numbers = not any(isinstance(each, str) for each in labels)
    for label, found in stems.items():
        if len(found) < max(len(variables.keys() - set(columns)), 2) and label != outside:
            raise ValueError(
                f"'{label}' is never chosen, but has a column for {quoted(sorted(found))}, so it "
                "may or may not be an alternative. List the labels in `alternatives=`."
            )
        labels.append(int(label) if label.isdigit() and are_numbers else label)
    if isinstance(choice.dtype, pd.CategoricalDtype):
        return list(dict.fromkeys([*(x for x in choice.cat.categories if x in labels), *labels]))
    return sorted_labels(pd.Series(labels, name=name, dtype=object))
