"""The choice within a known set, under either kind of error, for kernels that try many sets."""

import math
from typing import Any

import numpy as np

from choicezoo.ops.jit import inline
from choicezoo.ops.probit import plain

NORMAL, GUMBEL = range(2)


@inline
def log_chosen(
    errors: int,
    utility: np.ndarray,
    members: np.ndarray,
    n: int,
    d: int,
    work: Any,
    spare: np.ndarray,
) -> float:
    """As ``plain.log_chosen``."""
    if errors == NORMAL:
        return plain.log_chosen(utility, members, n, d, work, spare)
    J, best, total = utility.shape[1], -np.inf, 0.0
    for j in range(J):
        best = max(best, utility[n, j] if members[n, j] else -np.inf)
    for j in range(J):
        spare[0, j] = math.exp(utility[n, j] - best) if members[n, j] else 0.0
        total += spare[0, j]
    for j in range(J):
        spare[0, j] *= (j != d) / total
    return utility[n, d] - best - math.log(total)
