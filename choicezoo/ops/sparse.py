"""Sparse products, and ops whose derivatives are sparse."""

from collections.abc import Sequence

import numpy as np

from choicezoo.ops.base import KernelOp, LinearOp, Tensor
from choicezoo.ops.jit import kernel


@kernel
def _sparse_product(
    vector: np.ndarray, values: np.ndarray, source: np.ndarray, target: np.ndarray, size: np.ndarray
) -> tuple[np.ndarray]:
    result = np.zeros(size[0])
    for p, value in enumerate(values):
        result[target[p]] += value * vector[source[p]]
    return (result,)


@kernel
def _sparse_product_back(
    cotangent: np.ndarray,
    vector: np.ndarray,
    values: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    size: np.ndarray,
) -> tuple[np.ndarray]:
    return _sparse_product(cotangent, values, target, source, np.full(1, len(vector)))


#: A vector times a sparse matrix, of which each entry has a value, a source and a target.
sparse_product = LinearOp(_sparse_product, "k p #p #p #i", "m", transpose=_sparse_product_back)


class SparseOp(KernelOp):
    """A kernel whose rows each depend on a few entries of its inputs.

    For each input in ``derivatives`` it has three more outputs, of equal length: some derivatives,
    the row of each, and its place in the flattened input.
    """

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        gradients = self._no_gradients(inputs)
        for k, i in enumerate(self.derivatives):
            flat = sparse_product(
                cotangents[0], *outputs[3 * k + 1 : 3 * k + 4], inputs[i].size[None]
            )
            gradients[i] = flat.reshape(inputs[i].shape, ndim=inputs[i].ndim)
        return gradients
