"""The products x'β that a rule in ``ops.blocks`` takes: read off a graph, and laid in rows."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from choicezoo.data.design import Design
from choicezoo.ops import blocks, lanes
from choicezoo.samplers.households.layout import Layout
from choicezoo.support import runs


class Products(NamedTuple):
    """A sparse matrix for each occasion."""

    kind: Any
    household: np.ndarray  # (N,)
    entries: Sequence[tuple[int, int, np.ndarray]]  # sorted: a product, a coefficient, and x (N,)
    limit: np.ndarray  # (N, C): ±inf for a product that is so at any β, and else 0

    @classmethod
    def read(
        cls, kind: Any, function: Callable[[np.ndarray], Any], varies: np.ndarray, design: Design
    ) -> "Products | None":
        """From a function of β (H, K) that gives them (N, C). None if it is not linear."""
        household, shape = design.household, (len(design.households), len(varies))
        beta = np.random.default_rng(0).normal(size=shape)
        beta[:, ~varies] = beta[0, ~varies]
        rest = np.array(function(beta))
        limit = np.where(np.isinf(rest), rest, 0)
        rest[limit != 0] = 0
        entries = []
        for k, unit in enumerate(np.eye(shape[1])):
            x = np.where(limit, 0, function(np.tile(unit, (shape[0], 1))))
            rest -= x * beta[household, k, None]
            entries += [(int(c), k, x[:, c].copy()) for c in np.flatnonzero(x.any(axis=0))]
        size = max((abs(x).max() for *_, x in entries), default=0)
        if not abs(rest).max() <= 1e-10 * size:
            return None
        return cls(kind, household, sorted(entries, key=lambda entry: entry[:2]), limit)


class Arranged:
    """Products, with each household's in its lane."""

    def __init__(self, products: Products, layout: Layout, dtype: type = np.float64) -> None:
        owner = products.household
        lengths = np.bincount(owner, minlength=len(layout.block))
        self._first_row = np.concatenate([[0], lengths[layout.households[:, 0]].cumsum()])
        # Each lane's occasion, or −1.
        self._occasion = np.full((self._first_row[-1], lanes.WIDTH), -1)
        row, lane = self._first_row[layout.block[owner]] + runs.turns(owner), layout.lane[owner]
        self._occasion[row, lane] = np.arange(len(owner))
        shape = (self._first_row[-1], len(products.entries), lanes.WIDTH)
        self._terms = lanes.zeros(shape, dtype)
        for e, (*_, x) in enumerate(products.entries):
            self._terms[row, e, lane] = x
        pairs = np.array([x[:2] for x in products.entries], int).reshape(-1, 2)
        self._product, self._coefficient = pairs.T.copy()
        self._limit = products.limit
        self._first_entry = runs.edges(self._product, self._limit.shape[1])

    def rows(self, members: np.ndarray, choice: np.ndarray) -> blocks.Rows:
        outcomes = blocks.arrange(self._occasion, members, self._limit, choice)
        alike = (each.astype(self._terms.dtype, copy=False) for each in outcomes)
        fixed = self._first_row, self._terms, self._first_entry, self._coefficient
        return blocks.Rows(*fixed, *alike)

    def replace(self, k: int, x: np.ndarray) -> None:
        """Give coefficient k the terms x (N, C), also in the rows that were handed out."""
        own = np.flatnonzero(self._coefficient == k)
        values = np.where(self._limit, 0, x)[:, self._product[own]]
        self._terms[:, own] = values[self._occasion].mT * (self._occasion >= 0)[:, None]
