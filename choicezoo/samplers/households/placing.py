"""Where each household stands, given its standardized place in a normal distribution."""

import math
from collections.abc import Sequence

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType

from choicezoo.ops.base import KernelOp, Tensor
from choicezoo.ops.jit import inline, kernel


@kernel
def inverse_roots(mass: np.ndarray) -> np.ndarray:
    """For each (K, K) matrix of ``mass``, the upper triangular W with WW' its inverse."""
    H, K, _ = mass.shape
    # Households are the last axis, so that the loops over them use vector instructions.
    chol, roots = mass.transpose(1, 2, 0).copy(), np.zeros((K, K, H))
    for i in range(K):
        for j in range(i + 1):
            for k in range(j):
                _subtract_product(chol[i, j], chol[i, k], chol[j, k])
            for h in range(H):
                chol[i, j, h] *= roots[j, j, h] if j < i else 1.0
        for h in range(H):
            roots[i, i, h] = 1 / math.sqrt(chol[i, i, h])
        for j in range(i):
            for k in range(j, i):
                _subtract_product(roots[j, i], chol[i, k], roots[j, k])
            for h in range(H):
                roots[j, i, h] *= roots[i, i, h]
    return roots.transpose(2, 0, 1).copy()


@inline
def _subtract_product(total: np.ndarray, a: np.ndarray, b: np.ndarray) -> None:
    for h in range(len(total)):
        total[h] -= a[h] * b[h]


@kernel
def _place(pull: np.ndarray, precision: np.ndarray, curvature: np.ndarray, z: np.ndarray) -> tuple:
    H, K = pull.shape
    roots = inverse_roots(curvature + precision)
    beta, center, log_volume = np.zeros((H, K)), np.zeros((H, K)), np.zeros(H)
    for h in range(H):
        for i in range(K):
            log_volume[h] += math.log(roots[h, i, i])
            for j in range(i, K):
                center[h, j] += roots[h, i, j] * pull[h, i]
        for i in range(K):
            for j in range(i, K):
                beta[h, i] += roots[h, i, j] * (center[h, j] + z[h, j])
    return beta, log_volume, roots, center


@kernel
def _pull_back(
    by_beta: np.ndarray, by_volume: np.ndarray, roots: np.ndarray, y: np.ndarray, z: np.ndarray
) -> tuple:
    """Gradients in ``pull`` and ``precision``, where y = W' pull.

    With v = W' by_beta, they are Wv and −Σ_h W (vy' + Φ(zv') + by_volume I / 2) W', made symmetric.
    Φ keeps the lower triangle, with half its diagonal: it is the Cholesky factor's derivative.
    """
    H, K = z.shape
    by_pull, by_precision = np.zeros((H, K)), np.zeros((K, K))
    v, left = np.empty(K), np.empty(K)
    for h in range(H):
        v[:] = 0
        for i in range(K):
            for j in range(i, K):
                v[j] += roots[h, i, j] * by_beta[h, i]
        for i in range(K):
            for j in range(i, K):
                by_pull[h, i] += roots[h, i, j] * v[j]
            below = 0.0
            for j in range(K - 1, -1, -1):
                entry = roots[h, i, j]
                left[j] = by_pull[h, i] * y[h, j] + v[j] * (below + entry * z[h, j] / 2)
                left[j] += by_volume[h] * entry / 2
                below += entry * z[h, j]
            for k in range(K):
                total = 0.0
                for j in range(k, K):
                    total += left[j] * roots[h, k, j]
                by_precision[i, k] -= total
    return by_pull, (by_precision + by_precision.T) / 2


_pullback = KernelOp(_pull_back, "hk h hkk hk hk", "hk kk")


class _Place(KernelOp):
    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        given = [
            pt.zeros_like(output) if isinstance(each.type, DisconnectedType) else each
            for output, each in zip(outputs[:2], cotangents, strict=False)
        ]
        gradients = _pullback.all_outputs(*given, *outputs[2:], inputs[3])
        return [*gradients, *self._no_gradients(inputs)[2:]]


#: (pull, precision, curvature, z) to β = W (W' pull + z) and log |W|, where WW' is the inverse of
#: curvature + precision. Its further outputs serve the gradient.
place = _Place(_place, "hk kk hkk hk", "hk h hkk hk")
