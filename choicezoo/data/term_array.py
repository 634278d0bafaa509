"""A formula's values, in memory that grows with the data and not with their square."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

COMMON = -1
_CHUNK = 2_000_000  # numbers that are spelt out at a time


@dataclass(frozen=True)
class TermArray:
    """An array (N, J, K) by occasion, alternative and column. ``np.asarray`` spells it out.

    A column that is 0 for all alternatives but one, such as its constant, is kept for that alone.
    """

    common: np.ndarray  # (N, J, D): the columns that any alternative may have
    own: np.ndarray  # (N, K − D): the others
    alternative: np.ndarray  # (K,): whose each column is, or COMMON

    ndim = 3

    @classmethod
    def of(cls, array: Any) -> "TermArray":
        """From any array of terms. One (N, K) with a row per visit has a single alternative."""
        if isinstance(array, cls):
            return array
        common = array if array.ndim == 3 else array[:, None]
        return cls(common, np.zeros((len(array), 0)), np.full(common.shape[2], COMMON))

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.common), self.common.shape[1], len(self.alternative)

    @property
    def is_common(self) -> np.ndarray:
        return self.alternative == COMMON

    @property
    def parts(self) -> tuple[np.ndarray, np.ndarray]:
        """All its values, with a row per occasion."""
        return self.common, self.own

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        if self.is_common.all():
            return np.array(self.common, dtype, copy=copy)
        array = np.zeros(self.shape, dtype)
        array[:, :, self.is_common] = self.common
        array[:, self.alternative[~self.is_common], ~self.is_common] = self.own
        return array

    def equals(self, other: "TermArray") -> bool:
        pairs = zip((self.alternative, *self.parts), (other.alternative, *other.parts), strict=True)
        return all(np.array_equal(*pair) for pair in pairs)

    def rows(self, which: Any) -> "TermArray":
        return TermArray(self.common[which], self.own[which], self.alternative)

    def of_alternative(self, j: int) -> np.ndarray:
        """(N, K), spelt out."""
        array = np.zeros((len(self.common), len(self.alternative)))
        array[:, self.is_common] = self.common[:, j]
        array[:, self.alternative == j] = self.own[:, self.alternative[~self.is_common] == j]
        return array

    def columns(self, which: Any) -> "TermArray":
        """Some of them, in their present order."""
        is_kept = np.zeros(len(self.alternative), bool)
        is_kept[which] = True
        if is_kept.all():
            return self
        common, own = is_kept[self.is_common], is_kept[~self.is_common]
        return TermArray(self.common[:, :, common], self.own[:, own], self.alternative[is_kept])

    def beside(self, other: "TermArray") -> "TermArray":
        """With another's columns after its own."""
        pairs = zip((*self.parts, self.alternative), (*other.parts, other.alternative), strict=True)
        return TermArray(*(np.concatenate(pair, axis=-1) for pair in pairs))

    def moved(self, place: np.ndarray, count: int) -> "TermArray":
        """With ``count`` alternatives, and each of its own at its ``place``, if there is one."""
        fits = place < count
        common = np.zeros((len(self.common), count, self.common.shape[2]))
        common[:, place[fits]] = self.common[:, fits]
        own = self.own * fits[self.alternative[~self.is_common]]
        alternative = np.where(self.is_common, COMMON, (place * fits)[self.alternative])
        return TermArray(common, own, alternative)

    def spliced(self, other: "TermArray", which: Sequence[int]) -> "TermArray":
        """With some alternatives' values from an array that has the same columns."""
        common, is_own = self.common.copy(), np.isin(self.alternative[~self.is_common], which)
        common[:, which] = other.common[:, which]
        return TermArray(common, np.where(is_own, other.own, self.own), self.alternative)

    def each_column(self) -> Iterator[np.ndarray]:
        """(N, J) each, in new arrays."""
        common, own = iter(np.moveaxis(self.common, 2, 0)), iter(self.own.T)
        for j in self.alternative:
            if j == COMMON:
                yield next(common).copy()
            else:
                column = np.zeros(self.shape[:2])
                column[:, j] = next(own)
                yield column

    def map(self, function: Callable[[int, np.ndarray], np.ndarray]) -> "TermArray":
        """With each column k (N, J) replaced. Its zeros for other alternatives stay."""
        result = TermArray(self.common.copy(), self.own.copy(), self.alternative)
        common, own = iter(np.moveaxis(result.common, 2, 0)), iter(result.own.T)
        for k, (j, column) in enumerate(zip(self.alternative, self.each_column(), strict=True)):
            if j == COMMON:
                next(common)[:] = function(k, column)
            else:
                next(own)[:] = function(k, column)[:, j]
        return result

    def entries(self) -> tuple[np.ndarray, ...]:
        """The occasion, alternative, column and value of all that is not 0."""
        (n, j, d), (m, s) = np.nonzero(self.common), np.nonzero(self.own)
        common, own = np.flatnonzero(self.is_common)[d], np.flatnonzero(~self.is_common)[s]
        pairs = (n, m), (j, self.alternative[own]), (common, own)
        return *map(np.concatenate, pairs), np.concatenate([self.common[n, j, d], self.own[m, s]])

    def chunks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Some occasions at a time, spelt out."""
        N, J, K = self.shape
        size = max(_CHUNK // max(J * K, 1), 1)
        for first in range(0, N, size):
            rows = slice(first, first + size)
            yield rows, np.asarray(self.rows(rows))
