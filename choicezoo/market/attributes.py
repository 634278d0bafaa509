"""A study's attributes and their levels, and which of them exist only under another's level."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from choicezoo.data.counts import MOST_LEVELS, shown_levels
from choicezoo.data.labels import yes_no

ABSENT = -1


class Attribute(NamedTuple):
    """A column, on the M products that were offered."""

    name: Any
    levels: list[Any]  # those that a report shows
    codes: np.ndarray  # (M,): the place of the nearest level, or ABSENT
    is_amount: bool  # whether values between its levels have a meaning

    @classmethod
    def of(cls, values: pd.Series, weight: np.ndarray, is_category: bool) -> "Attribute":
        """A number with many values is shown at its ends and quartiles."""
        levels = shown_levels(values)
        if is_category or not pd.api.types.is_numeric_dtype(values) or (yes_no(values) >= 0).all():
            return cls(values.name, levels, pd.Index(levels).get_indexer(pd.Index(values)), False)
        numbers = values.to_numpy(float)
        if len(levels) > MOST_LEVELS:
            points = np.linspace(0, 1, 5)
            ends = np.quantile(numbers, points, weights=weight, method="inverted_cdf")
            levels = np.unique(ends).tolist()
        middles = np.add(levels[1:], levels[:-1]) / 2
        return cls(values.name, levels, np.searchsorted(middles, numbers), True)


class Tie(NamedTuple):
    """Two attributes that split the products into the same groups, as mode and parking do.

    No choice can tell which of the two the groups' difference is due to. It goes to the ``parent``.
    """

    parent: Any
    child: Any
    group: np.ndarray  # (M,)


def find(
    products: pd.DataFrame, weight: np.ndarray, categories: set[Any]
) -> tuple[dict[Any, Attribute], list[Tie]]:
    """``products`` has a column for each attribute."""
    found = {k: Attribute.of(x, weight, k in categories) for k, x in products.items()}
    # An amount is tied only by being 0 for just some kinds of product, as a car's wait is.
    keys = {
        k: (products[k] != 0).to_numpy(int) if x.is_amount else x.codes + 1
        for k, x in found.items()
    }
    pairs = itertools.combinations(found, 2)
    groups = {(a, b): group for a, b in pairs if (group := _groups(keys[a], keys[b])).any()}
    for name in {name for pair in groups for name in pair if found[name].is_amount}:
        is_shown = keys[name] > 0
        shown = Attribute.of(products[name][is_shown], weight[is_shown], False)
        codes = np.full(len(products), ABSENT)
        codes[is_shown] = shown.codes
        found[name] = shown._replace(codes=codes)
    ties = [_tie(found[a], found[b], group) for (a, b), group in groups.items()]
    return found, ties


def _groups(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """(M,), from 0: products are in one group if a chain of shared codes joins them."""
    second = second + first.max() + 1
    links = coo_array((np.ones(len(first)), (first, second)), shape=(second.max() + 1,) * 2)
    return pd.factorize(connected_components(links, directed=False)[1][first])[0]


def _tie(first: Attribute, second: Attribute, group: np.ndarray) -> Tie:
    """The parent is shown in more of the groups, or else is the alternative, or the coarser."""

    def rank(each: Attribute) -> tuple[Any, ...]:
        spanned = len(np.unique(group[each.codes != ABSENT]))
        return -spanned, each.name != "alternative", len(each.levels)

    parent, child = sorted([first, second], key=rank)
    return Tie(parent.name, child.name, group)
