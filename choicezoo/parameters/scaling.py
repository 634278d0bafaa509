"""How wide a default prior must be for the data to decide, whatever their units and origin."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from choicezoo.data.checks.outliers import is_dummy, tamed
from choicezoo.data.design import Design
from choicezoo.data.formulas.formula import Column, Formula
from choicezoo.data.formulas.identification import geometry
from choicezoo.data.term_array import TermArray
from choicezoo.support import former

_NEARLY_DUMMY = 10  # how many times wider a column is than what dummies leave of it
_FAR = 3  # the same, for a column that is far from 0


class Scales(NamedTuple):
    units: np.ndarray  # (K,): the coefficient at which each column has an effect of 1
    sigmas: np.ndarray  # (K,): the standard deviations of the coefficients' priors
    level: float  # the prior standard deviation of the level that the columns add
    offsets: np.ndarray  # (K,): the part of ``sigmas`` that offsets other columns
    origins: "Origins"


class Origins(NamedTuple):
    """Which columns lie far from 0, as log(price) does, so that constants must offset them."""

    columns: Sequence[Column]
    seen: np.ndarray  # the columns' ``geometry``, where they affect the likelihood
    varying: np.ndarray  # the same about their means, from which their units come
    dummies: np.ndarray  # (K,)

    def centring(self, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What becomes of the coefficients if the far columns are centred.

        The shear (K, K) gives the columns' own coefficients from those, whose units are so many
        times as large (K,). Only the ``usable`` columns are centred, or used to centre others.
        """
        places = np.flatnonzero(usable)
        columns = [self.columns[k] for k in places.tolist()]
        found = _explained(columns, self.seen[:, places], self.dummies[places], _FAR)
        shear = np.eye(len(usable))
        widening = np.ones(len(usable))
        for place, others, weights, narrowing in found:
            if narrowing > _FAR:
                k = places[place]
                shear[places[others], k] = -weights
                centred = self.varying @ shear[:, k]
                widening[k] = np.linalg.norm(self.varying[:, k]) / np.linalg.norm(centred)
        return shear, widening


def spread(values: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Each column's range if it has two values, and else twice its standard deviation."""
    low, high = values.min(axis=0), values.max(axis=0)
    two_valued = ((values == low) | (values == high)).all(axis=0)
    width = np.where(two_valued, high - low, 2 * sd)
    return np.where(high > low, width, abs(high))


def of_stage(formula: Formula, design: Design, sigma: float, offset: float = 0) -> Scales:
    """``sigma`` is the prior standard deviation of a column's effect over its ``spread``.

    A column far from 0, such as a year, also adds a large level. The terms that can offset that
    level get priors wide enough to do so, and the constants also cover a further ``offset``.
    """
    terms, mask = _without_outliers(formula, design)
    if formula.differences:
        seen = varying = geometry(terms, mask, "occasion")
    else:
        seen = geometry(terms, mask)[:, 1:]
        varying = seen[1:]  # the first row holds the columns' means
    sds = np.linalg.norm(varying, axis=0) / np.sqrt(mask.sum())
    cells = (column[mask] for column in terms.each_column())
    facts = [(spread(x, sd), x.mean(), is_dummy(x)) for x, sd in zip(cells, sds, strict=True)]
    widths, column_means, dummies = map(np.array, zip(*facts, strict=True))
    means = column_means.copy()
    units = 1 / widths
    sigmas = sigma * units
    constant = np.isin([column.term for column in formula.columns], ["alternative", "Intercept"])

    to_offset = np.zeros((len(units), len(units)))  # by each row's column, of each column's effect
    for k, others, weights, narrowing in _explained(
        formula.columns, varying, dummies, _NEARLY_DUMMY
    ):
        sigmas[k] *= narrowing
        to_offset[others, k] = weights
        means[k] -= column_means[others] @ weights
    level = float(np.linalg.norm((sigmas * means)[~dummies & ~constant]))
    if not formula.differences:
        sigmas[constant] = np.linalg.norm([sigma, level, offset])
    offsets = np.linalg.norm(to_offset * sigmas, axis=1)
    origins = Origins(formula.columns, seen, varying, dummies)
    return Scales(units, np.hypot(sigmas, offsets), level, offsets, origins)


def _without_outliers(formula: Formula, design: Design) -> tuple[TermArray, np.ndarray]:
    """The terms, and the cells that have them."""
    mask = design.cells_of(formula.stage)

    def tame(_: int, column: np.ndarray) -> np.ndarray:
        column[mask] = tamed(column[mask])
        return column

    return design.terms_at(formula.stage, {}).map(tame), mask


def _explained(
    columns: Sequence[Column], varying: np.ndarray, dummies: np.ndarray, least: float
) -> Iterator[tuple[int, np.ndarray, np.ndarray, float]]:
    """Each column that is largely a sum of simpler ones, as ``alternative:year`` is of constants.

    With it come those, their weights, and how many times wider it is than what they leave of it.
    The simpler ones are an interaction's lower terms, or else the dummies, for which that figure
    must exceed ``least``.
    """
    if former.format_1_columns():
        return
    factors = [{name for name, _ in column.parts} for column in columns]
    gram = varying.T @ varying
    size = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    correlation = gram / np.outer(size, size)
    for k in np.flatnonzero(~dummies):
        is_lower = np.array([set() < each < factors[k] for each in factors])
        others = np.flatnonzero(is_lower if is_lower.any() else dummies)
        among = correlation[np.ix_(others, others)]
        weights = np.linalg.lstsq(among, correlation[others, k], 1e-10)[0] * size[k] / size[others]
        left = np.linalg.norm(varying[:, k] - varying[:, others] @ weights) / size[k]
        if left > 1e-9 and (is_lower.any() or left < 1 / least):
            yield int(k), others, weights, 1 / left
