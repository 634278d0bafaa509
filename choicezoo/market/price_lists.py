"""Demand under many lists of prices. Each list has one price for each of F products."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr

from choicezoo.data.design import Design
from choicezoo.data.labels import text, texts
from choicezoo.data.term_array import TermArray
from choicezoo.market import one_by_one
from choicezoo.market.demand import Market
from choicezoo.posterior.prediction import Predictor
from choicezoo.rules.mixture import Mixture

_CELLS = 100_000  # of the design in which several lists are evaluated at once


class PriceLists:
    """A design costs as much as a hundred draws, so terms are kept and many lists share a design.

    ``spellings`` has what the data call each price, if the column is a category.
    """

    def __init__(
        self,
        market: Market,
        column: str,
        labels: Sequence[Any],
        spellings: Mapping[Any, Any],
        example: np.ndarray,
    ) -> None:
        self._market, self._column, self._labels = market, column, labels
        self._spellings = spellings
        #: (F,): the products' columns in the design.
        self.columns = [market.find(label) for label in labels]
        rows = texts(market.panel.table["alternative"])
        self._product = np.argmax([rows == text(label) for label in labels], axis=0)
        change = {column: self._values(example)}
        #: Whether a product's price enters no other's terms.
        self._are_apart = one_by_one.all_changed(market, labels, change) is not None
        self._known: list[dict[float, Design]] = [{} for _ in labels]

    def tables(self, lists: np.ndarray, draws: xr.Dataset) -> Iterator[Iterator[np.ndarray]]:
        """For some of the lists (M, F) at a time, and each draw: (segment, N, some, J).

        These are the chances of being in that segment and making that choice.
        """
        design = self._market.design
        self.prepare(list(lists.T))
        has_stocks = self._market.model.terms.carries_over and design.decays
        together = 1 if has_stocks else max(_CELLS // design.available.size, 1)
        for start in range(0, len(lists), together):
            yield self._tables([self._design(x) for x in lists[start : start + together]], draws)

    def prepare(self, prices: Sequence[np.ndarray]) -> None:
        """Make the terms of each product at its own prices, in as few designs as can be."""
        new = [sorted(set(x) - set(known)) for x, known in zip(prices, self._known, strict=True)]
        for k in range(max(map(len, new)) if self._are_apart else 0):
            one_list = [x[k] if k < len(x) else own[0] for x, own in zip(new, prices, strict=True)]
            design = self._new_design(np.array(one_list))
            for known, price in zip(self._known, one_list, strict=True):
                known[price] = design

    def _values(self, prices: np.ndarray) -> np.ndarray:
        """By row of the long table."""
        spelt = (
            np.array([self._spellings[x] for x in prices], object) if self._spellings else prices
        )
        return spelt[self._product]

    def _new_design(self, prices: np.ndarray) -> Design:
        return self._market.changed(self._labels, **{self._column: self._values(prices)})

    def _design(self, prices: np.ndarray) -> Design:
        if not self._are_apart:
            return self._new_design(prices)
        design = self._market.design
        for j, known, price in zip(self.columns, self._known, prices, strict=True):
            design = one_by_one.spliced(design, known[price], [j])
        return design

    def _tables(self, designs: Sequence[Design], draws: xr.Dataset) -> Iterator[np.ndarray]:
        design, (N, J) = _interleaved(designs), designs[0].available.shape

        def joint(rule: Any) -> Any:
            mixture = Mixture.of(rule, design)
            if len(mixture.rules) == 1:
                return rule.probabilities()
            within = pt.stack([each.probabilities() for each in mixture.rules])
            return within * mixture.weight.T[:, :, None]

        tables = Predictor(self._market.model, design, joint).each(draws)
        return (each.reshape(-1, N, len(designs), J) for each in tables)


def _interleaved(designs: Sequence[Design]) -> Design:
    """One design, with each occasion under the terms of each in turn. With stocks, pass one."""
    if len(designs) == 1:
        return replace(designs[0], answers=None)
    first = designs[0]
    rows = np.arange(len(first.choice)).repeat(len(designs))

    def joined(parts: list[Any]) -> Any:
        if isinstance(parts[0], TermArray):
            common, own = joined([x.common for x in parts]), joined([x.own for x in parts])
            return TermArray(common, own, parts[0].alternative)
        return np.stack(parts, axis=1).reshape(len(rows), *parts[0].shape[1:])

    names = ("occasions", "available", "choice", "stated", "considered", "household", "weight")
    known = first.known_choices
    return replace(
        first,
        terms={stage: joined([x.terms[stage] for x in designs]) for stage in first.terms},
        answers=None,
        purchases=first.purchases._replace(wanted=first.purchases.wanted[rows]),
        known_choices=known and known._replace(stop=known.stop[rows]),
        **{name: getattr(first, name)[rows] for name in names},
    )
