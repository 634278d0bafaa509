"""How wide a default prior must be for the data to decide, whatever their units and origin."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from choicezoo.data.checks.outliers import is_dummy, tamed
from choicezoo.data.design import Design
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.formulas.identification import geometry

_NEARLY_DUMMY = 10  # how many times wider a column is than what dummies leave of it
_FAR = 3  # the same, for a column that is far from 0
_ROUNDING = 1e-6


class Widths(NamedTuple):
    sigmas: np.ndarray  # of each column's prior
    level: float  # of the level that the columns add
    offsets: np.ndarray  # the part of ``sigmas`` that offsets other columns


def spread(values: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Each column's range if it has two values, and else twice its standard deviation."""
    low, high = values.min(axis=0), values.max(axis=0)
    two_valued = ((values == low) | (values == high)).all(axis=0)
    width = np.where(two_valued, high - low, 2 * sd)
    return np.where(high > low, width, abs(high))


class Columns:
    """What a formula's K columns are like in the estimation data, but for outliers.

    ``with_base`` adds those of the base that the formula left out, which makes F of them.

    Attributes
    ----------
    every
        The F columns.
    units
        (F,): the coefficient at which each has an effect of 1, over its ``spread``.
    fold
        (K, F): the formula's own coefficients, from any F that give the same choices.
    alike
        (F,): a factor for the width of a brand's own prior, which keeps that of a difference.
    """

    def __init__(self, formula: Formula, design: Design, with_base: bool = False) -> None:
        mask = design.cells_of(formula.stage)
        terms = design.terms_at(formula.stage, {})
        self.labels = formula.labels
        self.every = list(formula.columns)
        if with_base and formula.left_out:
            terms = terms.beside(formula.left_out_terms)
            self.every += formula.left_out

        def tame(_: int, column: np.ndarray) -> np.ndarray:
            column[mask] = tamed(column[mask])
            return column

        tame_terms = terms.map(tame)
        self._differences = formula.differences
        self._count = mask.sum()
        # Both are a ``geometry``: where the columns affect the likelihood, and about their means.
        if formula.differences:
            self._seen = self._varying = geometry(tame_terms, mask, "occasion")
        else:
            self._seen = geometry(tame_terms, mask)[:, 1:]
            self._varying = self._seen[1:]  # the first row holds the columns' means
        sds = np.linalg.norm(self._varying, axis=0) / np.sqrt(self._count)
        cells = (column[mask] for column in tame_terms.each_column())
        facts = [(spread(x, sd), x.mean(), is_dummy(x)) for x, sd in zip(cells, sds, strict=True)]
        widths, self._means, self._dummies = map(np.array, zip(*facts, strict=True))
        self.units = 1 / widths
        self.is_constant = np.array([formula.is_constant(each) for each in self.every])
        self.is_kept = np.arange(len(self.every)) < len(self.labels)

        self.fold = np.eye(len(self.labels), len(self.every))
        self.alike = np.ones(len(self.every))
        if not self.is_kept.all():
            about = "occasion" if formula.differences else None
            exact = geometry(terms, mask, about)[:, -len(self.every) :]
            exact = exact[1:] if formula.has_threshold else exact
            self.fold[:, ~self.is_kept] = _weights(exact[:, self.is_kept], exact[:, ~self.is_kept])
            relative = {each.term for each in formula.left_out}
            self.alike[[each.term in relative for each in self.every]] = 0.5**0.5

    @property
    def means(self) -> np.ndarray:
        """(K,)."""
        return self._means[self.is_kept]

    @property
    def level(self) -> np.ndarray | None:
        """(K,): the coefficients that add 1 to every cell, if there are any."""
        if self._differences:
            return None
        seen = self._seen[:, self.is_kept]
        ones = np.eye(len(seen), 1)[:, 0] * np.sqrt(self._count)
        weights = _weights(seen, ones[:, None])[:, 0]
        if np.linalg.norm(seen @ weights - ones) > _ROUNDING * ones[0]:
            return None
        return weights / (self.means @ weights)  # the sign of a ``geometry`` is arbitrary

    def spread_of(self, axes: np.ndarray) -> float:
        """The root mean square of x'β about its mean, if β is axes (K, n) times N(0, I)."""
        return float(np.linalg.norm(self._varying[:, self.is_kept] @ axes) / np.sqrt(self._count))

    def widths(self, sigma: float, offset: float | None) -> Widths:
        """Those of priors under which a column's effect has the width ``sigma``.

        A column far from 0, such as a year, also adds a large level. The terms that can offset it
        get priors wide enough to do so, and the constants also cover a further ``offset``. With
        None, the constants have no such task.
        """
        sigmas = sigma * self.units
        means = self._means.copy()
        constant = np.isin([each.term for each in self.every], ["alternative", "Intercept"])
        to_offset = np.zeros((len(sigmas), len(sigmas)))  # by each row's column, of each column
        every = np.arange(len(sigmas))
        for k, others, weights, narrowing in self._explained(every, self._varying, _NEARLY_DUMMY):
            sigmas[k] *= narrowing
            to_offset[others, k] = weights
            means[k] -= self._means[others] @ weights
        level = float(np.linalg.norm((sigmas * means)[~self._dummies & ~constant]))
        if offset is not None and not self._differences:
            sigmas[constant] = np.linalg.norm([sigma, level, offset])
        offsets = np.linalg.norm(to_offset * sigmas, axis=1)
        return Widths(np.hypot(sigmas, offsets), level, offsets)

    def centring(self, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What becomes of the coefficients if the columns far from 0, like log(price), are centred.

        The shear (F, F) gives the columns' own coefficients from those, whose units are so many
        times as large (F,). Only the ``usable`` columns are centred, or used to centre others.
        """
        shear = np.eye(len(usable))
        widening = np.ones(len(usable))
        for k, others, weights, narrowing in self._explained(usable.nonzero()[0], self._seen, _FAR):
            if narrowing > _FAR:
                shear[others, k] = -weights
                centred = self._varying @ shear[:, k]
                widening[k] = np.linalg.norm(self._varying[:, k]) / np.linalg.norm(centred)
        return shear, widening

    def far(self, usable: np.ndarray) -> np.ndarray:
        """(F,): which of the ``usable`` columns lie far from 0."""
        return (self.centring(usable)[0] != np.eye(len(usable))).any(axis=0)

    def at_the_centre(self) -> dict[int, np.ndarray]:
        """For each constant, the weights (F,) that give its value with all else at its mean."""
        level = self.level
        is_constant = self.is_constant | (level is not None and level != 0)
        if not is_constant.any():
            return {}
        weights = np.linalg.lstsq(self._seen[:, is_constant], self._seen)[0]
        return dict(zip(np.flatnonzero(is_constant).tolist(), weights, strict=True))

    def _explained(
        self, places: np.ndarray, shape: np.ndarray, least: float
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, float]]:
        """Each column that is largely a sum of simpler ones, as ``alternative:year`` of constants.

        With it come those, their weights, and how many times wider it is than what they leave of
        it. The simpler ones are an interaction's lower terms, or else the dummies, for which that
        figure must exceed ``least``. All are among ``places``, and ``shape`` is their geometry.
        """
        factors = [{name for name, _ in column.parts} for column in self.every]
        gram = shape.T @ shape
        size = np.sqrt(np.maximum(np.diag(gram), 1e-300))
        correlation = gram / np.outer(size, size)
        for k in places[~self._dummies[places]].tolist():
            is_lower = np.array([set() < factors[m] < factors[k] for m in places])
            others = places[is_lower if is_lower.any() else self._dummies[places]]
            among = correlation[np.ix_(others, others)]
            weights = np.linalg.lstsq(among, correlation[others, k], 1e-10)[0]
            weights *= size[k] / size[others]
            left = np.linalg.norm(shape[:, k] - shape[:, others] @ weights) / size[k]
            if left > 1e-9 and (is_lower.any() or left < 1 / least):
                yield k, others, weights, 1 / left


def _weights(columns: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Least squares, without the rounding errors of weights that are whole numbers."""
    sizes = np.linalg.norm(columns, axis=0)[:, None]
    weights = np.linalg.lstsq(columns / sizes.T, targets)[0] / sizes
    whole = weights.round()
    is_whole = abs(weights - whole) * sizes <= _ROUNDING * np.linalg.norm(targets, axis=0)
    return np.where(is_whole, whole, weights)
