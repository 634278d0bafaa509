"""Which columns of a design the data can tell apart."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from choicezoo.data.term_array import TermArray
from choicezoo.support.messages import quoted

_TOLERANCE = 1e-6  # above the rounding of data that were once stored in single precision
_CHUNK = 200_000  # numbers of one alternative that are spelt out at a time


class Candidate(NamedTuple):
    """A column that may get a coefficient."""

    label: str
    term: str  # as it is written in a formula
    is_cell: bool = False  # whether it is a combination of two or more categories' levels


def geometry(terms: TermArray, mask: np.ndarray, about: str | None = None) -> np.ndarray:
    """A few rows whose K columns have the lengths and angles of the terms' cells in ``mask``.

    They are taken ``about`` the mean of their "occasion", or else as they are, and then with a
    column of ones in front.
    """
    N, J, K = terms.shape
    root, size = np.zeros((0, 1 + K)), max(_CHUNK // (1 + K), 1)
    for rows in (slice(first, first + size) for first in range(0, N, size)):
        count, mean, within = _spread(terms.rows(rows), mask[rows], range(J))
        parts = [root, np.insert(within, 0, 0, axis=1)]
        if about != "occasion":
            parts.append(np.sqrt(count) * np.insert(mean, 0, 1, axis=1))
        root = np.linalg.qr(np.vstack(parts), mode="r")
    return root[:, 1:] if about == "occasion" else root


def _spread(terms: TermArray, mask: np.ndarray, some: range) -> tuple[np.ndarray, ...]:
    """Of some alternatives' cells: each occasion's count and mean, and their geometry about it.

    That is the geometry within each half of them, and that of the gap between the halves' means.
    Only the halves' own constants enter the gap, so many brands cost little.
    """
    if len(some) == 1:
        count = 1.0 * mask[:, some]
        return count, count * terms.of_alternative(some[0]), np.zeros((0, terms.shape[2]))
    middle = len(some) // 2
    (m, first, a), (n, second, b) = (
        _spread(terms, mask, x) for x in (some[:middle], some[middle:])
    )
    share, gap = n / np.maximum(m + n, 1), second - first
    is_used = gap.any(axis=0)
    root = np.linalg.qr(np.sqrt(m * share) * gap[:, is_used], mode="r")
    between = root @ np.eye(len(is_used))[is_used]
    return m + n, first + share * gap, np.vstack([a, b, between])


def select(
    stage: str,
    terms: TermArray,
    mask: np.ndarray,
    candidates: Sequence[Candidate],
    expendability: Sequence[int],
    differences: bool,
) -> np.ndarray:
    """Which columns to keep. One that adds nothing is dropped if expendable, and else refused.

    A term also loses a column for each combination of its levels that never occurs.
    """
    labels, size = [each.label for each in candidates], sizes(terms, mask)
    spare = Counter(x.term for k, x in enumerate(candidates) if x.is_cell and not size[k])
    cells = geometry(terms, mask, "occasion") if differences else geometry(terms, mask)[:, 1:]
    spread = np.linalg.norm(cells, axis=0)
    unit = cells / np.where(spread > 0, spread, 1)
    kept: list[int] = []
    for k in np.argsort(expendability, kind="stable"):
        flat = spread[k] <= 1e-10 * size[k]
        weights = np.linalg.lstsq(unit[:, kept], unit[:, k])[0]
        if not flat and np.linalg.norm(unit[:, k] - unit[:, kept] @ weights) > _TOLERANCE:
            kept.append(int(k))
        elif expendability[k]:
            continue
        elif spare[candidates[k].term]:
            spare[candidates[k].term] -= 1
        elif flat:
            raise _flat(stage, candidates[k], is_zero=size[k] == 0)
        else:
            partners = [labels[j] for j, w in zip(kept, weights, strict=True) if abs(w) > 1e-4]
            raise ValueError(
                f"In `{stage}`, '{labels[k]}' is collinear with {quoted(partners)}, so their "
                "coefficients cannot be told apart. Drop one of these terms."
            )
    return np.isin(np.arange(len(labels)), kept)


def sizes(terms: TermArray, mask: np.ndarray) -> np.ndarray:
    """(K,): each column's length, over the cells in ``mask``."""
    size = np.empty(terms.shape[2])
    size[terms.is_common] = np.linalg.norm(terms.common[mask], axis=0)
    size[~terms.is_common] = np.linalg.norm(terms.own, axis=0)
    return size


def redundant(stage: str, term: str) -> ValueError:
    return ValueError(
        f"In `{stage}`, '{term}' takes one value only, so the other terms leave it nothing to "
        "explain. Drop it."
    )


def _flat(stage: str, column: Candidate, is_zero: bool) -> ValueError:
    label = column.label
    if is_zero:
        return ValueError(
            f"In `{stage}`, '{label}' is 0 on every scored occasion, so it never varies and the "
            "data say nothing about its coefficient. Drop it."
        )
    cure = "alternative" if label == "Intercept" else f"alternative:{column.term}"
    return ValueError(
        f"In `{stage}`, '{label}' never varies within an occasion. Only differences between "
        f"alternatives affect a choice, so it has no effect. Drop it, or write `{cure}` for an "
        "effect on each alternative."
    )
