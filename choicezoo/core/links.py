"""``signs``, ``order`` and ``money``, read and checked, as the link of each stage."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from choicezoo.core import variation
from choicezoo.data.checks.ranges import offered_values
from choicezoo.data.counts import shown_levels
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.labels import text
from choicezoo.data.panel import Panel
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.link import Link
from choicezoo.support.messages import quoted, unknown


def set_links(
    options: Mapping[str, Any],
    formulas: Mapping[str, Formula],
    parameters: Sequence[Parameter],
    panel: Panel,
) -> None:
    stages = {each.name: each for each in parameters if isinstance(each, Coefficients)}
    signs = variation.read_signs(options.get("signs"), formulas, stages)
    links = {name: Link.of_signs(each) for name, each in signs.items()}
    for argument, add in (("order", _with_order), ("money", _with_money)):
        if (given := options.get(argument)) is not None:
            if "utility" not in stages:
                raise ValueError(f"`{argument}` needs a stage called `utility`.")
            links["utility"] = add(links["utility"], given, formulas["utility"], panel)
    for name, link in links.items():
        stages[name].set_link(link)


def price_term(formula: Formula, panel: Panel, column: str) -> tuple[int, float]:
    """The one term that a column enters, and that term's slope in it."""
    users = _users(formula, panel, column, "column of `utility`,")
    slope, name = formula.slope(formula.columns[users[0]]), panel.column_name(column)
    terms = [formula.labels[k] for k in users]
    terms += [
        f"offset({x.source})" for x in formula.offsets if name in map(panel.column_name, x.columns)
    ]
    if len(terms) > 1 or slope is None:
        raise ValueError(
            f"'{column}' enters `utility` through {quoted(terms)}, so a unit of money has no one "
            f"value. Fit a model with one linear term, `{column}`."
        )
    return users[0], slope


def _users(formula: Formula, panel: Panel, column: str, what: str) -> list[int]:
    """The places of the formula's columns that read one of the data's."""
    name = panel.column_name(column)
    users = [
        k for k, x in enumerate(formula.columns) if name in map(panel.column_name, formula.reads(x))
    ]
    if not users:
        raise unknown(what, column, sorted(formula.variables - {"alternative"}))
    return users


def _with_money(link: Link, column: Any, formula: Formula, panel: Panel) -> Link:
    if not isinstance(column, str):
        raise TypeError(f"`money` must name the column of prices, such as 'price', not {column!r}.")
    k, slope = price_term(formula, panel, column)
    if link.signs[k] * slope > 0:
        raise ValueError(
            f"By `money`, everyone dislikes a higher '{column}', and `signs` or `order` says the "
            "opposite. Drop it from those."
        )
    return link.with_money(k, slope)


def _with_order(link: Link, given: Any, formula: Formula, panel: Panel) -> Link:
    if not isinstance(given, Mapping):
        raise TypeError(f"`order` must be a dict such as {{'size': 1}}, not {given!r}.")
    for name, direction in given.items():
        if not variation.is_sign(direction):
            raise ValueError(
                f"In `order`, '{name}' must have 1 to rise or -1 to fall, not {direction!r}."
            )
        columns = _users(formula, panel, name, "column of `utility` in `order`,")
        if link.is_signed[columns].any():
            raise ValueError(f"'{name}' is in both `order` and `signs`. Drop it from one of them.")
        link = _ordered(link, name, direction, columns, formula, panel)
    return link


def _ordered(
    link: Link, name: str, direction: int, columns: list[int], formula: Formula, panel: Panel
) -> Link:
    own = [formula.columns[k] for k in columns]
    inputs = set().union(*map(formula.inputs, own))
    if len(inputs) > 1 or len({each.term for each in own}) > 1:
        raise ValueError(
            f"'{name}' enters `utility` through {quoted(dict.fromkeys(x.term for x in own))}, so "
            f"`order` cannot hold its part-worths in order. Write it as one term, `C({name})`."
        )
    ((factor, level), *_) = own[0].parts
    levels = _levels_in_order(panel, name, formula.stated_levels(factor))
    coding = np.transpose(list(formula.at(columns, {inputs.pop(): levels})))
    rises = direction * np.diff(coding, axis=0)  # (L − 1, K): from the coefficients to the steps
    if level is None and len(own) == 1 and len({*np.sign(rises[rises != 0])}) == 1:
        return link.with_sign(columns[0], np.sign(rises.sum()))
    if level is None or not np.isfinite(rises).all() or _rank(rises) < len(rises):
        raise ValueError(
            f"`order` needs a part-worth for each level of '{name}', which `{own[0].term}` does "
            f"not give. Write it as `C({name})`, and drop any term that says the same."
        )

    labels = [f"{factor}[{text(x)}]" for x in levels]
    steps = zip(rises, itertools.pairwise(labels), strict=True)
    named = ((row, " - ".join(pair[:: -int(direction)])) for row, pair in steps)
    # A coefficient that the steps leave open, such as the first of a full set, is its own part.
    parts, known = [], rises
    for unit in np.eye(len(columns)):
        is_open = _rank(np.vstack([known, unit])) > len(known)
        known = np.vstack([known, unit]) if is_open else known
        parts.append((unit, "") if is_open else next(named))
    rows, names = zip(*parts, strict=True)
    return link.with_steps(columns, np.array(rows), names)


def _levels_in_order(panel: Panel, name: str, stated: Sequence[str] | None) -> pd.Series:
    """As the formula lists them, or as an ordered category has them, or as numbers."""
    values = offered_values(panel, panel.column_name(name))
    levels = pd.Series(shown_levels(values), dtype=values.dtype)
    if stated:
        return levels.iloc[np.argsort([stated.index(text(x)) for x in levels])]
    if isinstance(values.dtype, pd.CategoricalDtype) and values.dtype.ordered:
        return levels
    numbers = pd.to_numeric(levels.astype(object), errors="coerce")
    if numbers.hasnans:
        raise ValueError(
            f"Column '{name}' is in `order`, and its levels {quoted(levels)} have no order. List "
            f"them in the formula, as `C({name}, levels=[...])`, or make the column an ordered "
            "`pd.Categorical`."
        )
    return levels.iloc[np.argsort(numbers.to_numpy())]


def _rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix))
