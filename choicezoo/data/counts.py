"""Tables that describe a panel's scored occasions."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.labels import NOT_SHOWN, sorted_labels, text
from choicezoo.data.panel import Panel
from choicezoo.support.messages import unknown

MOST_LEVELS = 30


def by_alternative(panel: Panel) -> pd.DataFrame:
    scored = panel.scored
    available = panel.available[scored]
    result = pd.DataFrame(index=pd.Index(panel.alternatives, name="alternative"))
    if panel.has_all_choices:
        result["chosen"] = np.bincount(panel.choice[scored], minlength=len(result))
        result["share"] = result["chosen"] / scored.sum()
    result["available"] = available.mean(axis=0)
    if (stated := scored & panel.stated).any():
        result["considered"] = panel.considered[stated].mean(axis=0)
    rows = panel.table[panel.variables].iloc[panel.row[scored][available]].infer_objects()
    means = rows.select_dtypes(["number", "bool"]).groupby(np.nonzero(available)[1]).mean()
    means = means.reindex(range(len(result))).set_axis(result.index)
    return result.join(means.rename(columns={name: f"{name}_mean" for name in result}))


def offered_rows(panel: Panel) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows of what was available, other than an outside option, and each one's occasion."""
    offered = panel.available[panel.scored, : len(panel.inside)]
    rows = panel.row[panel.scored, : len(panel.inside)][offered]
    return panel.table.iloc[rows].reset_index(drop=True), np.nonzero(offered)[0]


def attributes(panel: Panel) -> list[Any]:
    """The columns that have few levels, and differ within an occasion."""
    rows, occasion = offered_rows(panel)
    few = [name for name in panel.variables if rows[name].nunique() <= MOST_LEVELS]
    return [name for name in few if rows[name].groupby(occasion).nunique().max() > 1]


def shown_levels(values: pd.Series) -> list[Any]:
    return [x for x in sorted_labels(values) if text(x) != NOT_SHOWN]


def level_index(levels: Iterable[Any]) -> pd.Index:
    """For a table of several attributes, in which 1.0 is to read as 1."""
    spelt = [int(x) if isinstance(x, float) and x.is_integer() else x for x in levels]
    return pd.Index(spelt, dtype=object)


def by_level(panel: Panel, columns: Sequence[Any] | None) -> pd.DataFrame:
    if not panel.has_all_choices:
        raise ValueError("`counts` needs data with choices. Read them with `choice=`.")
    known = ["alternative", *panel.variables]
    names = attributes(panel) or known[:1] if columns is None else map(panel.column_name, columns)
    rows, _ = offered_rows(panel.with_one_answer())
    parts = {}
    for name in names:
        if name not in known:
            raise unknown("column", name, known)
        levels = shown_levels(rows[name])
        groups = rows["choice"].groupby(rows[name], observed=True).agg(shown="size", chosen="sum")
        parts[name] = groups.reindex(levels).set_axis(level_index(levels))
    table = pd.concat(parts, names=["attribute", "level"])
    return table.assign(share=table["chosen"] / table["shown"])


def is_shared(panel: Panel, name: Any) -> bool:
    """Whether all the alternatives of an occasion have the same value, as of income."""
    codes = pd.factorize(panel.table[panel.column_name(name)])[0]
    offered = panel.available[:, : len(panel.inside)]
    cells = pd.DataFrame(codes[panel.row[:, : len(panel.inside)]]).where(offered)
    differs = (cells.max(axis=1) > cells.min(axis=1)).any()
    return bool(not differs and offered.sum(axis=1).max() > 1)
