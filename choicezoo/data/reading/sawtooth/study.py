"""A study's tasks, from either kind of export, as a long table."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.labels import NOT_SHOWN, fold, text
from choicezoo.data.reading import sources
from choicezoo.data.reading.files import Reader, as_pandas
from choicezoo.support.messages import quoted, warn

NONE = "none"
MOST = 10_000  # of anything that a header counts, and of an attribute's levels
NO_ANSWER = 0


class Task(NamedTuple):
    household: Any
    occasion: Any
    levels: np.ndarray  # (concept, attribute), from 1. Level 0 is an attribute that is not shown.
    choice: int  # a concept, from 1. One past the last is none, and 0 is no answer.
    offers_none: bool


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
    is_partial = 0 < count < len(tasks)
    if is_partial:
        warn(
            f"Only {count:,} of {len(tasks):,} tasks offer '{NONE}'. So it is read as an ordinary "
            f"alternative of those tasks, whose attributes are '{NOT_SHOWN}'."
        )
    extra = np.array([is_partial and task.offers_none for task in tasks])
    blank = np.zeros((1, len(study.attributes)), int)
    parts = [(task.levels, blank[: int(more)]) for task, more in zip(tasks, extra, strict=True)]
    levels = np.vstack([each for pair in parts for each in pair])
    sizes = np.array([len(task.levels) for task in tasks])
    owner = np.repeat(np.arange(len(tasks)), sizes + extra)
    concept = pd.Series(owner).groupby(owner).cumcount().to_numpy() + 1
    table = pd.DataFrame([task[:2] for task in tasks], columns=["household", "occasion"])
    table = table.iloc[owner].reset_index(drop=True).assign(alternative=concept)
    table["choice"] = concept == np.array([task.choice for task in tasks])[owner]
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
        table = reader.cells(labels)[0] if sources.is_file(labels) else as_pandas(labels)
        labels = {name: column.dropna().tolist() for name, column in table.items()}
    given = {text(name): list(words) for name, words in labels.items()}
    by_name = {fold(name).rstrip(":"): words for name, words in given.items()}
    if by_name.keys() <= {fold(name).rstrip(":") for name in names}:
        return {name: by_name.get(fold(name).rstrip(":")) for name in names}
    if len(given) != len(names):
        raise ValueError(
            f"The study has {len(names)} attributes, {quoted(names)}, and `labels` has "
            f"{len(given)}. Give a column for each, in their order, or some by those names."
        )
    return dict(given)
