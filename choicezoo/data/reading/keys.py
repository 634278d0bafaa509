"""Key columns that are valid, and probably not what was meant."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import pandas as pd

from choicezoo.data.labels import fold, text
from choicezoo.data.panel import Panel
from choicezoo.data.reading.headers import squeezed
from choicezoo.data.reading.order import TIMES
from choicezoo.support.messages import listing, quoted, warn

_PEOPLE = re.compile(r"(household|hh|panelist|respondent|person|customer)([_. ]?(id|no|nr))?|id")


def check_not_swapped(table: pd.DataFrame, roles: Mapping[str, str]) -> None:
    """A balanced panel is still one when its keys are swapped, so names and types must tell."""
    household, occasion = (fold(roles[key]) for key in ("household", "occasion"))
    is_date = pd.api.types.is_datetime64_any_dtype(table["household"]) or all(
        re.fullmatch(r"(19|20)\d\d-\d\d-\d\d.*", str(each)) for each in table["household"].head(99)
    )
    if is_date or (TIMES.fullmatch(household) and _PEOPLE.fullmatch(occasion)):
        raise ValueError(
            f"Column '{roles['household']}' seems to hold occasions, and not households: "
            f"{show(table, roles)}. Swap `household=` and `occasion=`. If they are right, give "
            "the households a column of that name, with ids."
        )


def is_case_meant(table: pd.DataFrame) -> bool:
    """Whether one occasion offers two alternatives that differ in letter case alone."""
    labels = pd.Series(table["alternative"].dropna().unique())
    twins = table[table["alternative"].isin(labels[labels.map(fold).duplicated(keep=False)])]
    rows = twins[["household", "occasion", "alternative"]].drop_duplicates()
    return bool(rows.assign(alternative=rows["alternative"].map(fold)).duplicated().any())


def warn_of_doubts(panel: Panel) -> None:
    """Of what is a valid panel, and probably not the one that was meant."""
    table, roles = panel.table, panel.roles
    (households, times) = panel.occasions.levels
    count = len(panel.alternatives)
    runs = (pd.Series(panel.occasions.codes[1]).diff() != 0).sum()
    if len(households) == len(panel.choice) and 1 < len(times) == runs <= len(households) / 2:
        warn(
            f"Every household in column '{roles['household']}' has one occasion, and runs of them "
            f"share a value of '{roles['occasion']}': {show(table, roles)}. If that is no "
            "cross-section, swap `household=` and `occasion=`."
        )
    is_twin = pd.Index(map(fold, households)).duplicated(keep=False)
    for key, twins in (("household", list(households[is_twin])), ("alternative", _twins(panel))):
        if twins:
            warn(
                f"Column '{roles[key]}' has labels that are nearly the same: {quoted(twins[:4])}. "
                "They are kept apart. If they mean the same, spell them alike."
            )
    if doubt := doubt_of_alternatives(roles["alternative"], count, len(panel.choice), len(table)):
        warn(doubt)


def _twins(panel: Panel) -> list[Any]:
    """Alternatives that differ only in case or punctuation, and are never offered together."""
    groups = defaultdict(list)
    for j, label in enumerate(panel.alternatives):
        groups[squeezed(unicodedata.normalize("NFKC", text(label)))].append(j)
    alike = [x for k, x in groups.items() if len(x) > 1 and not k.isdigit()]
    apart = [x for x in alike if panel.available[:, x].sum(axis=1).max() < len(x)]
    return [panel.alternatives[j] for each in apart for j in each]


def show(table: pd.DataFrame, roles: Mapping[str, str]) -> str:
    pairs = table[["household", "occasion"]].head(10_000).drop_duplicates().head(4).itertuples()
    a, b = roles["household"], roles["occasion"]
    return listing((f"row {k} has {a} '{h}' and {b} '{t}'" for k, h, t in pairs), separator="; ")


def doubt_of_alternatives(column: str, count: int, occasions: int, rows: int) -> str | None:
    """The arrays have a column for every alternative, whether an occasion offers it or not."""
    if count < 50 or (count < rows and rows > 0.02 * count * occasions) or occasions < 5:
        return None
    return (
        f"Column '{column}' has {count:,} alternatives, of which an occasion offers about "
        f"{rows / occasions:.0f}. It looks like an id. Name the column of brands instead, or "
        "number the alternatives within each occasion: 1, 2, 3."
    )
