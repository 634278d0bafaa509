"""Changed copies of a panel. Each is as valid as one that was read."""

import datetime
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.data.answers import KINDS
from choicezoo.data.labels import text
from choicezoo.data.panel import SCORED, Panel
from choicezoo.data.reading import dates, long
from choicezoo.data.reading.spelling import iso
from choicezoo.data.times import sorted_times
from choicezoo.support.messages import unknown

_OUTCOMES = ("choice", "available", "considered")


def select(panel: Panel, keep: np.ndarray, use: np.ndarray, fault: str) -> Panel:
    """Some occasions, with new uses. ``fault`` is what to say if none of them is scored."""
    if not (use[keep] >= SCORED).any():
        raise ValueError(f"{fault}. No household has more than {panel.rank.max() + 1}.")
    selected = long.standardize(panel.rows_of(keep), panel.roles, panel.outside, use[keep])
    actual = panel.actual and select(panel.actual, keep, use, fault)
    return replace(selected, actual=actual, doubts=panel.doubts)


def are_before(times: pd.Index, limit: Any) -> np.ndarray:
    """Which occasions precede ``limit``, which may be a date in any clear spelling."""
    day = limit
    if isinstance(limit, str | datetime.date) and not isinstance(times, pd.CategoricalIndex):
        try:  # pandas alone would read 10/03/2024 as October
            day = dates.as_iso(pd.Series([text(limit)]), None)[0]
        except ValueError:
            raise ValueError(
                f"before={limit!r} could be more than one date. Write it as year-month-day."
            ) from None
    try:
        if not pd.api.types.is_string_dtype(times.dtype):
            return np.asarray(times < day)
        codes, distinct = pd.factorize(times)
        names = pd.Series(iso(map(text, (*distinct, day))))
        place = pd.Index(sorted_times(names)).get_indexer(pd.Index(names))
        return place[codes] < place[-1]
    except (TypeError, ValueError):
        raise ValueError(
            f"before={limit!r} cannot be compared with occasions such as {times[0]}. "
            "Give a value of the same kind."
        ) from None


def assign(panel: Panel, columns: Mapping[str, Any]) -> Panel:
    """In a scenario, the actual values change too."""
    return replace(_changed(panel, columns), actual=panel.actual and assign(panel.actual, columns))


def scenario(panel: Panel, columns: Mapping[str, Any]) -> Panel:
    columns = {panel.column_name(name): values for name, values in columns.items()}
    known = [*panel.variables, "available", *{"weights"}.intersection(panel.roles)]
    for name in columns:
        if name not in known:
            raise unknown("column for a scenario to change,", name, known)
    return replace(_changed(panel, columns), actual=panel.as_met)


def _changed(panel: Panel, columns: Mapping[str, Any]) -> Panel:
    for key in long.KEYS:
        if key in columns:
            raise ValueError(
                f"Column '{key}' identifies the rows, so `assign` cannot change it. Change "
                "`to_frame()`, and read that with `ChoiceData.from_long`."
            )
    for role in (*_OUTCOMES, *KINDS):
        if (name := panel.roles.get(role, role)) != role and name in columns:
            raise ValueError(f"Column '{name}' is now called `{role}`. Assign to that.")
    roles = {**panel.roles, **{name: name for name in _OUTCOMES if name in columns}}
    changed = long.standardize(panel.table.assign(**columns), roles, panel.outside, panel.use)
    return replace(changed, doubts=panel.doubts)


def with_outcomes(panel: Panel, occasions: np.ndarray, outcomes: Mapping[str, Any]) -> Panel:
    """With simulated values on some occasions, (N, J) by column. It is far faster than ``assign``.

    They must include a ``choice`` of something available. An old stated set need not hold the new
    choice, so it goes, unless ``considered`` has another. Further answers come as ``turns``.
    """
    if "considered" in panel.roles:
        outcomes = {"considered": np.full(outcomes["choice"].shape, np.nan), **outcomes}
    answers, cells = panel.answers, dict(outcomes)
    if answers:
        answers = answers._replace(turns=answers.turns.copy())
        answers.turns[occasions] = cells.pop("turns")
        cells |= answers.rows(occasions).columns(outcomes["choice"] > 0)
    rows = panel.row[occasions]
    columns = {}
    for name, values in cells.items():
        columns[name] = np.zeros(len(panel.table)) + np.asarray(panel.table.get(name, 0), float)
        columns[name][rows[rows >= 0]] = values[rows >= 0]
    columns["choice"] = columns["choice"] > 0

    choice, stated, considered = panel.choice.copy(), panel.stated.copy(), panel.considered.copy()
    choice[occasions] = outcomes["choice"].argmax(axis=1)
    if "considered" in outcomes:
        stated[occasions] = ~np.isnan(outcomes["considered"]).any(axis=1)
        considered[occasions] = outcomes["considered"] == 1
    return replace(
        panel,
        table=panel.table.assign(**columns),
        roles={**panel.roles, **{name: name for name in _OUTCOMES if name in outcomes}},
        choice=choice,
        stated=stated,
        considered=considered,
        answers=answers,
        actual=None,
    )
