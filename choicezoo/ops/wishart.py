"""The inverse-Wishart distribution of a covariance Σ = LL', as one of its Cholesky factor L.

Σ is block diagonal, and each block has the distribution that it would have within a full matrix.
"""

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy import special

from choicezoo.ops.base import Tensor
from choicezoo.ops.wishart_kernels import WishartInNumbers, log_density


class InverseWishart(NamedTuple):
    """The density is in proportion to |Σ|^(−(nu + K + 1) / 2) exp(−tr(scale Σ⁻¹) / 2).

    Its values are *packed*: the free entries of L, row by row, with the diagonal in logs.
    """

    nu: Any  # a number or, if every block is one coordinate, one for each
    scale: np.ndarray  # (K, K)
    block: np.ndarray  # (K,): each coordinate's
    #: Whether the scale is diagonal and unknown: exponential, with ``scale`` as its mean. This is
    #: the prior of Huang and Wand (2013), with an exponential for their gamma of shape one half.
    adapts: bool = False
    #: If given, all this is the distribution of another covariance C, and Σ = shear C shear'.
    #: It mixes no blocks.
    shear: np.ndarray | None = None
    #: (K,), if it adapts: the entries of the scale that have one number have one unknown factor.
    group: np.ndarray | None = None
    #: (K,): the coordinates that are measured in a ``unit``, which is a variable of the graph.
    is_scaled: np.ndarray | None = None

    @property
    def together(self) -> np.ndarray:
        """(K, K): whether two coordinates are in one block."""
        return self.block[:, None] == self.block

    @property
    def _entries(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(np.tril(self.together))

    @property
    def block_nu(self) -> np.ndarray:
        """(K,): the degrees of freedom of each coordinate's block."""
        return self.nu - len(self.block) + self.together.sum(axis=1)

    @property
    def _freedom(self) -> np.ndarray:
        """The degrees of freedom of each diagonal entry's chi-square."""
        return self.nu - len(self.block) + self.together.cumsum(axis=1).diagonal()

    @property
    def _root(self) -> np.ndarray:
        return np.linalg.cholesky(self.scale * self.together)

    @property
    def axes(self) -> np.ndarray:
        """(K, K): Σ's scale is axes axes'. If it adapts, each column has an unknown length."""
        return self._root if self.shear is None else self.shear @ self._root

    @property
    def groups(self) -> np.ndarray:
        return np.arange(len(self.block)) if self.group is None else self.group

    def units(self, unit: Tensor) -> Tensor:
        """(K,): what multiplies each coordinate."""
        return (
            np.ones(len(self.block)) if self.is_scaled is None else unit ** (1.0 * self.is_scaled)
        )

    def pack(self, chol: np.ndarray) -> np.ndarray:
        return (np.tril(chol, -1) + np.diag(np.log(np.diag(chol))))[self._entries]

    def unpack(self, packed: Tensor) -> Tensor:
        K = len(self.block)
        (rows, columns) = self._entries
        entries = pt.where(rows == columns, pt.exp(packed * (rows == columns)), packed)
        return pt.specify_shape(pt.zeros((K, K))[rows, columns].set(entries), (K, K))

    def logp(self, packed: Tensor, unit: Tensor = 1.0) -> Tensor:
        root = self._root
        freedom = self._freedom
        earlier = np.tril(self.together, -1).sum(axis=1)
        nu = self.block_nu
        constant = ((1 - freedom / 2) * np.log(2) - special.gammaln(freedom / 2)).sum()
        constant += nu @ np.log(np.diag(root)) - earlier.sum() * np.log(2 * np.pi) / 2
        for block in np.unique(self.block) if self.shear is not None else ():
            own = self.block == block
            constant += nu[own][0] * np.linalg.slogdet(self.shear[np.ix_(own, own)])[1]  # type: ignore[index]
        if self.adapts:  # integrated over the scale
            constant += special.gammaln(1 + np.bincount(self.groups, nu) / 2).sum()
        own, K = self.in_numbers(), len(self.block)
        is_scaled = np.zeros(K) if self.is_scaled is None else 1.0 * self.is_scaled
        data = own.rows, own.columns, own.nu, own.root, [own.adapts], own.group, is_scaled
        return constant + log_density(packed, pt.atleast_1d(unit), *data)[0]

    def in_numbers(self) -> WishartInNumbers:
        """What step methods use."""
        rows, columns = map(np.ascontiguousarray, self._entries)
        ones = np.ones(len(self.block))
        arrays = (self.block_nu * ones, self._freedom * ones, self.axes.copy())
        return WishartInNumbers(rows, columns, *arrays, self.adapts, self.groups)

    def declare(self, name: str, unit: Tensor = 1.0) -> Tensor:
        """Add the packed factor to the graph, and return L."""
        typical = np.linalg.cholesky(self.axes @ self.axes.T / (self.nu / 2))
        packed = pm.CustomDist(
            name,
            unit,
            dist=lambda unit, size: self._random(unit),
            logp=self.logp,
            support_point=lambda *_: pt.as_tensor(self.pack(typical)),
            signature="()->(p)",
        )
        return self.unpack(packed)

    def _random(self, unit: Tensor = 1.0) -> Tensor:
        """A packed draw, by Bartlett's decomposition."""
        K = len(self.block)
        (rows, columns) = self._entries
        bartlett = pm.Normal.dist(size=(K, K)) * np.tril(self.together, -1)
        bartlett += pt.diag(pt.sqrt(pm.ChiSquared.dist(self._freedom)))
        lengths = pt.sqrt(pm.Exponential.dist(np.ones(K)))[self.groups]
        root = self._root * (lengths if self.adapts else 1)
        chol = root @ pt.linalg.inv(bartlett)
        if self.shear is not None:
            chol = pt.linalg.cholesky(self.shear @ chol @ chol.T @ self.shear.T)
        entries = (self.units(unit)[:, None] * chol)[rows, columns]
        packed = pt.where(rows == columns, pt.log(abs(entries)), entries)
        return pt.specify_shape(packed, len(rows))
