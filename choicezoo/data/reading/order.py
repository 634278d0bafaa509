"""Whether the order in which we put the occasions is in doubt.

The order of the rows never changes a result. But files are mostly written in time order, forward or
backward, so rows that keep to some other order than ours are a sign that we misread the labels.
"""

import graphlib
import re

import numpy as np
import pandas as pd
from scipy import special

from choicezoo.data.labels import text
from choicezoo.data.reading import dates
from choicezoo.data.times import ISO_DATE, sorted_occasions
from choicezoo.support.messages import warn

_CURE = "Give whole dates, numbers that run on, or an ordered categorical."
_CHANCE = 1e-3  # that shuffled rows would agree with our order so often


def warn_if_in_doubt(owner: pd.Series, times: pd.Series, written: pd.Series) -> None:
    """Each is by row, with at most one alternative. ``written`` is ``times`` as the user had it."""
    if getattr(times.dtype, "ordered", False):
        return
    labels, unordered = sorted_occasions(times)
    if unordered or len(labels) < 2:
        return
    rank = pd.Index(labels).get_indexer(pd.Index(times))
    rows = pd.DataFrame({"owner": pd.factorize(owner)[0], "rank": rank})
    rows = rows[rank >= 0].drop_duplicates()
    rows = rows.sort_values("owner", kind="stable").assign(last=lambda x: x["rank"].shift())
    steps = rows[rows["owner"].diff() == 0].astype(int)
    if steps.empty:
        return
    names = [text(x).strip() for x in labels]
    reason = _half_converted(written) or _by_labels(names, steps, written.name)
    if (step := _against_the_rows(names, steps)) is not None:
        row, last, rank = step
        example = (
            f"The rows of household {owner.iloc[row]} go from '{names[last]}' to '{names[rank]}', "
            "against the way that their others sort."
        )
        reason = f"{example} {reason or _CURE}"
    if reason:
        warn(f"The time order of column '{written.name}' is in doubt. {reason}")


def _against_the_rows(names: list[str], steps: pd.DataFrame) -> tuple[int, int, int] | None:
    """A step from one row to the next that goes against its household's, in rows with an order."""
    rises = steps["rank"] > steps["last"]
    is_odd = rises != (rises.groupby(steps["owner"]).transform("mean") >= 0.5)
    as_text = np.array(names, object)
    if not is_odd.any() or (as_text[steps["rank"]] > as_text[steps["last"]]).all():
        return None  # they are sorted as text, which says nothing of time
    is_mostly_ours = special.bdtr(min(rises.sum(), (~rises).sum()), len(rises), 0.5) < _CHANCE
    is_repeated = steps[is_odd].duplicated(["last", "rank"]).any()
    if is_mostly_ours or (is_repeated and _agree(steps)):
        return next(iter(steps.loc[is_odd, ["last", "rank"]].itertuples()))
    return None


def _agree(steps: pd.DataFrame) -> bool:
    """Whether one order of the labels fits the rows of all households."""
    sorter: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for last, rank in steps[["last", "rank"]].drop_duplicates().to_numpy().tolist():
        sorter.add(rank, last)
    try:
        sorter.prepare()
    except graphlib.CycleError:
        return False
    return True


def _half_converted(written: pd.Series) -> str | None:
    """A spreadsheet turns what it can read month first into dates, and leaves the rest as text."""
    names = [text(x).strip() for x in written.dropna().unique()]
    turned = [x for x in names if ISO_DATE.fullmatch(x)]
    left = [x for x in names if re.match(r"\d\d?\W\d\d?\W\d\d", x)]
    if not (turned and left) or any(x[8:10] > "12" for x in turned):
        return None
    return (
        f"It mixes dates such as '{turned[0]}' with text such as '{left[0]}'. Excel does that when "
        "it takes the day for the month, and it has then turned those dates round. Import the "
        "column as text, and pass `dayfirst=`."
    )


def _by_labels(names: list[str], steps: pd.DataFrame, column: object) -> str | None:
    """What the labels alone say, however the rows lie. They are in our order."""

    def reorders(other: object) -> bool:
        keys = np.asarray(other)
        rises = steps["rank"] > steps["last"]
        return bool((rises != (keys[steps["rank"]] > keys[steps["last"]])).any())

    if all(re.fullmatch(r"(0?[1-9]|1[0-2])(19[5-9]|20[0-4])\d", x) for x in names):
        if reorders([x[-4:] + x[:-4].zfill(2) for x in names]):
            return f"'{names[-1]}' sorts as a number, and may be a month and a year. {_CURE}"
        return None
    for dayfirst in (True, False):
        if (days := dates.six_digits(names, dayfirst)) is not None and reorders(days):
            return (
                f"'{names[-1]}' sorts as a number, and may be a date. If it is, pass dayfirst=True "
                "or dayfirst=False."
            )
    if all(re.fullmatch(r"\d+\.\d+", x) for x in names):
        pairs = [tuple(map(int, x.split("."))) for x in names]
        padded = [x for x in names if re.fullmatch(r"\d+\.[1-9]\d*0", x)]
        if padded and reorders([1e6 * a + b for a, b in pairs]):
            return f"'{padded[0]}' sorts as a decimal, and may be two numbers. {_CURE}"
    prefix = "?" if re.search("we?e?k|woche", str(column), re.I) else ""
    weeks = [re.fullmatch(rf"(?:(?:w|wk|week|kw)\W*){prefix}(\d\d?)", x, re.I) for x in names]
    numbers = [int(x[1]) for x in weeks if x]
    if all(weeks) and numbers[0] <= 3 and 50 <= numbers[-1] <= 53 and np.diff(numbers).max() > 26:
        return f"'{names[0]}' sorts before '{names[-1]}', and may be of the next year. {_CURE}"
    return None
