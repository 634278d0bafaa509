"""From a stage's free values, which are normal in a population, to its coefficients.

There are three maps, and each changes nothing unless the user asks for it.

1. A *part* is its free value or, if it has a sign, that times the exponential of it. Under
   ``order`` the *step* between two levels is a part too: a multiple of the free value's softplus.
2. The *reported* values are the parts or, for a level, the sum of the steps that lead to it.
3. The coefficients are the reported values. Under ``money`` they are λ times those, but for the
   price's own, which is −λ.

The posterior holds the reported values, and the likelihood takes the coefficients.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pytensor.tensor as pt
from scipy import special
from scipy.linalg import block_diag

from choicezoo.ops.base import Tensor
from choicezoo.parameters import softplus

_TIE = 1e-9  # by which rounding may put two equal levels out of order


@dataclass(frozen=True, eq=False)
class Link:
    """Its methods work along the last axis, on arrays and on tensors."""

    signs: np.ndarray  # (K,): 1 or −1 where a part's sign is known, and else 0
    sums: np.ndarray  # (K, K): from the parts to the reported values
    steps: np.ndarray  # (K,): the name of a part that is a step between levels, and else ""
    step_size: np.ndarray  # (K,): what multiplies the softplus of such a part
    to_lambda: np.ndarray  # (K,): from the reported values to λ. Only the price's entry is not 0.
    is_money: np.ndarray  # (K,): the reported values that λ multiplies

    @classmethod
    def of_signs(cls, signs: np.ndarray) -> Self:
        K = len(signs)
        steps = np.full(K, "", object), np.ones(K)
        return cls(signs, np.eye(K), *steps, np.zeros(K), np.zeros(K, bool))

    def with_sign(self, k: int, sign: float) -> Self:
        return replace(self, signs=np.where(np.arange(len(self.signs)) == k, sign, self.signs))

    def with_steps(self, columns: Sequence[int], parts: np.ndarray, names: Sequence[str]) -> Self:
        """``parts`` has a row of weights on these columns for each. Those with names are > 0."""
        signs, sums, steps = self.signs.copy(), self.sums.copy(), self.steps.copy()
        signs[columns], steps[columns] = [bool(name) for name in names], names
        sums[np.ix_(columns, columns)] = np.linalg.inv(parts)
        return replace(self, signs=signs, sums=sums, steps=steps)

    def with_money(self, price: int, slope: float) -> Self:
        """The term at place ``price`` rises by ``slope`` with each unit of money."""
        is_price = np.arange(len(self.signs)) == price
        signed = self.with_sign(price, -np.sign(slope))
        return replace(signed, to_lambda=-slope * is_price, is_money=~is_price)

    @classmethod
    def joined(cls, links: Sequence["Link"]) -> Self:
        """Only one of them may have money."""
        names = ("signs", "steps", "step_size", "to_lambda", "is_money")
        vectors = {name: np.concatenate([getattr(x, name) for x in links]) for name in names}
        return cls(sums=block_diag(*(x.sums for x in links if len(x.signs))), **vectors)

    def only(self, which: Any) -> "Link":
        """That of whole terms. Without the price, it leads only as far as the reported values."""
        sums = self.sums[which][:, which]
        money = self.to_lambda[which], self.is_money[which]
        return Link(self.signs[which], sums, self.steps[which], self.step_size[which], *money)

    @cached_property
    def is_signed(self) -> np.ndarray:
        """(K,): the parts whose sign is known, which every step's is."""
        return self.signs != 0

    @cached_property
    def is_step(self) -> np.ndarray:
        return self.steps != ""

    @cached_property
    def is_exponential(self) -> np.ndarray:
        """(K,): the parts whose free value is the log of their size."""
        return self.is_signed & ~self.is_step

    @property
    def is_own(self) -> np.ndarray:
        """(K,): the free values that are their own reported values, and enter no other."""
        return ~self.is_signed & ((self.sums != 0).sum(axis=0) == 1)

    @property
    def is_plain(self) -> np.ndarray:
        """(K,): those that are their own coefficients too."""
        return self.is_own & ~self.is_money

    @property
    def is_multiplied(self) -> np.ndarray:
        """(K,): the free values that a factor on all the coefficients multiplies."""
        return ~self.is_signed & ~self.is_money

    @property
    def is_logarithm(self) -> np.ndarray:
        """(K,): those to which it adds its logarithm. It leaves sums of money as they are."""
        return self.is_exponential & ~self.is_money

    @property
    def can_scale(self) -> bool:
        """Whether those two changes are all that such a factor needs. No step can follow it."""
        return not (self.is_step & ~self.is_money).any()

    @cached_property
    def is_identity(self) -> bool:
        return not self.signs.any()

    @cached_property
    def has_steps(self) -> bool:
        return any(self.steps)

    @cached_property
    def has_money(self) -> bool:
        return bool(self.to_lambda.any())

    def free_labels(self, labels: Sequence[str]) -> np.ndarray:
        def spelt(label: str, sign: float, step: str) -> str:
            if step:
                return f"step({step})"
            return f"log({'+' if sign > 0 else '-'}{label})" if sign else label

        return np.array(list(map(spelt, labels, self.signs, self.steps)), object)

    def reported(self, free: Tensor) -> Tensor:
        return self.summed(self._parts(free))

    def forward(self, free: Tensor) -> Tensor:
        """The coefficients."""
        return self.in_utility(self.reported(free))

    def summed(self, parts: Tensor) -> Tensor:
        """The reported values."""
        return parts @ self.sums.T if self.has_steps else parts

    def in_parts(self, reported: Tensor) -> Tensor:
        return reported @ np.linalg.inv(self.sums).T if self.has_steps else reported

    def in_utility(self, reported: Tensor) -> Tensor:
        """The coefficients."""
        return reported * self._factors(reported) if self.has_money else reported

    def in_money(self, beta: Tensor) -> Tensor:
        """The way back."""
        return beta / self._factors(beta) if self.has_money else beta

    def inverse(self, reported: Tensor) -> Tensor:
        """The free values."""
        if self.is_identity:
            return reported
        parts = self.in_parts(reported)
        sizes = np.log(self.is_exponential * self.signs * parts + ~self.is_exponential)
        free = ~self.is_signed * parts + sizes
        if self.has_steps:
            free = free + self.is_step * softplus.inverse(parts / self.step_size)
        return free

    def pull_back(self, free: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """A gradient in the free values, from one in the coefficients."""
        if self.is_identity:
            return slope
        parts = self._parts(free)
        if self.has_money:
            reported = self.summed(parts)
            by_lambda = (self.is_money * slope * reported).sum(axis=-1, keepdims=True)
            slope = slope * self._factors(reported) + by_lambda * self.to_lambda
        if self.has_steps:
            slope = slope @ self.sums
        by_free = np.where(self.is_exponential, parts, 1.0)
        if self.has_steps:
            by_free = np.where(self.is_step, self.step_size * special.expit(free), by_free)
        return slope * by_free

    def mean(self, location: Tensor, variance: Tensor) -> Tensor:
        """The reported values' mean, if the free values are normal."""
        return self.summed(self._mean_parts(location, variance))

    def moments(self, location: Tensor, root: Tensor) -> tuple[Tensor, Tensor]:
        """The reported values' mean and standard deviation, if the free values are normal.

        Their covariance is ``root`` times its transpose.
        """
        variance = (root**2).sum(axis=1)
        parts = self._mean_parts(location, variance)
        if self.has_steps:
            covariance = self._with_steps(location, parts, root @ root.T)
            return self.summed(parts), pt.sqrt(pt.diagonal(covariance))
        log_normal = abs(parts) * pt.sqrt(pt.expm1(variance))
        return parts, pt.where(self.is_signed, log_normal, pt.sqrt(variance))

    def location(self, mean: Tensor, variance: Tensor) -> Tensor:
        """The way back from that mean."""
        location = self.inverse(mean) - self.is_exponential * variance / 2
        if not self.has_steps:
            return location
        sizes = self.is_step * self.in_parts(mean) / self.step_size + ~self.is_step
        return ~self.is_step * location + self.is_step * softplus.location_of(sizes, variance**0.5)

    def free_sds(self, mean: np.ndarray, sds: np.ndarray) -> np.ndarray:
        """And from those standard deviations, if the free values are independent."""
        variances, parts = np.linalg.solve(self.sums**2, sds**2), self.in_parts(mean)
        if (variances[sds > 0] <= 0).any():
            raise ValueError(
                "Under `order`, no independent steps between the levels give these standard "
                "deviations. Let them grow with the distance from the base level, or give "
                "household_cov."
            )
        sds = np.sqrt(variances)
        ratio = sds / np.where(self.is_exponential, parts, 1)
        result = np.where(self.is_exponential, np.sqrt(np.log1p(ratio**2)), sds)
        for k in np.flatnonzero(self.is_step & (sds > 0)):
            result[k] = softplus.sd_of(parts[k] / self.step_size[k], sds[k] / self.step_size[k])
        return result

    def covariance(self, mean: np.ndarray, free: np.ndarray) -> np.ndarray:
        """That of the reported values (..., K, K), from their mean and that of the free values."""
        if self.has_steps:
            location = self.location(mean, np.diagonal(free, axis1=-2, axis2=-1))
            return self._with_steps(location, self.in_parts(mean), free)
        size = np.where(self.is_signed, mean, 1)
        both = np.outer(self.is_signed, self.is_signed)
        return np.where(both, np.expm1(both * free), free) * size[..., None] * size[..., None, :]

    def _with_steps(self, location: Tensor, parts: Tensor, free: Tensor) -> Tensor:
        """The same covariance by Mehler's formula, from the parts' means.

        If two functions of normals with the correlation ρ have the coefficients a_n and b_n on the
        Hermite polynomials, their covariance is Σ a_n b_n ρ^n.
        """
        sd = ((free * np.eye(len(self.signs))).sum(axis=-1) + 1e-300) ** 0.5  # 0 if it is shared
        n, own = softplus.DEGREES, sd[..., None, :]
        of_log_normal = parts[..., None, :] * (self.is_exponential * own) ** n
        series = (
            ~self.is_signed * (n == 1) * own
            + of_log_normal / softplus.ROOT_FACTORIALS
            + self.is_step * self.step_size * softplus.expansion(location, sd)
        )
        powers = (free / own / sd[..., None])[..., None, :, :] ** n[..., None]
        of_parts = (series[..., None] * series[..., None, :] * powers).sum(axis=-3)
        return self.sums @ of_parts @ self.sums.T

    def mean_in_utility(self, mean: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The coefficients' mean, from the same two. E[λw] is E[λ] E[w] + Cov(λ, w)."""
        return self.in_utility(mean) + self.is_money * (
            self.covariance(mean, free) @ self.to_lambda
        )

    def fault(self, name: str, labels: Sequence[str], reported: np.ndarray) -> str | None:
        """Why a variable cannot have these values, if it cannot."""
        signed = self.signs * self.in_parts(reported) + _TIE * self.is_step
        if not (is_wrong := np.atleast_2d(self.is_signed & (signed <= 0)).any(axis=0)).any():
            return None
        k = is_wrong.argmax()
        if self.steps[k]:
            return f"By `order`, every value of {self.steps[k]} in {name} must be 0 or more."
        argument = "money" if self.to_lambda[k] else "signs"
        sign = "positive" if self.signs[k] > 0 else "negative"
        return f"By `{argument}`, every value of {name}[{labels[k]}] must be {sign}."

    def _parts(self, free: Tensor) -> Tensor:
        if self.is_identity:
            return free
        sizes = self.is_exponential * np.exp(self.is_exponential * free)
        if self.has_steps:
            sizes = sizes + self.is_step * self.step_size * softplus.softplus(free)
        return ~self.is_signed * free + self.signs * sizes

    def _mean_parts(self, location: Tensor, variance: Tensor) -> Tensor:
        parts = self._parts(location + self.is_exponential * variance / 2)
        if not self.has_steps:
            return parts
        steps = self.step_size * softplus.mean(location, variance**0.5)
        return ~self.is_step * parts + self.is_step * steps

    def _factors(self, values: Tensor) -> Tensor:
        """λ for each sum of money, and 1 for the others."""
        return (
            self.is_money * (values * self.to_lambda).sum(axis=-1, keepdims=True) + ~self.is_money
        )
