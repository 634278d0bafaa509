"""A study's tasks, from either kind of export, as a long table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.answers import WOULD_BUY
from choicezoo.data.labels import NOT_SHOWN, fold, text
from choicezoo.data.reading.files import Reader
from choicezoo.support import runs
from choicezoo.support.messages import quoted, warn

NONE = "none"
MOST = 10_000  # of anything that a header counts, and of an attribute's levels
NO_ANSWER = 0
ALLOCATIONS = "holds allocations or several answers, which we do not read. A task needs one choice."


class Task(NamedTuple):
    household: Any
    occasion: Any
    levels: np.ndarray  # (concept, attribute), from 1. Level 0 is an attribute that is not shown.
    choice: int  # a concept, from 1. One past the last is none, and 0 is no answer.
    offers_none: bool
    would_buy: bool | None = None  # if both answers of a dual response are read


class Study(NamedTuple):
    tasks: list[Task]
    attributes: list[str]
    traits: pd.DataFrame  # by household


def to_long(study: Study, labels: Any, reader: Reader) -> tuple[pd.DataFrame, str | None]:
    """Also the outside option."""
    tasks = [task for task in study.tasks if task.choice != NO_ANSWER]
    if not tasks:
        raise ValueError("No task has an answer. Export the completed interviews.")
    if unanswered := len(study.tasks) - len(tasks):
        lost = {x.household for x in study.tasks} - {x.household for x in tasks}
        gone = f" With them go {len(lost):,} respondents who answered none." if lost else ""
        warn(f"{unanswered:,} of {len(study.tasks):,} tasks had no answer, and are left out.{gone}")
    count = sum(task.offers_none for task in tasks)
    if is_partial := 0 < count < len(tasks):
        warn(
            f"Only {count:,} of {len(tasks):,} tasks offer '{NONE}'. So it is read as an ordinary "
            f"alternative of those tasks, whose attributes are '{NOT_SHOWN}'."
        )
    shown = [np.pad(x.levels, [(0, int(is_partial and x.offers_none)), (0, 0)]) for x in tasks]
    levels, sizes = np.vstack(shown), np.array([len(task.levels) for task in tasks])
    owner = np.repeat(np.arange(len(tasks)), [len(each) for each in shown])
    concept = runs.turns(owner) + 1
    table = pd.DataFrame([task[:2] for task in tasks], columns=["household", "occasion"])
    table = table.iloc[owner].reset_index(drop=True).assign(alternative=concept)
    table["choice"] = concept == np.array([task.choice for task in tasks])[owner]
    if tasks[0].would_buy is not None:
        table[WOULD_BUY] = np.array([task.would_buy for task in tasks])[owner]
    if is_partial:
        table["alternative"] = np.where(concept > sizes[owner], NONE, concept.astype(str))
    named = _read_labels(labels, study.attributes, reader)
    for (name, words), codes in zip(named.items(), levels.T, strict=True):
        if name in table or name in study.traits:
            raise ValueError(f"An attribute cannot be called '{name}'. Rename it in `labels`.")
        table[name] = _attribute(name, codes, words)
    return table.join(study.traits, on="household"), NONE if count and not is_partial else None


def _attribute(name: str, codes: np.ndarray, words: list[Any] | None) -> pd.Categorical:
    words = words or list(range(1, codes.max() + 1))
    if codes.max() > len(words) or len(set(words)) < len(words):
        raise ValueError(
            f"Attribute '{name}' has {codes.max()} levels, and `labels` gives {quoted(words)}. "
            "Give each level one label of its own."
        )
    if (codes == 0).any():
        words = [*map(text, words), NOT_SHOWN]
    return pd.Categorical.from_codes((codes - 1) % len(words), pd.Index(words), ordered=True)


def _read_labels(labels: Any, names: list[str], reader: Reader) -> dict[str, list[Any] | None]:
    """By each attribute's name, its levels' labels, if they are given."""
    if labels is None:
        return dict.fromkeys(names)
    if not isinstance(labels, Mapping):
        labels = {name: x.dropna().tolist() for name, x in reader.cells(labels, ()).items()}
    given = {text(name): list(words) for name, words in labels.items()}
    by_name = {fold(name).rstrip(":"): words for name, words in given.items()}
    own = [fold(name).rstrip(":") for name in names]
    if by_name.keys() <= set(own):
        return dict(zip(names, map(by_name.get, own), strict=True))
    is_moved = any(x in own and x != y for x, y in zip(by_name, own, strict=False))
    if len(given) != len(names) or is_moved:
        raise ValueError(
            f"The study has {len(names)} attributes, {quoted(names)}, and `labels` has "
            f"{quoted(given)}. Give a column for each, in their order, or some by those names."
        )
    return dict(given)
