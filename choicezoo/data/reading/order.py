"""Whether the order in which we put the occasions is in doubt.

The order of the rows never changes a result. But files are mostly written in time order, forward or
backward, so rows that keep to some other order than ours are a sign that we misread the labels.
"""

import contextlib
import re

import numpy as np
import pandas as pd
from scipy import sparse, special

from choicezoo.data.labels import fold, places, text
from choicezoo.data.reading import dates
from choicezoo.data.times import ISO_DATE, sorted_occasions, sorted_times

TIMES = re.compile(r"(occasion|week|date|day|time|task|trip|visit|period)([_. ]?(id|no|nr))?")
BY_LABELS = " Give whole dates, or pass time_order='labels' if they sort rightly."
BY_ROWS = " Pass time_order='rows' if each household's rows are in time order."
_CHANCE = 1e-3  # that shuffled rows would agree with our order so often


def doubt_of_labels(owner: pd.Series, times: pd.Series, written: pd.Series) -> str | None:
    """Each is by row, with at most one alternative. ``written`` is ``times`` as the user had it."""
    labels, unordered = sorted_occasions(times)
    if unordered or getattr(times.dtype, "ordered", False):
        return None
    rank = places(times, labels)
    rows = pd.DataFrame({"owner": pd.factorize(owner)[0], "rank": rank})
    rows = rows[rank >= 0].drop_duplicates()
    rows = rows.sort_values("owner", kind="stable").assign(last=lambda x: x["rank"].shift())
    steps = rows[rows["owner"].diff() == 0].astype(int)
    if steps.empty:
        return None
    names = [text(x).strip() for x in labels]
    reason = _half_converted(written) or _by_labels(names, steps, written.name)
    if not reason and (odd := _against_the_rows(names, steps)).size:
        row, (last, rank) = odd.index[0], odd[["last", "rank"]].iloc[0]
        reason = (
            f"The rows of household {owner.iloc[row]} go from '{names[last]}' to '{names[rank]}', "
            "against the way that their others sort."
        )
    return reason and f"That of column '{written.name}' is in doubt. {reason}"


def doubt_of_rows(table: pd.DataFrame, household: str) -> str | None:
    """In a wide table whose rows give time order, if a column of times says otherwise."""
    for name, column in table.drop(columns=household).items():
        is_named = bool(TIMES.fullmatch(fold(name)) or re.search(r"(\b|_)(date|week)$", fold(name)))
        backward = []
        for dayfirst in (True, False) if is_named or column.dtype.kind in "MO" else ():
            with contextlib.suppress(TypeError, ValueError):  # it holds no times, if read so
                times = dates.as_iso(column, dayfirst)
                labels = sorted_times(times)
                place = pd.Series(places(times, labels), table.index)[times.notna()]
                steps = place.groupby(table[household], observed=True).diff().reindex(table.index)
                if is_named or all(ISO_DATE.fullmatch(text(x)) for x in labels):
                    backward.append(table[household][steps < 0])
        if backward and all(map(len, backward)):
            return (
                f"It is taken from the rows, and column '{name}' runs backward in those of "
                f"household {backward[0].iloc[0]}. Pass occasion='{name}', or time_order='rows'."
            )
    return None


def _against_the_rows(names: list[str], steps: pd.DataFrame) -> pd.DataFrame:
    """The steps from row to row that go against their household's, if the rows have an order."""
    rises = steps["rank"] > steps["last"]
    odd = steps[rises != (rises.groupby(steps["owner"]).transform("mean") >= 0.5)]
    as_text = np.array(names, object)
    is_text_order = (as_text[steps["rank"]] > as_text[steps["last"]]).all()  # says nothing of time
    is_mostly_ours = special.bdtr(min(rises.sum(), (~rises).sum()), len(rises), 0.5) < _CHANCE
    # One order fits the rows of all households if no steps lead round in a circle.
    graph = sparse.coo_array((steps["rank"] + 1, (steps["last"], steps["rank"])), [len(names)] * 2)
    is_one_order = sparse.csgraph.connected_components(graph, connection="strong")[0] == len(names)
    is_shared = is_one_order and odd.duplicated(["last", "rank"]).any()
    return odd if (is_mostly_ours or is_shared) and not is_text_order else odd[:0]


def _half_converted(written: pd.Series) -> str | None:
    """A spreadsheet turns what it can read month first into dates, and leaves the rest as text."""
    names = [text(x).strip() for x in written.dropna().unique()]
    turned = [x for x in names if ISO_DATE.fullmatch(x)]
    left = [x for x in names if re.match(r"\d\d?\W\d\d?\W\d\d", x)]
    if not (turned and left) or any(x[8:10] > "12" for x in turned):
        return None
    return f"It mixes '{turned[0]}' with '{left[0]}', as when Excel has turned some dates round."


def _by_labels(names: list[str], steps: pd.DataFrame, column: object) -> str | None:
    """What the labels alone say, however the rows lie. They are in our order."""
    others: dict[str, object] = {}  # what else they may be, and how they would then sort
    if all(re.fullmatch(r"(0?[1-9]|1[0-2])(19[5-9]|20[0-4])\d", x) for x in names):
        others["a month and a year"] = [x[-4:] + x[:-4].zfill(2) for x in names]
    for dayfirst in () if others else (True, False):
        if (days := dates.six_digits(names, dayfirst)) is not None:
            others[f"a date, which dayfirst={dayfirst} would read"] = days
    if all(re.fullmatch(r"\d+\.\d+", x) for x in names):
        first, second = np.array([x.split(".") for x in names], float).T
        years = np.where(second < 210, 10 * second, second)  # as a float, 1.2020 is 1.202
        is_day = 12 < first.max() <= 31 and 1 <= second.min() <= second.max() <= 12
        if is_day or 1950 <= years.min() <= years.max() < 2100:
            others["parts of a date"] = 100 * (second if is_day else years) + first
        if any(re.fullmatch(r"\d+\.[1-9]\d*0|(19|20)\d\d\.[1-5]\d", x) for x in names):
            others["two numbers"] = 1e6 * first + second if second.max() <= 53 else first
    prefix = "?" if re.search("we?e?k|woche", str(column), re.I) else ""
    found = [re.fullmatch(rf"(?:(?:w|wk|week|kw)\W*){prefix}(\d\d?)", x, re.I) for x in names]
    weeks = np.array([int(x[1]) for x in found if x])
    if all(found) and weeks[0] <= 3 and 50 <= weeks[-1] <= 53 and np.diff(weeks).max() > 26:
        return f"'{names[0]}' sorts before '{names[-1]}', and may be of the next year."
    later, earlier = steps[["rank", "last"]].max(axis=1), steps[["rank", "last"]].min(axis=1)
    for meaning, keys in others.items():
        if (np.asarray(keys)[later] < np.asarray(keys)[earlier]).any():
            return f"'{names[-1]}' sorts as a number, and may be {meaning}."
    return None
