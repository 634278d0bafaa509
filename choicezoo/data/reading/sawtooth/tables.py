"""The exports in tables: responses with their design, or both in a single one."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.labels import fold, text
from choicezoo.data.reading.headers import check_ids, one_of, squeezed
from choicezoo.data.reading.sawtooth.study import ALLOCATIONS, MOST, NO_ANSWER, Study, Task
from choicezoo.support.messages import listing, quoted, unknown

_ANSWER = re.compile(r"(?:(.*?)[_ .])?((fixed|fix|random|ran|task)[_ ]?(\d+))", re.I)
_ID = r"(resp(ondent)?|case|record)(id|no|nr|num|number)?|id"
_VERSION = "(sys)?(cbc)?version(no|nr|num|number)?"
_WOULD_NOT = 2  # under dual response, where 1 would buy


class _Question(NamedTuple):
    column: str
    label: str
    is_fixed: bool
    number: str
    second: str | None  # the column of "would you buy it?"
    pointer: str | None  # in Displayr's layout, the column with the design's number of the task


def read_single(table: pd.DataFrame, household: str | None) -> Study:
    """A row per concept: respondent, task, concept, the levels, and 1 if it was chosen."""
    names = list(map(squeezed, table.columns))
    if not {"task", "concept", "response"} <= set(names):
        raise ValueError(
            "A single table needs the columns Task, Concept and Response, and this one has "
            f"{quoted(table.columns)}. A table of responses needs its `design=`."
        )
    task, concept, response = (names.index(x) for x in ("task", "concept", "response"))
    keys = [_respondent(table, household), *table.columns[[task, concept]]]
    between = table.columns[min(concept, response) + 1 : max(concept, response)]
    own = [*between.difference(keys, sort=False), table.columns[response]]
    tasks = []
    for (who, number), rows in _concepts(table.fillna({own[-1]: 0}), keys, own):
        levels, marks = _without_none(rows[:, :-1]), rows[:, -1]
        if marks.sum() > 1:
            raise ValueError(f"Task {number} of respondent {who} {ALLOCATIONS}")
        choice = int(marks.argmax()) + 1 if marks.any() else NO_ANSWER
        tasks.append(Task(who, number, levels, choice, len(levels) < len(rows)))
    others = table.drop(columns=[*keys[1:], *own]).groupby(keys[0], observed=True)
    if (varies := others.nunique() > 1).any(axis=None):
        raise ValueError(
            f"Column {quoted(varies.columns[varies.any()])} differs within a respondent. Put an "
            "attribute between Concept and Response, and drop any other such column."
        )
    return Study(tasks, list(map(text, own[:-1])), others.first())


def read_pair(table: pd.DataFrame, design: pd.DataFrame, dual: str, names: Any) -> Study:
    """A row per respondent with the answers, and a row per concept of each version's tasks.

    ``names`` has what the user gave for the household, the version and the exercise, or None.
    """
    shown, attributes = _read_design(design)
    is_forced = dual == "forced"
    exercise, questions = _questions(table.columns, names["exercise"])
    odd = [x.column for x in questions if not x.second]
    if 0 < len(odd) < len(questions) and not is_forced:
        raise ValueError(
            f"Some tasks have a second answer, and '{odd[0]}' has none. Add its column, or pass "
            "dual='forced' to read the first answers alone."
        )
    own = f"{_VERSION}{squeezed(exercise)}|{squeezed(exercise)}{_VERSION}"
    is_named = any(re.fullmatch(own, squeezed(x)) for x in table.columns)
    pattern = f"{_VERSION}|sys{_VERSION}.*" if not exercise else own if is_named else _VERSION
    version = one_of(table, pattern, "version", names["version"])
    household = _respondent(table, names["household"])
    check_ids(table, household)
    tasks = []
    for row, cells in enumerate(table.to_dict("records")):
        who = cells[household]
        where = f"Respondent {text(who)}, in row {row} of the responses,"
        for each in questions:
            number = text(cells[each.pointer]) if each.pointer else each.number
            levels = shown.get(("0" if each.is_fixed else text(cells[version]), number))
            if (choice := _answer(cells, each.column, where)) and levels is None:
                raise ValueError(
                    f"{where} answers '{each.column}' of version {text(cells[version])}, and the "
                    "design has no such task. Pass the design that was fielded."
                )
            levels = np.zeros((0, 0), int) if levels is None else levels
            if choice > len(levels) + (each.second is None):
                raise ValueError(f"{where} chooses {choice} of {len(levels)} in '{each.column}'.")
            offers_none = each.second is not None and not is_forced
            would_buy = None
            if offers_none and dual == "both" and not choice and _answer(cells, each.second, where):
                raise ValueError(
                    f"{where} has a second answer in '{each.second}', and no first in "
                    f"'{each.column}'. Fill that in, or blank both."
                )
            if offers_none and choice:
                if (second := _answer(cells, each.second, where)) > _WOULD_NOT:
                    raise ValueError(f"{where} has {second} in '{each.second}', and not 1 or 2.")
                would_buy = second != _WOULD_NOT if dual == "both" else None
                choice = [NO_ANSWER, choice, choice if dual == "both" else len(levels) + 1][second]
            tasks.append(Task(who, each.label, levels, choice, offers_none, would_buy))
    if any(task.choice > len(task.levels) for task in tasks):
        tasks = [task._replace(offers_none=True) for task in tasks]
    asked = [name for x in questions for name in (x.column, x.second, x.pointer) if name]
    return Study(tasks, attributes, table.drop(columns=asked).set_index(household))


def _respondent(table: pd.DataFrame, given: str | None) -> str:
    is_sawtooths = "sysrespnum" in map(squeezed, table.columns)
    return one_of(table, "sysrespnum" if is_sawtooths else _ID, "household", given)


def _questions(columns: pd.Index, exercise: str | None) -> tuple[str, list[_Question]]:
    """The exercise's name, and its tasks."""
    by_name = {squeezed(name): name for name in columns}
    exercises: dict[str, list[_Question]] = {}
    for x in filter(None, map(_ANSWER.fullmatch, map(str, columns))):
        second, number = by_name.get(f"{squeezed(x[0])}none"), str(int(x[4]))
        twin = squeezed(f"{x[1] or ''}choice{x[4]}")
        answer = by_name.get(twin) if fold(x[3]) == "task" else None
        is_fixed = fold(x[3]).startswith("fix")
        question = _Question(answer or x[0], x[2], is_fixed, number, second, answer and x[0])
        exercises.setdefault(x[1] or "", []).append(question)
    if exercise is not None and exercise not in exercises:
        raise unknown("exercise", exercise, exercises)
    if exercise is None and len(exercises) > 1:
        raise ValueError(f"The responses hold {quoted(exercises)}. Name one with `exercise=`.")
    exercise = next(iter(exercises), "") if exercise is None else exercise
    questions = exercises.get(exercise, [])
    if not questions or len({(x.is_fixed, x.number) for x in questions}) < len(questions):
        raise ValueError(
            "The responses need one column of answers for each task, such as 'CBC_Random1' and "
            f"'CBC_Fixed1'. They have {quoted(columns)}. Rename or drop some."
        )
    return exercise, questions


