"""Rules in which a household decides whether to buy, and only then which of J brands.

Choice J is no purchase. It is certain on a visit that offers no brand.
"""

from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from choicezoo.ops.base import Tensor
from choicezoo.ops.incidence import log_nested_logit, log_normal_cdf
from choicezoo.ops.probit.ghk import log_positive
from choicezoo.ops.rows import take_rows
from choicezoo.rules.choice import Logit, Probit, certain


class IndependentStages(NamedTuple):
    """A binary probit of buying, times a probit of the brand."""

    index: Tensor  # (N, 1)
    utility: Tensor  # (N, J)
    available: Tensor  # (N, J)
    error_sd: Tensor  # (J,)

    def log_probability(self, choice: Tensor) -> Tensor:
        choice = pt.as_tensor(choice)
        is_bought = choice < self.utility.shape[1]
        (rows,) = pt.nonzero(is_bought)
        members = certain(self.available[rows])
        brand = Probit.independent(take_rows(self.utility, rows), self.error_sd, members)
        whether = log_normal_cdf((2.0 * is_bought - 1) * _offered_index(self))
        return whether[rows].inc(brand.log_probability(choice[rows]))

    def probabilities(self) -> Tensor:
        brand = Probit.independent(self.utility, self.error_sd, certain(_some(self.available)))
        return _joint(_probit_odds(self), brand.probabilities())

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return _with_outside(self.available)


class CorrelatedStages(NamedTuple):
    """The same, with the error of buying correlated with the brands' errors."""

    index: Tensor  # (N, 1)
    utility: Tensor  # (N, J)
    available: Tensor  # (N, J)
    error_sd: Tensor  # (J,)
    incidence_cov: Tensor  # (J,): with each brand's error less the base's, and so 0 for the base

    def log_probability(self, choice: Tensor) -> Tensor:
        result = log_normal_cdf(-_offered_index(self))  # a visit without a purchase needs no more
        for brand in range(self.error_sd.type.shape[0]):
            (rows,) = pt.nonzero(pt.eq(choice, brand))
            result = result[rows].set(self._log_purchase(brand, rows))
        return result

    def probabilities(self) -> Tensor:
        rule = self._replace(available=_some(self.available))
        rows = pt.arange(self.index.shape[0])
        brands = [rule._log_purchase(j, rows) for j in range(self.error_sd.type.shape[0])]
        # They sum to P(purchase) but for the simulator's error, which this removes.
        shares = pt.special.softmax(pt.stack(brands, axis=1), axis=-1)
        return _joint(_probit_odds(self), shares)

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return _with_outside(self.available)

    def _log_purchase(self, brand: int, rows: Tensor) -> Tensor:
        """P(z > 0, and the brand's utility exceeds each rival's): equations A3 to A8."""
        utility = take_rows(self.utility, rows)
        available = self.available[rows]
        is_own = np.arange(self.error_sd.type.shape[0]) == brand
        leads = pt.where(available, utility[:, brand, None] - utility, np.inf)
        index = pt.where(available[:, brand], take_rows(self.index[:, 0], rows), -np.inf)
        cov = error_covariance(self.error_sd, self.incidence_cov, brand, sign=-1)
        return log_positive(pt.where(is_own, index[:, None], leads), cov)


def error_covariance(error_sd: Tensor, incidence_cov: Tensor, base: int, sign: int = 1) -> Tensor:
    """Ω† of equation 8, with any brand as the base, and the error of buying in the base's place.

    The other errors are each brand's less the base's, times ``sign``.
    """
    error_sd = pt.as_tensor(error_sd)
    incidence_cov = pt.as_tensor(incidence_cov)
    own = np.eye(error_sd.type.shape[0])[base]
    brands = (pt.diag(error_sd**2) + error_sd[base] ** 2) * np.outer(1 - own, 1 - own)
    between = own[:, None] * sign * (incidence_cov - incidence_cov[base])
    return pt.specify_shape(np.diag(own) + between + between.T + brands, 2 * own.shape)


class Nested(NamedTuple):
    """A binary logit of buying, on the brands' inclusive value, times a logit of the brand."""

    index: Tensor  # (N, 1)
    weight: Tensor  # (N, 1): the coefficient of the inclusive value
    utility: Tensor  # (N, J)
    available: Tensor  # (N, J)

    def log_probability(self, choice: Tensor) -> Tensor:
        return log_nested_logit(*self, choice)

    def probabilities(self) -> Tensor:
        available = _some(self.available)
        inclusive = pt.logsumexp(pt.where(available, self.utility, -np.inf), axis=1, keepdims=True)
        index = _offered_index(self._replace(index=self.index + self.weight * inclusive))
        brand = Logit(self.utility, available).probabilities()
        return _joint(index, brand)

    def inclusion(self, choice: Tensor | None = None) -> Tensor:
        return _with_outside(self.available)


def _offered_index(rule: IndependentStages | CorrelatedStages | Nested) -> Tensor:
    return pt.where(pt.any(rule.available, axis=1), rule.index[:, 0], -np.inf)


def _some(available: Tensor) -> Tensor:
    """Every brand where none is offered, so that the shares of no purchases are still numbers."""
    return pt.neq(available, 0) | ~pt.any(available, axis=1, keepdims=True)


def _probit_odds(rule: IndependentStages | CorrelatedStages) -> Tensor:
    return log_normal_cdf(_offered_index(rule)) - log_normal_cdf(-_offered_index(rule))


def _joint(log_odds: Tensor, shares: Tensor) -> Tensor:
    buys, leaves = (pt.sigmoid(x)[:, None] for x in (log_odds, -log_odds))
    return pt.concatenate([buys * shares, leaves], axis=1)


def _with_outside(available: Tensor) -> Tensor:
    return pt.concatenate([pt.cast(available, "float64"), pt.ones((available.shape[0], 1))], axis=1)
