"""The game in which owners set prices: its profits, best replies and first-order conditions."""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.interpolate import CubicSpline

from choicezoo.market.price_lists import PriceLists

_MESH = 64  # prices that are interpolated between two nodes
_LEAST_SHARE = 1e-9  # added to each, so that it has a logarithm
_MOST_NEWTON_STEPS, _LONGEST_STEP = 15, 0.1  # the second, as a share of the span of prices


class Options(NamedTuple):
    """The prices that one product may take, in *pieces* within which demand has no jump."""

    pieces: list[np.ndarray]  # each one's nodes, rising. A category's level is a single node.
    span: float  # of the prices that were fitted, or of the bounds if that is less
    nudge: float  # for a finite difference

    @property
    def nodes(self) -> np.ndarray:
        return np.concatenate(self.pieces)

    def ends_around(self, price: float) -> tuple[float, float]:
        """Those of the nearest piece."""
        piece = min(self.pieces, key=lambda x: max(x[0] - price, price - x[-1]))
        return piece[0], piece[-1]


class Curve(NamedTuple):
    """An owner's profit along one product's price."""

    prices: np.ndarray  # (P,)
    piece: np.ndarray  # (P,): of each
    profit: np.ndarray  # (draw, P)

    @property
    def best(self) -> float:
        return self.prices[self.profit.mean(axis=0).argmax()]

    @property
    def best_of_each_piece(self) -> list[float]:
        mean = self.profit.mean(axis=0)
        pieces = np.unique(self.piece)
        return [self.prices[np.where(self.piece == k, mean, -np.inf).argmax()] for k in pieces]


@dataclass(frozen=True, eq=False)
class Game:
    """F products have prices to set. Expected profit is the mean over ``draws``."""

    lists: PriceLists
    draws: xr.Dataset
    counts: np.ndarray  # (draw, segment, N): what each occasion counts for
    options: list[Options]
    costs: np.ndarray  # (F,)
    same_owner: np.ndarray  # (F, F)

    @property
    def spans(self) -> np.ndarray:
        return np.array([each.span for each in self.options])

    def shares(self, lists: np.ndarray) -> np.ndarray:
        """(draw, M, J), under each list of prices (M, F)."""
        parts = [
            [np.tensordot(count, x, 2) for count, x in zip(self.counts, tables, strict=True)]
            for tables in self.lists.tables(lists, self.draws)
        ]
        return np.concatenate(parts, axis=1)

    def profits(self, lists: np.ndarray) -> np.ndarray:
        """(M, F): the expected profit of each product's owner."""
        shares = self.shares(lists).mean(axis=0)[:, self.lists.columns]
        return (shares * (lists - self.costs)) @ self.same_owner

    def curve(self, prices: np.ndarray, j: int) -> Curve:
        """With the others' ``prices`` fixed. Log shares are interpolated between the nodes."""
        options, owned = self.options[j], np.flatnonzero(self.same_owner[j])
        shares = self.shares(with_one(prices, j, options.nodes))[..., self.lists.columns]
        logs = np.log(shares[..., owned] + _LEAST_SHARE)
        edges = np.cumsum([len(each) for each in options.pieces])[:-1]
        meshes, profits = [], []
        for nodes, values in zip(options.pieces, np.split(logs, edges, axis=1), strict=True):
            places = np.arange(_MESH * (len(nodes) - 1) + 1) / _MESH
            mesh = np.interp(places, np.arange(len(nodes)), nodes)
            fine = CubicSpline(nodes, values, axis=1)(mesh) if len(nodes) > 1 else values
            margins = (with_one(prices, j, mesh) - self.costs)[:, owned]
            meshes.append(mesh)
            profits.append(((np.exp(np.minimum(fine, 0)) - _LEAST_SHARE) * margins).sum(axis=2))
        piece = np.repeat(np.arange(len(meshes)), [len(each) for each in meshes])
        return Curve(np.concatenate(meshes), piece, np.hstack(profits))

    def joint_jumps(self, prices: np.ndarray, curves: list[Curve], j: int) -> np.ndarray:
        """(M, F): lists in which j's owner moves two of its products, or all, to any pieces."""
        owned = np.flatnonzero(self.same_owner[j]).tolist()
        peaks = {k: curves[k].best_of_each_piece for k in owned}
        moves = [
            {a: x, b: y}
            for a, b in itertools.combinations(owned, 2)
            for x, y in itertools.product(peaks[a], peaks[b])
        ]
        ranks = range(max(map(len, peaks.values())))
        moves += [{k: x[min(rank, len(x) - 1)] for k, x in peaks.items()} for rank in ranks]
        return np.array([[move.get(k, x) for k, x in enumerate(prices)] for move in moves])

    def slopes(self, lists: np.ndarray) -> np.ndarray:
        """(M, F): of each owner's profit in each of its prices. It is 0 for a category's level."""
        M, F = lists.shape
        offsets = np.array([[self._offsets(j, x) for j, x in enumerate(each)] for each in lists])
        nudged = lists[:, None, None] + offsets[..., None] * np.eye(F)[:, None]
        profits = self.profits(np.vstack([lists, nudged.reshape(-1, F)]))
        changes = np.einsum("mjsj->mjs", profits[M:].reshape(M, F, 2, F)) - profits[:M, :, None]
        (a, b), (by_a, by_b) = np.moveaxis(offsets, 2, 0), np.moveaxis(changes, 2, 0)
        of_parabola = by_a * b**2 - by_b * a**2
        return np.divide(of_parabola, a * b * (b - a), out=np.zeros((M, F)), where=a != 0)

    def curvature(self, prices: np.ndarray) -> np.ndarray:
        """(F, F): how the row's slope changes with the column's price."""
        nudges = np.array([self._offsets(j, x)[0] for j, x in enumerate(prices)])
        slopes = self.slopes(np.vstack([prices, prices + np.diag(nudges)]))
        return (slopes[1:] - slopes[0]).T / np.where(nudges, nudges, np.inf)

    def _offsets(self, j: int, price: float) -> tuple[float, float]:
        """From a price to two neighbours in its piece."""
        low, high = self.options[j].ends_around(price)
        nudge = min(self.options[j].nudge, (high - low) / 4)
        if price - nudge < low:
            return nudge, 2 * nudge
        return (-nudge, -2 * nudge) if price + nudge > high else (nudge, -nudge)

    def stationary(
        self, prices: np.ndarray, curvature: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method within the pieces. Also (F,): the prices that end at no piece's end."""
        pairs = zip(self.options, prices, strict=True)
        low, high = np.transpose([each.ends_around(x) for each, x in pairs])
        nudges = np.array([each.nudge for each in self.options])
        is_free = np.diag(curvature) < 0
        for _ in range(_MOST_NEWTON_STEPS if is_free.any() else 0):
            slopes = self.slopes(prices[None])[0]
            is_held = ((prices <= low) & (slopes < 0)) | ((prices >= high) & (slopes > 0))
            is_free = (np.diag(curvature) < 0) & ~is_held
            step = np.zeros(len(prices))
            step[is_free] = np.linalg.lstsq(curvature[is_free][:, is_free], -slopes[is_free])[0]
            step /= max(abs(step / self.spans).max() / _LONGEST_STEP, 1)
            prices = np.clip(prices + step, low, high)
            if (abs(step) < nudges / 10).all():
                break
        return prices, is_free


def with_one(prices: np.ndarray, j: int, values: np.ndarray) -> np.ndarray:
    """(M, F): a list for each value of product j's price."""
    return np.where(np.arange(len(prices)) == j, np.asarray(values)[:, None], prices)
