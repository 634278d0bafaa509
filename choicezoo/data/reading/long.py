"""Checking a long table, and putting it in standard form.

In standard form, rows are sorted and the columns that have a role are named after it: household,
occasion, alternative, choice, available, considered, visit, week, weights, and one of rank, worst
and would_buy. ``roles`` maps each role in use to the name that the user knows it by.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.labels import places, sorted_labels, text, texts
from choicezoo.data.panel import MARKET, SCORED, Panel, name_occasions, name_rows
from choicezoo.data.reading import answers, keys
from choicezoo.data.reading.outcomes import Outcomes
from choicezoo.data.times import sorted_occasions, sorted_times
from choicezoo.support import limits
from choicezoo.support.messages import listing, quoted

Roles = Mapping[str, str]
KEYS = ("household", "occasion", "alternative")


def name_by_role(table: pd.DataFrame, roles: Mapping[str, str]) -> pd.DataFrame:
    """The table with the columns in ``roles`` first, under their standard names."""
    for role, name in roles.items():
        if (others := [each for each in roles if roles[each] == name]) != [role]:
            raise ValueError(f"Column '{name}' cannot be both {' and '.join(others)}.")
    rest = [name for name in table.columns if name not in roles.values()]
    for name in rest:
        if name in {*KEYS, "choice", *roles}:
            raise ValueError(
                f"The name '{name}' is kept for the {name} column, and the table has another "
                f"column of that name. Pass {name}='{name}', or rename or drop that column."
            )
    return table[[*roles.values(), *rest]].set_axis([*roles, *rest], axis=1)


def standardize(
    table: pd.DataFrame, roles: Mapping[str, str], outside: Any, use: np.ndarray | None = None
) -> Panel:
    """Refuses what is not a panel of choices. By default every occasion is scored."""
    for key in KEYS:
        if (blank := table.index[table[key].isna()].unique()).size:
            raise ValueError(
                f"Column '{roles[key]}' is empty in row {listing(blank[:5], blank.size)} of the "
                f"table (counting from 0). Every row needs its {key}: fill in or drop those rows."
            )
    table = table.reset_index(drop=True)
    alternatives = _alternatives(table["alternative"].rename(roles["alternative"]), outside)
    outside = None if outside is None else alternatives[-1]
    occasions, occasion, unordered = _occasions(table, roles)
    column = places(texts(table["alternative"]), map(text, alternatives))

    N, J = len(occasions), len(alternatives)
    if J > 1000 and (doubt := keys.doubt_of_alternatives(roles["alternative"], J, N, len(table))):
        raise ValueError(doubt)
    what = f"{N:,} occasions of {J:,} alternatives"
    limits.check_memory(30 * N * J, what, "Keep fewer households or alternatives.")

    cell = occasion * len(alternatives) + column
    if (repeated := pd.Index(cell).duplicated()).any():
        raise ValueError(
            f"The table has duplicate rows: {name_rows(table[repeated])}. Each alternative may "
            f"appear once per occasion. Drop the copies, or check that columns "
            f"'{roles['household']}' and '{roles['occasion']}' together identify an occasion."
        )
    row = np.full((len(occasions), len(alternatives)), -1)
    row[occasion, column] = np.arange(len(table))

    reader = Outcomes(table, roles, occasions, alternatives, outside, row)
    available = reader.availability()
    use = np.full(len(occasions), SCORED) if use is None else use
    choice, further = answers.read(reader, available, use != MARKET)
    stated, considered = reader.stated_sets(available, choice)

    times, lag = _visits(table, roles, occasions, occasion)
    is_outside = (column == len(alternatives) - 1) & (outside is not None)
    weight = _weights(table, roles, occasions, occasion, is_outside)

    present = row >= 0
    present[:, -1] |= outside is not None  # the outside option's rows may have been left out
    t, j = np.nonzero(present)
    table = table.reindex(row[t, j]).reset_index(drop=True)
    row[t, j] = np.arange(len(table))
    labels = pd.Series(alternatives)
    if alternatives != sorted_labels(labels):  # only a categorical can carry this order
        labels = pd.Series(pd.Categorical(labels, categories=alternatives))
    standard = {
        "household": occasions.get_level_values(0)[t],
        "occasion": occasions.get_level_values(1)[t],
        "alternative": labels.array.take(j),
        "choice": choice[t] == j,
        "available": available[t, j],
        "considered": np.where(stated[t], considered[t, j], np.nan),
        "visit": times[t],
        "weights": weight[t],
    }
    if further:
        cells = further.columns(choice[:, None] == np.arange(J))
        standard |= {role: values[t, j] for role, values in cells.items()}
        roles = {**roles, "choice": roles.get("choice", "choice")}
    table = table.assign(**{role: standard[role] for role in roles if role != "week"})
    return Panel(
        table=table,
        roles=dict(roles),
        use=use,
        occasions=occasions,
        alternatives=tuple(alternatives),
        outside=outside,
        row=row,
        available=available,
        choice=choice,
        stated=stated,
        considered=considered,
        times=times,
        lag=lag,
        weight=weight,
        unordered=unordered,
        answers=further,
    )


def _visits(
    table: pd.DataFrame, roles: Mapping[str, str], occasions: pd.MultiIndex, occasion: np.ndarray
) -> tuple[pd.Index, np.ndarray]:
    """Each occasion's time, and its place among its household's occasions at that time."""
    if "visit" not in roles:
        return occasions.get_level_values(1), np.zeros(len(occasions), np.int64)
    column = table["visit"].rename(roles["visit"])
    order = pd.Index(sorted_times(column))
    if getattr(column.dtype, "ordered", False):
        order = pd.CategoricalIndex(order, categories=order, ordered=True)
    codes = pd.Series(order.get_indexer(pd.Index(column))).where(lambda x: x >= 0).groupby(occasion)
    time = codes.min()
    owner = np.asarray(occasions.codes[0])
    if (odd := (time != codes.max()) | (time.groupby(owner).diff() < 0)).any():
        raise ValueError(
            f"Column '{roles['visit']}' is missing, differs between rows, or runs backward at "
            f"{name_occasions(occasions[odd.to_numpy()])}. Give each occasion its visit's time."
        )
    return order[time.to_numpy(int)], time.groupby([owner, time]).cumcount().to_numpy(np.int64)


def _weights(
    table: pd.DataFrame, roles: Roles, occasions: pd.MultiIndex, occasion: np.ndarray, may_lack: Any
) -> np.ndarray:
    """(T,). ``occasion`` and ``may_lack`` are by row."""
    if "weights" not in roles:
        return np.ones(len(occasions))
    name, owner = roles["weights"], np.asarray(occasions.codes[0])
    values = pd.to_numeric(table["weights"], errors="coerce").astype(float)
    is_odd = ~values.between(0, np.inf, "left") & ~(may_lack & table["weights"].isna())
    if is_odd.any():
        raise ValueError(
            f"Column '{name}' is missing, negative or not a number at {name_rows(table[is_odd])}. "
            "Give each household a weight of 0 or more."
        )
    groups = values.groupby(owner[occasion])
    low, high = (each.to_numpy()[owner] for each in (groups.min(), groups.max()))
    if (differs := ~np.isclose(low, high, 1e-6, 0)).any():
        labels = occasions[differs].get_level_values(0).unique()
        raise ValueError(
            f"Column '{name}' differs within household {listing(labels, len(labels))}. "
            "A survey weight belongs to the household: give each one value."
        )
    if not low.any():
        raise ValueError(f"Column '{name}' is 0 for every household. Give some a weight above 0.")
    return low


def _alternatives(column: pd.Series, outside: Any) -> list[Any]:
    labels = sorted_labels(column)
    if outside is not None:
        given = [label for label in labels if text(label) == text(outside)]
        for label in [] if given else labels:
            if text(label).strip().casefold() == text(outside).strip().casefold():
                raise ValueError(f"The data spell outside='{outside}' as '{label}'. Pass that.")
        labels = [label for label in labels if label not in given] + (given or [outside])
    if any(isinstance(label, str) for label in labels):
        labels = [text(label) for label in labels]
    if len(labels) < 2:
        raise ValueError(
            f"Column '{column.name}' holds only {quoted(labels)}. A choice needs two alternatives: "
            "check `alternative=`, or declare a no-purchase option with `outside=`."
        )
    return labels


def _occasions(table: pd.DataFrame, roles: Roles) -> tuple[pd.MultiIndex, np.ndarray, str | None]:
    """The sorted (household, occasion) pairs, each row's place among them, and ``unordered``."""
    owner, time = (table[key].rename(roles[key]) for key in ("household", "occasion"))
    if isinstance(owner.dtype, pd.CategoricalDtype):
        owner = owner.astype(object).infer_objects()  # copies must sort as the original did
    times, unordered = sorted_occasions(time)
    levels = [pd.Index(sorted_labels(owner)), pd.Index(times)]
    codes = [x.get_indexer(pd.Index(each)) for x, each in zip(levels, (owner, time), strict=True)]
    if isinstance(time.dtype, pd.CategoricalDtype) and not unordered:
        levels[1] = pd.CategoricalIndex(levels[1], categories=levels[1], ordered=True)
    pairs, place = np.unique(codes[0] * len(levels[1]) + codes[1], return_inverse=True)
    names = ["household", "occasion"]
    pair_codes: Any = np.divmod(pairs, len(levels[1]))
    return pd.MultiIndex(levels, pair_codes, names=names), place, unordered
