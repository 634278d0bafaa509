"""A user's long or wide table as a panel: the steps, in their order."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.panel import Panel
from choicezoo.data.reading import dates, keys, long, order, sources, spelling, wide
from choicezoo.data.reading.columns import Variables
from choicezoo.data.reading.files import Reader, Source


def read_long(source: Source, given: Mapping[str, Any], outside: Any, reader: Reader) -> Panel:
    """``given`` has the user's column for each role, or None."""
    roles = {role: name for role, name in given.items() if name is not None}
    labels = [roles[role] for role in (*long.KEYS, "choice", "visit") if role in roles]
    table = reader.table(source, labels, roles.values())
    if "household" not in roles and "occasion" not in roles:
        _add(table, "occasion", _blocks(table, roles.get("alternative")), roles)
    if "household" not in roles:
        _add(table, "household", table[roles["occasion"]], roles)
    if "occasion" not in roles:
        _add(table, "occasion", 1, roles)
    if "alternative" not in roles:
        rows = table.groupby([roles["household"], roles["occasion"]], observed=True, dropna=False)
        _add(table, "alternative", rows.cumcount() + 1, roles)
    roles = {role: roles[role] for role in given if role in roles}
    table = long.name_by_role(table, roles)
    if sources.is_file(source) and not keys.is_case_meant(table):
        table = spelling.match_case(table, "alternative", *{"choice"}.intersection(roles))
    return _checked(table, roles, outside, reader, given["household"] is not None)


def read_wide(
    source: Source, given: Mapping[str, Any], alternatives: Any, outside: Any, reader: Reader
) -> tuple[Panel, Variables]:
    """Also the columns that were matched."""
    roles = {role: name for role, name in given.items() if name is not None}
    labels = [roles[role] for role in ("household", "occasion", "choice") if role in roles]
    table = reader.table(source, labels, [roles["weights"]] if "weights" in roles else [])
    choice = roles.get("choice")
    if choice and sources.is_file(source):
        table = spelling.match_case(table, choice, usual=alternatives)
    if "household" not in roles:
        ids = table[roles["occasion"]] if "occasion" in roles else table.index + 1
        _add(table, "household", ids, roles)
    if "occasion" not in roles:
        keys.warn_of_row_order(table, roles["household"], reader.dayfirst)
        rows = table.groupby(roles["household"], observed=True, dropna=False)
        _add(table, "occasion", rows.cumcount() + 1, roles)
    if isinstance(alternatives, Mapping):
        table = wide.recoded(table, choice, alternatives)
        alternatives = [x for x in dict.fromkeys(alternatives.values()) if x is not None]
    roles["alternative"] = "alternative"
    roles = {role: roles[role] for role in (*long.KEYS, *given) if role in roles}
    table, matched = wide.to_long(table, roles, alternatives, outside)
    table = long.name_by_role(table, roles)
    return _checked(table, roles, outside, reader, given["household"] is not None), matched


def _add(table: pd.DataFrame, key: str, values: Any, roles: dict[str, str]) -> None:
    """In place: a key that the table lacks."""
    if key in table.columns:
        use = "take time order from" if key == "occasion" else "use"
        raise ValueError(
            f"The table has a column '{key}'. Pass {key}='{key}' to {use} it, or rename it to "
            "have that key made from the rows."
        )
    table[key] = values
    roles[key] = key


def _blocks(table: pd.DataFrame, alternative: str | None) -> np.ndarray:
    """A number for each occasion of a long table without ids, from its repeating alternatives."""
    if alternative is not None:
        codes, labels = pd.factorize(table[alternative])
        is_whole = len(labels) and len(codes) % len(labels) == 0
        if is_whole and np.array_equal(codes, np.arange(len(codes)) % len(labels)):
            return np.arange(len(codes)) // len(labels) + 1
    raise ValueError(
        "Nothing tells which rows make one choice. Name a column of ids as `household=` or "
        "`occasion=`, or list the same alternatives in the same order each time."
    )


def _checked(
    table: pd.DataFrame, roles: Mapping[str, str], outside: Any, reader: Reader, has_ids: bool
) -> Panel:
    if has_ids:
        keys.check_not_swapped(table, roles)
    written = table["occasion"].rename(roles["occasion"])
    for role in {"occasion", "visit"}.intersection(roles):
        table[role] = dates.as_iso(table[role].rename(roles[role]), reader.dayfirst)
    panel = long.standardize(table, roles, outside)
    keys.warn_of_doubts(panel)
    # A table may be sorted by alternative, so only one's rows are in the order of the file.
    rows = (table["alternative"] == table["alternative"].value_counts().idxmax()).to_numpy()
    order.warn_if_in_doubt(table["household"][rows], table["occasion"][rows], written[rows])
    return panel