def _answer(cells: Mapping[Any, Any], column: Any, where: str) -> int:
    if pd.isna(value := cells[column]) or not fold(value):
        return NO_ANSWER
    if not re.fullmatch(r"[0-9]{1,9}", text(value)):
        raise ValueError(f"{where} has '{value}' in '{column}'. Give a number, or a blank.")
    return int(text(value))


def _read_design(table: pd.DataFrame) -> tuple[dict[tuple[str, str], np.ndarray], list[str]]:
    """The levels of each task, by its version and number, and the attributes' names."""
    words = ("version(0fixedtasks?)?", "task", "concept|alternative")
    found = [[x for x in table.columns if re.fullmatch(word, squeezed(x))] for word in words]
    keys = [x[0] for x in found] if all(len(x) == 1 for x in found) else list(table.columns[:3])
    attributes = [x for x in table.columns if x not in keys and fold(x) != "question"]
    if not attributes or any(x and key not in x for key, x in zip(keys, found, strict=True)):
        raise ValueError(
            "The design must start with the columns Version, Task and Concept, and then have the "
            f"attributes. It has {quoted(table.columns)}."
        )
    tasks = _concepts(table, keys, attributes)
    shown = {(text(version), text(task)): _without_none(x) for (version, task), x in tasks}
    return shown, list(map(text, attributes))


def _concepts(table: pd.DataFrame, keys: list[Any], own: list[Any]) -> Iterator[tuple[Any, Any]]:
    """Each task's first two ``keys``, and its ``own`` columns, with a row for each concept."""
    numbers = table[[*keys[1:], *own]].apply(pd.to_numeric, errors="coerce").astype(float)
    is_odd = ~((numbers % 1 == 0) & (numbers >= 0) & (numbers < 100 * MOST))
    if (is_odd := is_odd.join(table[keys[:1]].isna())).any(axis=None):
        cells = [f"'{is_odd.columns[k]}' in row {row}" for row, k in np.argwhere(is_odd)[:3]]
        raise ValueError(f"Give a whole number, from 0, for {listing(cells)} of the concepts.")
    numbers = numbers.astype(int).join(table[keys[:1]]).sort_values(keys[2])
    values = numbers[[keys[2], *own]].to_numpy()
    tasks: Any = numbers.groupby(keys[:2], observed=True).indices
    for (owner, task), rows in tasks.items():
        if list(values[rows, 0]) != list(range(1, len(rows) + 1)):
            raise ValueError(
                f"{keys[0]} {owner}, task {task} has the concepts {listing(values[rows, 0])}. "
                "Number them from 1, each once."
            )
        yield (owner, task), values[rows, 1:]


def _without_none(levels: np.ndarray) -> np.ndarray:
    """It is a last concept whose levels are all 0."""
    return levels if levels[-1].any() else levels[:-1]
