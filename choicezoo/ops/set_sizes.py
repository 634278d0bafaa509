"""How many alternatives are in a set that each enters independently: the Poisson binomial."""

import numpy as np

from choicezoo.ops.base import KernelOp
from choicezoo.ops.jit import kernel


@kernel
def _set_sizes(inclusion: np.ndarray) -> tuple[np.ndarray]:
    """(N, J + 1): the probabilities of 0 to J, in J² steps an occasion."""
    N, J = inclusion.shape
    sizes = np.zeros((N, J + 1))
    for n in range(N):
        sizes[n, 0] = 1.0
        for j, p in enumerate(inclusion[n]):
            for size in range(j + 1, 0, -1):
                sizes[n, size] = (1 - p) * sizes[n, size] + p * sizes[n, size - 1]
            sizes[n, 0] *= 1 - p
    return (sizes,)


set_sizes = KernelOp(_set_sizes, "nj", "ns")
