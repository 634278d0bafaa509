"""A likelihood on the fast route: a family's kernel, on households that lie side by side.

Its products are x'β plus an offset. The terms x are read off the graph, by setting one entry of β
at a time to 1, so the model is not stated again.
"""

from typing import NamedTuple

import numpy as np

from choicezoo.ops import lanes
from choicezoo.ops.families import by_household
from choicezoo.ops.families.base import Family
from choicezoo.ops.jit import kernel
from choicezoo.ops.lanes import WIDTH
from choicezoo.ops.precision import Precision
from choicezoo.samplers.households.layout import Layout
from choicezoo.support import runs
from choicezoo.support.graphs import Compiled

_NUDGE = 1e-7  # of a decay, for a finite difference of its terms


class Linear(NamedTuple):
    """A rule's products (N, C), as functions of β (K,), which is the same for all households."""

    family: Family
    products: Compiled  # from β and the D decays
    size: int  # K
    fading: np.ndarray  # (F,): the entries of β whose terms depend on the decays
    faded: Compiled  # from the decays to the F products (N, C), with each of those entries at 1
    decays: int  # D


class Blocks:
    """The slopes that it gives are in β, and then in each decay if they were asked for."""

    def __init__(self, linear: Linear, household: np.ndarray, layout: Layout) -> None:
        self._linear = linear
        lengths = np.bincount(household, minlength=len(layout.block))
        first_row = np.concatenate([[0], lengths[layout.households[:, 0]].cumsum()])
        #: (R,): the block of each row.
        self.block = np.repeat(np.arange(len(first_row) - 1), np.diff(first_row))
        #: (R, WIDTH): each lane's occasion, or −1.
        self._occasion = np.full((first_row[-1], WIDTH), -1)
        row = first_row[layout.block[household]] + runs.turns(household)
        self._occasion[row, layout.lane[household]] = np.arange(len(household))

        offset, entries = _read(linear)
        # A fading term's slope in each decay is one more term, whose coefficient is 0.
        K, F = linear.size, len(linear.fading)
        for f, k in enumerate(linear.fading):
            own = [(c, x) for c, other, x in entries if other == k]
            entries += [(c, K + F * d + f, 0 * x) for d in range(linear.decays) for c, x in own]
        entries.sort(key=lambda entry: entry[:2])
        pairs = np.array([entry[:2] for entry in entries], int).reshape(-1, 2)
        self._product, coefficient = pairs.T.copy()
        self._offset = offset
        terms = lanes.zeros((len(self._occasion), len(entries), WIDTH))
        for e, (*_, x) in enumerate(entries):
            terms[:, e] = np.append(x, 0)[self._occasion]
        offsets = lanes.zeros((len(terms), offset.shape[1], WIDTH))
        first_entry = runs.edges(self._product, offset.shape[1])
        choice = np.full(self._occasion.shape, -1.0)
        self._rows = by_household.Rows(first_row, terms, first_entry, coefficient, offsets, choice)
        self._decays: tuple[bytes, bool] | None = None

    def observe(self, members: np.ndarray, choice: np.ndarray) -> None:
        """members: (N, J), or empty if the products say it all. choice: (N,)."""
        _lay_outcomes(self._occasion, self._offset, members, choice, self._rows)

    def fade(self, decays: np.ndarray, with_slopes: bool) -> None:
        """Bring the terms to these decays."""
        if not len(decays) or self._decays in ((key := decays.tobytes(), True), (key, with_slopes)):
            return
        self._decays = key, with_slopes
        K, fading = self._linear.size, self._linear.fading
        faded = self._faded(decays)
        self._lay_terms(fading, faded)
        for d, nudge in enumerate(_NUDGE * np.eye(len(decays)) if with_slopes else ()):
            slopes = (self._faded(decays + nudge) - faded) / _NUDGE
            self._lay_terms(K + len(fading) * d + np.arange(len(fading)), slopes)

    def __call__(
        self, beta: np.ndarray, precision: Precision, by_row: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """``by_household.log_likelihood``, and each household's slopes in the decays."""
        family, _, K, fading, _, D = self._linear
        if D:
            beta = np.concatenate([beta, np.zeros((len(beta), D * len(fading), WIDTH))], axis=1)
        working = family.working(precision)
        value, slope = by_household.log_likelihood(family, beta, self._rows, working, by_row)
        if not D or by_row:
            return value, slope[:, :K], np.zeros((len(beta), D, WIDTH))
        by_term = slope[:, K:].reshape(len(beta), D, -1, WIDTH) * beta[:, None, fading]
        return value, slope[:, :K], by_term.sum(axis=2)

    def _faded(self, decays: np.ndarray) -> np.ndarray:
        """(F, N, C): the terms of the entries that fade."""
        return _less(np.array(self._linear.faded(decays)), self._offset)

    def _lay_terms(self, coefficients: np.ndarray, terms: np.ndarray) -> None:
        for k, x in zip(coefficients, terms, strict=True):
            own = np.flatnonzero(self._rows.coefficient == k)
            _lay_terms(self._occasion, x, own, self._product, self._rows.terms)


def _less(products: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Where the offset is infinite, no term matters, and each is 0."""
    return np.subtract(products, offset, out=np.zeros(products.shape), where=np.isfinite(offset))


def _read(linear: Linear) -> tuple[np.ndarray, list[tuple[int, int, np.ndarray]]]:
    """The offset (N, C), and each entry's product, coefficient and terms (N,)."""
    decays = np.full(linear.decays, 0.5)
    offset = np.array(linear.products(np.zeros(linear.size), decays), order="C")
    beta = np.random.default_rng(0).normal(size=linear.size)
    rest, entries = _less(linear.products(beta, decays), offset), []
    for k, unit in enumerate(np.eye(linear.size)):
        x = _less(linear.products(unit, decays), offset)
        columns = np.flatnonzero(x.any(axis=0))
        rest[:, columns] -= beta[k] * x[:, columns]
        entries += [(int(c), k, x[:, c].copy()) for c in columns]
    if not abs(rest).max() <= 1e-10 * max((abs(x).max() for *_, x in entries), default=0):
        raise RuntimeError("This rule has `products`, and they are not linear in its parameters.")
    return offset, entries


@kernel
def _lay_outcomes(
    occasion: np.ndarray,
    offset: np.ndarray,
    members: np.ndarray,
    choice: np.ndarray,
    rows: by_household.Rows,
) -> None:
    for r in range(len(occasion)):
        for w in range(WIDTH):
            n = max(occasion[r, w], 0)  # an idle lane has an ordinary occasion's, for the kernel
            rows.choice[r, w] = choice[n] if occasion[r, w] >= 0 else -1
            for c in range(offset.shape[1]):
                is_out = c < members.shape[1] and not members[n, c]
                rows.offset[r, c, w] = -np.inf if is_out else offset[n, c]


@kernel
def _lay_terms(
    occasion: np.ndarray, x: np.ndarray, entries: np.ndarray, product: np.ndarray, terms: np.ndarray
) -> None:
    """x: (N, C)."""
    for r in range(len(occasion)):
        for e in entries:
            for w in range(WIDTH):
                terms[r, e, w] = x[occasion[r, w], product[e]] if occasion[r, w] >= 0 else 0.0
