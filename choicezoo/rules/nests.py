"""The nested logit's rule: see ``ops.families.nests``."""

from dataclasses import dataclass

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops.base import Tensor
from choicezoo.ops.families.nests import Nests
from choicezoo.ops.race import GUMBEL
from choicezoo.ops.rows import log_sum_exp
from choicezoo.rules.base import Products, Race, Rule, certain

_NOTHING = -1e200  # the utility of what is not available, which leaves an empty nest a number


@dataclass(frozen=True, eq=False)
class InNests(Rule):
    utility: Tensor  # (N, J)
    available: Tensor  # (N, J)
    scale: Tensor  # (G,): λ
    nest: Tensor  # (J,): each alternative's, from 0

    def products(self) -> Products:
        return Products(
            Nests, [self.utility, pt.concatenate([self.scale, self.nest])], self.available
        )

    def probabilities(self) -> Tensor:
        return pt.special.softmax(self._log_weights(), axis=-1)

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return pt.as_tensor(self.available).astype("float64")

    def utilities(self) -> Race:
        """A plain logit on these has the same probabilities, and the same expected best."""
        return Race(GUMBEL, self._log_weights(), certain(self.available))

    def _log_weights(self) -> Tensor:
        """(N, J): v_j / λ_g − I_g + λ_g I_g, where I is the inclusive value of j's nest."""
        nest, G = pt.cast(self.nest, "int64"), self.scale.shape[0]
        scaled = pt.where(self.available, self.utility / self.scale[nest], _NOTHING)
        by_nest = pt.where(pt.eq(pt.arange(G)[:, None], nest), scaled[:, None, :], -np.inf)
        inclusive = log_sum_exp(by_nest.reshape((-1, nest.shape[0]))).reshape((-1, G))[:, nest]
        return pt.where(self.available, scaled + (self.scale[nest] - 1) * inclusive, -np.inf)
