"""What rules share in which a household decides whether to buy, and only then which of J brands.

Choice J is no purchase. It is certain on a visit that offers no brand.
"""

import numpy as np
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.ops.sets import log_normal_cdf
from choicezoo.parameters.stage import Theta

_CERTAIN = 1e4
NO_SURPLUS = (
    "whether to buy has a stage of its own, so what is chosen is not the best utility of a set. "
    "Fit a model in which the outside option is one more alternative, such as "
    "`cz.MultinomialLogit`."
)


def brands(design: Design, theta: Theta) -> tuple[Tensor, Tensor]:
    """Each brand's mean utility, and whether it is available: (N, J) each."""
    J = len(design.inside)
    terms = {"utility": design.terms["utility"].moved(np.arange(J + 1), J)}
    utility = theta.linear("utility", design.with_terms({**design.terms, **terms}))
    available = design.available[:, :-1]
    return pt.specify_shape(utility, available.shape), pt.as_tensor(available)


def buying(index: Tensor, design: Design) -> Tensor:
    """The index (N, 1), made so high that everyone buys where the outside option is withdrawn."""
    is_open = design.available[:, -1:]
    return index if is_open.all() else pt.where(is_open, index, _CERTAIN)


def if_offered(index: Tensor, available: Tensor) -> Tensor:
    """(N,): the index (N, 1) of buying, and −inf where there is nothing to buy."""
    return pt.where(pt.any(available, axis=1), index[:, 0], -np.inf)


def at_least_one(available: Tensor) -> Tensor:
    """Every brand where none is offered, so that the shares of no purchases are still numbers."""
    return pt.neq(available, 0) | ~pt.any(available, axis=1, keepdims=True)


def probit_log_odds(index: Tensor) -> Tensor:
    return log_normal_cdf(index) - log_normal_cdf(-index)


def joint(log_odds: Tensor, shares: Tensor) -> Tensor:
    """(N, J + 1), from the log odds of buying and the brands' shares of the purchases."""
    buys, leaves = (pt.sigmoid(x)[:, None] for x in (log_odds, -log_odds))
    return pt.concatenate([buys * shares, leaves], axis=1)


def with_outside(available: Tensor) -> Tensor:
    return pt.concatenate([pt.cast(available, "float64"), pt.ones((available.shape[0], 1))], axis=1)
