"""``recency()`` and ``loyalty()`` with a decay that is estimated. Each kind has one."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.data.formulas import history
from choicezoo.ops.base import KernelOp, Tensor
from choicezoo.parameters.base import Theta
from choicezoo.parameters.priors import Prior
from choicezoo.parameters.scalars import Proportion

_fade = KernelOp(history.fade, "i i #t #t #t #n #j", "m mi", derivatives=(0,))


class Decay(Proportion):
    def __init__(self, name: str) -> None:
        super().__init__(name, Prior("Beta", alpha=2, beta=2))

    def read(self, params: Mapping[str, Any], design: Design) -> np.ndarray:
        if (value := super().read(params, design)) in (0, 1):
            raise ValueError(f"{self.name} must be strictly between 0 and 1, not {value}.")
        return value


def faded(group: history.Decaying, design: Design, theta: Theta) -> Tensor:
    """What multiplies some columns of a stage: (N, J), or (N, 1) for those of ``each()``."""
    factors = []
    for term, label in group.factors:
        values = _fade(pt.as_tensor(theta[term.parameter])[None], term.start, *design.purchases)
        factors.append(values.reshape(design.available.shape)[:, design.columns_of(label)])
    return math.prod(factors)
