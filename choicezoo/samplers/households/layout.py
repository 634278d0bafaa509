"""Households side by side in vector lanes, and their population in the same form."""

from typing import Any, NamedTuple

import numpy as np

from choicezoo.ops.lanes import WIDTH
from choicezoo.ops.triangular import invert_lower


class Normal(NamedTuple):
    """Each household's prior. One block's precision stands for all, if they are alike."""

    mean: np.ndarray  # (B, A, WIDTH)
    precision: np.ndarray  # (B or 1, A, A, WIDTH)


class Layout:
    """B blocks of households, the longest first, so that those of a block are about as long.

    Each has A coefficients in its lane: all K or, if only some are ``informed`` (H, K), those and
    a few to fill up. The last block is filled with copies, which count for nothing.
    """

    def __init__(self, lengths: np.ndarray, K: int, informed: np.ndarray | None = None) -> None:
        H = len(lengths)
        slots = np.arange(-(-H // WIDTH) * WIDTH).reshape(-1, WIDTH)
        order = np.argsort(-lengths, kind="stable")
        #: (B, WIDTH): who is in each lane, and whether not as a copy.
        self.households, self.is_real = order[np.minimum(slots, H - 1)], slots < H
        self.counts = 1.0 * self.is_real
        #: (H,): each household's block and lane.
        self.block, self.lane = np.divmod(np.argsort(order), WIDTH)
        self._is_whole = informed is None
        columns = np.tile(np.arange(K), (H, 1))
        if informed is not None:
            columns = np.argsort(~informed, axis=1, kind="stable")[:, : informed.sum(1).max() or 1]
        self._columns = np.ascontiguousarray(columns[self.households].swapaxes(1, 2))
        self._cells = K * self.households[:, None] + self._columns
        self._shape = (H, K)
        self.shape = self._cells.shape
        self._from = np.arange(self._cells.size).reshape(self.shape)[self.block, :, self.lane]
        self._to = self._cells.take(self._from)
        #: (B, A, WIDTH): the coefficients that some likelihood depends on.
        self.matters = self.is_real[:, None] & (True if informed is None else self.gather(informed))

    def gather(self, whole: np.ndarray) -> np.ndarray:
        """(H, K) to (B, A, WIDTH)."""
        return whole.take(self._cells)

    def scatter(self, x: np.ndarray, rest: np.ndarray | None = None) -> np.ndarray:
        """The way back. What is in no lane is 0, or comes from ``rest``."""
        if self._is_whole:
            return x.take(self._from)
        whole = np.zeros(self._shape) if rest is None else rest.copy()
        whole.put(self._to, x.take(self._from))
        return whole

    def spread_out(self, values: np.ndarray) -> np.ndarray:
        """(K,) to (B, A, WIDTH)."""
        return values[self._columns]

    def normal(self, mean: np.ndarray, chol: np.ndarray) -> Normal:
        """From the population's mean (H, K), and the Cholesky factor of its covariance."""
        B, A, _ = self.shape
        if self._is_whole:
            whiten = invert_lower(chol)
            return Normal(self.gather(mean), (whiten.T @ whiten).repeat(WIDTH).reshape(1, A, A, -1))
        precision = np.zeros((B, A * A, WIDTH))
        precision[:, :: A + 1] = (chol.diagonal() ** -2)[self._columns]
        return Normal(self.gather(mean), precision.reshape(B, A, A, WIDTH))

    def log_constant(self, chol: np.ndarray) -> Any:
        """That of each lane's ``normal``, but for a power of 2π."""
        logs = -np.log(chol.diagonal())
        return logs.sum() if self._is_whole else logs[self._columns].sum(axis=1)

    def pull_back(
        self, slopes: Normal, chol: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The gradients in the mean and in chol, of a density with these ``slopes`` in ``normal``.

        It also has each lane's ``log_constant``, as many times as that lane ``counts``.
        """
        K, A, diagonal = len(chol), self.shape[1], chol.diagonal()
        if self._is_whole:
            total, whiten = counts.sum(), invert_lower(chol)
            half = slopes.precision[0].sum(axis=2)
            by_chol = -whiten.T @ (whiten @ (half + half.T) @ whiten.T)
        else:
            total = np.bincount(self._columns.take(self._from).ravel(), minlength=K)
            own = slopes.precision[:, range(A), range(A)]
            by_chol = np.diag(-2 * np.bincount(self._columns.ravel(), own.ravel(), K) / diagonal**3)
        by_chol.ravel()[:: K + 1] -= total / diagonal
        return self.scatter(slopes.mean), by_chol
