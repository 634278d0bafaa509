"""A prior of several entries at once, made of independent normal and Student t parts.

The vector is  centre + u · (A₁z₁ + A₂z₂ + ...).  Each z is a standard multivariate Student t: a
normal vector times one unknown scale, which the data can raise or lower. With ν = ∞ it is normal.
The unit u is 1, or else ``Theta.unit``.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import linalg, special
from scipy.sparse.csgraph import connected_components

from choicezoo.ops.base import Tensor
from choicezoo.ops.student import log_student_parts

_NOTHING = 1e-8  # a length, on a scale where each entry's prior has a width of 1


class Part(NamedTuple):
    axes: np.ndarray  # A: (K, n)
    nu: float = np.inf


def untangled(parts: Sequence[Part]) -> list[Part]:
    """Parts that have K axes among them, so that a vector tells what each contributed.

    Each loses the axes that it does not need. Those that overlap become one, with one scale.
    """
    widths = np.linalg.norm(np.hstack([each.axes for each in parts]), axis=1, keepdims=True)

    def fewest(axes: np.ndarray) -> np.ndarray:
        directions, lengths, _ = np.linalg.svd(axes, full_matrices=False)
        return (directions * lengths)[:, lengths > _NOTHING]

    axes = [fewest(each.axes / widths) for each in parts]
    owner = np.repeat(np.arange(len(parts)), [each.shape[1] for each in axes])
    every = np.hstack(axes)
    relations = linalg.null_space(every / np.linalg.norm(every, axis=0), _NOTHING)
    overlap = (abs(relations @ relations.T) > _NOTHING) | (owner[:, None] == owner)
    count, family = connected_components(overlap)
    return [
        Part(widths * fewest(every[:, family == k]), max(parts[m].nu for m in owner[family == k]))
        for k in range(count)
    ]


@dataclass(frozen=True, eq=False)
class Joint:
    labels: list[str]
    centre: np.ndarray  # (K,)
    axes: np.ndarray  # (K, K): the parts', side by side
    part: np.ndarray  # (K,): whose each axis is
    nu: np.ndarray  # of each part
    is_scaled: np.ndarray  # (K,): the entries that the unit multiplies

    @classmethod
    def of(
        cls, labels: Sequence[str], centre: np.ndarray, parts: Sequence[Part], is_scaled: np.ndarray
    ) -> Self:
        parts = untangled(parts)
        part = np.repeat(np.arange(len(parts)), [each.axes.shape[1] for each in parts])
        axes = np.hstack([each.axes for each in parts])
        return cls(list(labels), centre, axes, part, np.array([x.nu for x in parts]), is_scaled)

    @classmethod
    def normal(cls, labels: Sequence[str], mean: np.ndarray, sd: np.ndarray) -> Self:
        """Independent entries."""
        K = len(labels)
        nu = np.array([np.inf])
        return cls(list(labels), mean, np.diag(sd), np.zeros(K, int), nu, np.zeros(K, bool))

    @classmethod
    def beside(cls, joints: Sequence["Joint"]) -> Self:
        """Independent vectors, laid end to end."""
        first_parts = np.cumsum([0, *(len(each.nu) for each in joints)])
        return cls(
            [label for each in joints for label in each.labels],
            np.concatenate([each.centre for each in joints]),
            linalg.block_diag(*(each.axes for each in joints)),
            np.concatenate([x.part + k for x, k in zip(joints, first_parts, strict=False)]),
            np.concatenate([each.nu for each in joints]),
            np.concatenate([each.is_scaled for each in joints]),
        )

    def only(self, labels: Any) -> Self:
        """The prior of some entries, in this order."""
        places = {label: k for k, label in enumerate(self.labels)}
        rows = [places[label] for label in labels]
        if len(rows) == len(places):
            entries = {k: getattr(self, k)[rows] for k in ("centre", "axes", "is_scaled")}
            return replace(self, labels=list(labels), **entries)
        parts = [Part(self.axes[rows][:, self.part == k], nu) for k, nu in enumerate(self.nu)]
        return self.of(labels, self.centre[rows], parts, self.is_scaled[rows])

    def named(self, labels: Sequence[str]) -> Self:
        return replace(self, labels=list(labels))

    def times(self, factor: float) -> Self:
        return replace(self, centre=factor * self.centre, axes=factor * self.axes)

    @cached_property
    def widths(self) -> np.ndarray:
        """(K,): each entry's standard deviation, or the scale of its Student t."""
        return np.linalg.norm(self.axes, axis=1)

    @cached_property
    def _loads(self) -> np.ndarray:
        """(K, K): the axes that enter each entry."""
        return abs(self.axes) > _NOTHING * self.widths[:, None]

    @property
    def normal_labels(self) -> list[str]:
        """The entries that no Student t enters."""
        is_heavy = self._loads @ np.isfinite(self.nu)[self.part]
        return [label for label, heavy in zip(self.labels, is_heavy, strict=True) if not heavy]

    def describe(self) -> dict[str, str]:
        """Each entry's own prior, as a printed model shows it."""
        correlation = (self.axes @ self.axes.T) / np.outer(self.widths, self.widths)
        is_correlated = (abs(correlation) > 1e-6).sum(axis=1) > 1
        sizes = np.bincount(self.part)
        texts = {}
        for k, label in enumerate(self.labels):
            parts = self.part[self._loads[k]]
            nu = self.nu[parts].min()
            centre = round(self.centre[k] / self.widths[k], 9) * self.widths[k] + 0.0
            unit = " * unit" if self.is_scaled[k] else ""
            shape = f"mu={centre:.3g}, sigma={self.widths[k]:.3g}{unit}"
            text = f"StudentT(nu={nu:g}, {shape})" if nu < np.inf else f"Normal({shape})"
            is_joint = is_correlated[k] or (nu < np.inf and sizes[parts].max() > 1)
            texts[label] = f"{text}, jointly" if is_joint else text
        return texts

    @cached_property
    def _whiten(self) -> np.ndarray:
        return np.linalg.inv(self.axes / self.widths[:, None]) / self.widths

    @cached_property
    def _heavy(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Of the G Student t's: their axes (G, K) as 0 and 1, their ν, and ν + their sizes."""
        parts = np.flatnonzero(np.isfinite(self.nu))
        members = 1.0 * (parts[:, None] == self.part)
        return members, self.nu[parts], self.nu[parts] + members.sum(axis=1)

    @cached_property
    def _is_normal(self) -> np.ndarray:
        """(K,): 1 for the other axes."""
        return 1.0 * np.isinf(self.nu)[self.part]

    def logp(self, value: Tensor, unit: Tensor = 1.0) -> Tensor:
        """Of one vector."""
        members, nu, freedom = self._heavy
        constant = (special.gammaln(freedom / 2) - special.gammaln(nu / 2)).sum()
        constant -= (freedom - nu) @ np.log(np.pi * nu) / 2
        constant -= self._is_normal.sum() * np.log(2 * np.pi) / 2 + np.linalg.slogdet(self.axes)[1]
        data = (
            self.centre,
            self._whiten,
            1.0 * self.is_scaled,
            self._is_normal,
            members,
            nu,
            freedom,
        )
        return constant + log_student_parts(value, pt.atleast_1d(unit), *data)[0]

    def draw(self, unit: Tensor = 1.0) -> Tensor:
        members, nu, _ = self._heavy
        z = pm.Normal.dist(shape=len(self.labels))
        if len(nu):
            z = z * (self._is_normal + pt.dot(pt.sqrt(nu / pm.ChiSquared.dist(nu)), members))
        return self.centre + unit ** (1.0 * self.is_scaled) * pt.dot(self.axes, z)

    def _whiten_at(self, unit: float) -> np.ndarray:
        return self._whiten if unit == 1 else self._whiten / unit ** (1.0 * self.is_scaled)

    def draw_precision(
        self, value: np.ndarray, unit: float, rng: np.random.Generator
    ) -> np.ndarray:
        """Draws the parts' unknown scales, given the vector. Under those, the prior is normal."""
        members, nu, freedom = self._heavy
        whiten = self._whiten_at(unit)
        z = whiten @ (value - self.centre)
        weights = self._is_normal + (rng.chisquare(freedom) / (nu + members @ (z * z))) @ members
        return (whiten.T * weights) @ whiten

    def scores(self, values: np.ndarray) -> np.ndarray:
        """Draws (S, K) of a normal vector, made N(0, I) with the least mixing of its entries."""
        directions, lengths, _ = np.linalg.svd(self.axes / self.widths[:, None])
        return (values - self.centre) / self.widths @ (directions / lengths) @ directions.T
