"""A user's long or wide table as a panel: the steps, in their order."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.answers import WORST, WOULD_BUY
from choicezoo.data.labels import yes_no
from choicezoo.data.panel import Doubts, Panel
from choicezoo.data.reading import dates, keys, long, order, sources, spelling, wide
from choicezoo.data.reading.columns import Variables
from choicezoo.data.reading.files import Reader, Source
from choicezoo.data.reading.headers import squeezed


def read_long(source: Source, given: Mapping[str, Any], outside: Any, reader: Reader) -> Panel:
    """``given`` has the user's column for each role, or None. ``available`` may be False."""
    roles = {role: name for role, name in given.items() if name is not None and name is not False}
    labels = [roles[role] for role in (*long.KEYS, "choice", WORST, "visit") if role in roles]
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
        table = spelling.match_case(table, "alternative", *{"choice", WORST}.intersection(roles))
    return _checked(table, roles, given, outside, reader)


def read_wide(
    source: Source, given: Mapping[str, Any], alternatives: Any, outside: Any, reader: Reader
) -> tuple[Panel, Variables]:
    """Also the columns that were matched."""
    roles = {role: name for role, name in given.items() if name is not None and name is not False}
    labels = [roles[role] for role in ("household", "occasion", "choice", WORST) if role in roles]
    picks, doubt = [roles[role] for role in ("choice", WORST) if role in roles], None
    others = [roles[role] for role in ("weights", WOULD_BUY) if role in roles]
    table = reader.table(source, labels, others, picks)
    picks = [name for name in picks if name in table.columns]  # the others are by alternative
    if picks and sources.is_file(source):
        table = spelling.match_case(table, *picks, usual=alternatives)
    if "household" not in roles:
        ids = table[roles["occasion"]] if "occasion" in roles else table.index + 1
        _add(table, "household", ids, roles)
    if "occasion" not in roles:
        if reader.time_order != "rows":
            doubt = order.doubt_of_rows(table, roles["household"])
        rows = table.groupby(roles["household"], observed=True, dropna=False)
        _add(table, "occasion", rows.cumcount() + 1, roles)
    if isinstance(alternatives, Mapping):
        for name in picks:
            table = wide.recoded(table, name, alternatives)
        alternatives = [x for x in dict.fromkeys(alternatives.values()) if x is not None]
    roles["alternative"] = "alternative"
    roles = {role: roles[role] for role in (*long.KEYS, *given) if role in roles}
    table, matched, owners = wide.to_long(table, roles, alternatives, outside)
    panel = _checked(long.name_by_role(table, roles), roles, given, outside, reader)
    return replace(panel, doubts=Doubts(doubt or panel.doubts.order, owners)), matched


def availability(table: pd.DataFrame) -> list[str]:
    """The yes/no columns whose names suggest that they mark the choice sets."""
    names = [x for x in table.columns if re.fullmatch("av(ail(able|ability)?)?", squeezed(x))]
    return [x for x in names if {0, -1}.intersection(np.unique(yes_no(table[x]))) == {0}]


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
    table: pd.DataFrame, roles: dict[str, str], given: Any, outside: Any, reader: Reader
) -> Panel:
    if given["household"] is not None:
        keys.check_not_swapped(table, roles)
    if given["available"] is None and (names := availability(table)):
        raise ValueError(
            f"Column '{names[0]}' may mark the choice sets. Pass available='{names[0]}' if it "
            "does, or available=False if it is an ordinary variable."
        )
    written = table["occasion"].rename(roles["occasion"])
    if reader.time_order == "rows" and given["occasion"] is not None:
        turn = table.groupby(["household", "occasion"], sort=False, observed=True).ngroup()
        turn = turn.groupby(pd.factorize(table["household"])[0]).rank(method="dense")
        table = table.assign(
            occasion=turn if turn.hasnans else turn.astype(int), occasion_label=written
        )
    for role in {"occasion", "visit"}.intersection(roles):
        table[role] = dates.as_iso(table[role].rename(roles[role]), reader.dayfirst)
    panel = long.standardize(table, roles, outside)
    keys.warn_of_doubts(panel)
    if given["occasion"] is None or reader.time_order:
        return panel
    # A table may be sorted by alternative, so only one's rows are in the order of the file.
    rows = (table["alternative"] == table["alternative"].value_counts().idxmax()).to_numpy()
    doubt = order.doubt_of_labels(table["household"][rows], table["occasion"][rows], written[rows])
    return replace(panel, doubts=Doubts(doubt and doubt + order.BY_LABELS + order.BY_ROWS))
