"""The export in two tables: the design, and the responses."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.labels import fold, text
from choicezoo.data.reading.files import Reader, Source
from choicezoo.data.reading.sawtooth.study import MOST, NO_ANSWER, Study, Task
from choicezoo.support.messages import listing, quoted

_TASK = re.compile(r"(?:.*?[_ .])?(fixed|fix|random|ran|task)[_ ]?(\d+)", re.I)
_SECOND = re.compile(r"(.*?)[_ .]?none", re.I)
_WOULD_NOT = 2  # under dual response, where 1 would buy


def read_two_files(responses: Source, design: Source, is_forced: bool, reader: Reader) -> Study:
    """A row per concept of each version's tasks, and a row per respondent with the answers."""
    shown, attributes = _read_design(reader.table(design, ()))
    table = reader.table(responses, ())
    respondent = _named(table, r"resp|\bid\b|_id$") or table.columns[0]
    versions = [name for name in table.columns.drop(respondent) if "version" in fold(name)]
    if not versions:
        raise ValueError(f"The responses have no version, among {quoted(table.columns)}.")
    version = versions[0]
    if (is_odd := table[respondent].isna() | table[respondent].duplicated()).any():
        raise ValueError(
            f"Column '{respondent}' of the responses is empty or repeats an id in row "
            f"{listing(table.index[is_odd], is_odd.sum())}. Put each respondent's id first."
        )
    questions = list(_questions([x for x in table.columns if x not in (respondent, version)]))
    is_dual = [each.second is not None for each in questions]
    if any(is_dual) and not (all(is_dual) or is_forced):
        raise ValueError(
            f"Some tasks have a second answer, and '{questions[is_dual.index(False)].column}' has "
            "none. Add its column, or pass dual='forced' to read the first answers alone."
        )
    tasks = []
    for row, cells in enumerate(table.to_dict("records")):
        for each in questions:
            where = f"Respondent {text(cells[respondent])}, in row {row} of the responses,"
            choice = _answer(cells, each.column, where)
            levels = shown.get(("0" if each.is_fixed else text(cells[version]), each.number))
            if choice and levels is None:
                raise ValueError(
                    f"{where} answers '{each.column}' of version {text(cells[version])}, and the "
                    "design has no such task. Pass the design that was fielded."
                )
            levels = np.zeros((0, 0), int) if levels is None else levels
            if choice > len(levels) + (each.second is None):
                raise ValueError(f"{where} chooses {choice} of {len(levels)} in '{each.column}'.")
            offers_none = each.second is not None and not is_forced
            if offers_none and choice:
                if (second := _answer(cells, each.second, where)) > _WOULD_NOT:
                    raise ValueError(f"{where} has {second} in '{each.second}', and not 1 or 2.")
                choice = [NO_ANSWER, choice, len(levels) + 1][second]
            tasks.append(Task(cells[respondent], each.label, levels, choice, offers_none))
    if any(task.choice > len(task.levels) for task in tasks):
        tasks = [task._replace(offers_none=True) for task in tasks]
    asked = {name for each in questions for name in (each.column, each.second)}
    traits = table.drop(columns=[x for x in table.columns if x in asked]).set_index(respondent)
    return Study(tasks, attributes, traits)


def _named(table: pd.DataFrame, pattern: str) -> Any:
    """The first column with such a name, or None."""
    return next((name for name in table.columns if re.search(pattern, fold(name))), None)


class _Question(NamedTuple):
    column: str
    second: str | None  # that of "would you buy it?"
    label: str
    is_fixed: bool
    number: str


def _questions(columns: Sequence[Any]) -> Iterator[_Question]:
    seconds = {fold(x[1]): x[0] for name in columns if (x := _SECOND.fullmatch(str(name)))}
    found = [x for name in columns if (x := _TASK.fullmatch(str(name)))]
    labels = [x[0][x.start(1) :] for x in found]
    if not found or len(set(labels)) < len(labels):
        raise ValueError(
            "The responses need one exercise's answers, in columns such as 'CBC_Random1' and "
            f"'CBC_Fixed1'. They have {quoted(columns)}."
        )
    for x, label in zip(found, labels, strict=True):
        is_fixed = fold(x[1]).startswith("fix")
        yield _Question(x[0], seconds.get(fold(x[0])), label, is_fixed, str(int(x[2])))


def _answer(cells: Mapping[Any, Any], column: Any, where: str) -> int:
    if pd.isna(value := cells[column]) or not fold(value):
        return NO_ANSWER
    if not re.fullmatch(r"[0-9]{1,9}", text(value)):
        raise ValueError(f"{where} has '{value}' in '{column}'. Give a number, or a blank.")
    return int(text(value))


def _read_design(table: pd.DataFrame) -> tuple[dict[tuple[str, str], np.ndarray], list[str]]:
    """The levels of each task, by its version and number, and the attributes' names."""
    keys = [_named(table, f"^{word}") for word in ("version", "task", "concept")]
    keys = list(table.columns[:3]) if None in keys else keys
    table = table[[*keys, *table.columns.drop(keys)]]
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    is_odd = ~((numbers % 1 == 0) & (numbers >= 0) & (numbers < 100 * MOST))
    if table.shape[1] < 4 or is_odd.any(axis=None):
        cells = [f"'{table.columns[k]}' in row {row}" for row, k in np.argwhere(is_odd)[:3]]
        where = f" It has something else in {listing(cells)}." if cells else ""
        raise ValueError(
            "The design must have whole numbers: the version, task and concept, and then each "
            f"attribute's level.{where}"
        )
    shown = {}
    for (version, task), rows in numbers.astype(int).sort_values(keys).groupby(keys[:2]):
        if list(rows[keys[2]]) != list(range(1, len(rows) + 1)):
            raise ValueError(
                f"In the design, version {version}, task {task} has the concepts "
                f"{listing(rows[keys[2]])}. Number them from 1, each once."
            )
        levels = rows.to_numpy()[:, 3:]
        shown[text(version), text(task)] = levels if levels[-1].any() else levels[:-1]  # none
    return shown, [text(name) for name in table.columns[3:]]
