"""Qualtrics' export of a conjoint survey, as a long table.

``F-t-r`` names the attribute in row r of task t, and ``F-t-p-r`` holds its level in profile p.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from choicezoo.data.labels import NOT_SHOWN, fold, sorted_labels, text
from choicezoo.data.reading import headers, spelling
from choicezoo.data.reading.files import Reader, Source
from choicezoo.support.messages import quoted, warn

_SHOWN = r"^[Ff](-\d+){2,3}$"
_KEYS = ["household", "occasion", "alternative"]


def to_long(
    source: Source, choice: Sequence[str | None], household: Any, outside: Any, reader: Reader
) -> pd.DataFrame:
    asked = [name for name in choice if name is not None]
    table = reader.cells(source, [*asked, "F-1-1", *filter(None, [household])])
    is_header = table["F-1-1"].astype(str).str.contains("F-1-1")  # the export has two or three
    table = table[~is_header].reset_index(drop=True)
    household = headers.one_of(table, "responseid|v1", "household", household)
    headers.check_ids(table, household)
    table = table.set_axis(pd.Index(table[household].tolist(), name="household"))
    shown: Any = table.filter(regex=_SHOWN).rename(columns=str.upper)
    places = {name: tuple(map(int, name.split("-")[1:])) for name in shown}
    if len(tasks := sorted({x[0] for x in places.values()})) != len(choice):
        raise ValueError(
            f"The export has {len(tasks)} tasks, and `choice` names {len(choice)}. List each "
            "task's column of answers, in the order of the tasks, with None for one to leave out."
        )
    answers = {t: table[name] for t, name in zip(tasks, choice, strict=True) if name is not None}
    profiles = _profiles(shown, {name: x for name, x in places.items() if x[0] in answers})
    answer = pd.concat(answers, names=["occasion"]).swaplevel().dropna().map(text).rename("choice")
    rows = profiles.join(answer, _KEYS[:2], how="inner").reset_index(drop=True)
    number = rows["choice"].astype(str).str.extract(r"^\D*(\d{1,9})$")[0].astype(float)
    is_outside = rows["choice"].map(fold).isin([] if outside is None else [fold(outside)])
    is_chosen = (number == rows["alternative"]) & ~is_outside
    is_known = is_chosen.groupby([rows[key] for key in _KEYS[:2]]).transform("any") | is_outside
    if not is_known.all():
        who, task, said = rows.loc[~is_known, [*_KEYS[:2], "choice"]].iloc[0]
        raise ValueError(
            f"Respondent {who} answers '{said}' in '{answers[task].name}', which is no profile's "
            f"number. Export numeric values, from 1. If it means none, pass outside={said!r}."
        )
    if lost := len(table) * len(answers) - len(rows[_KEYS[:2]].drop_duplicates()):
        warn(f"{lost:,} tasks had no answer or no profiles, and are left out.")
    traits = table.drop(columns=[*table.filter(regex=_SHOWN), *asked, household])
    traits = traits.reset_index(drop=True).apply(spelling.stripped)  # forgets the headers' words
    traits = spelling.read_columns(traits, (), reader.decimal).set_axis(table.index)
    return rows.assign(choice=is_chosen).merge(traits, on="household", suffixes=("", "_own"))


def _profiles(shown: pd.DataFrame, places: dict[str, tuple[int, ...]]) -> pd.DataFrame:
    """A row for each, with its keys and a column for each attribute."""
    parts = []
    for name, (task, profile, row) in ((k, x) for k, x in places.items() if len(x) == 3):
        columns = {"attribute": shown.get(f"F-{task}-{row}"), "level": shown[name]}
        parts.append(pd.DataFrame(columns, dtype=object).assign(occasion=task, alternative=profile))
    cells = pd.concat(parts).dropna(subset="level").reset_index()
    cells["attribute"] = cells["attribute"].map(lambda x: spelling.tidy(text(x)), "ignore")
    cells = spelling.match_case(cells, "attribute")
    is_odd = cells["attribute"].isna() | cells["attribute"].isin([*_KEYS, "choice"])
    if (is_odd := is_odd | cells.duplicated([*_KEYS, "attribute"])).any():
        who, task = cells.loc[is_odd, _KEYS[:2]].iloc[0]
        raise ValueError(
            f"For respondent {who}, the columns F-{task}-1, F-{task}-2 and so on must each name "
            f"another attribute, and none of {quoted([*_KEYS, 'choice'])}. Correct that row."
        )
    profiles = cells.set_index([*_KEYS, "attribute"])["level"].map(text).unstack()
    profiles = profiles.fillna(NOT_SHOWN).rename_axis(columns=None)
    for attribute in profiles.columns:
        column = spelling.match_case(profiles, attribute)[attribute]
        profiles[attribute] = pd.Categorical(column, sorted_labels(column))
    return profiles.reset_index()
