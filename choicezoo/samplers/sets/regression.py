"""A stage's coefficients, as those of a normal regression on latent variables."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.data.design import Design
from choicezoo.parameters.stage import Stage
from choicezoo.samplers.conditional import Conditional


class Pooled:
    """One vector (K,) for all occasions, under the graph's prior. terms: (N, J, K)."""

    value: np.ndarray

    def __init__(self, graph: pm.Model, stage: Stage, terms: np.ndarray) -> None:
        self.stage = stage
        self._prior = Conditional(graph, stage.variable)
        self.prior_precision = self._prior.prior_precision
        self.set_terms(terms)

    def set_terms(self, terms: Any) -> None:
        self._terms = np.asarray(terms)
        self._flat = self._terms.reshape(-1, terms.shape[2])
        self.__dict__.pop("_products", None)

    def linear(self, value: np.ndarray) -> np.ndarray:
        return self.stage.times(self._terms, value, np.zeros(0))

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over the occasions that share coefficients."""
        return values.sum(axis=0)

    @functools.cached_property
    def _products(self) -> np.ndarray:
        """Gives Σ_n x_n' P x_n for any P, without a pass over the occasions."""
        N, J, K = self._terms.shape
        rows = self._terms.reshape(N, J * K)
        return (rows.T @ rows).reshape(J, K, J, K).transpose(0, 2, 1, 3).copy()

    def gram(self, precision: np.ndarray, copies: np.ndarray) -> np.ndarray:
        """Σ_n (1 + copies_n) x_n' precision x_n."""
        x, K = self._terms[copies > 0], len(self.value)
        weighted = precision @ x * copies[copies > 0, None, None]
        return np.tensordot(precision, self._products) + x.reshape(-1, K).T @ weighted.reshape(
            -1, K
        )

    def weighted_gram(self, weights: np.ndarray) -> np.ndarray:
        """Σ_n x_n' diag(weights_n) x_n."""
        return self._flat.T * weights.ravel() @ self._flat

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        return np.asarray(self._prior.log_prior(value))

    def draw(self, gram: np.ndarray, residuals: np.ndarray, rng: np.random.Generator) -> None:
        """residuals: (N, J), at the current value, and already multiplied by their precision."""
        shift = gram @ self.value + residuals.ravel() @ self._flat
        self.value = self._prior.draw(self.value, gram, shift, rng)


class ByHousehold:
    """The same, with a row (H, K) per household, normal given the other stage's."""

    value: np.ndarray
    other: "ByHousehold"
    mean: np.ndarray  # these three from ``set_population``
    prior_precision: np.ndarray
    cross_precision: np.ndarray

    def __init__(self, stage: Stage, design: Design) -> None:
        self.stage = stage
        self.set_terms(design.terms[stage.name])
        self._household = design.household
        self._starts = design.edges[:-1]

    def set_terms(self, terms: Any) -> None:
        self._terms = np.asarray(terms)

    def linear(self, value: np.ndarray) -> np.ndarray:
        return self.stage.times(self._terms, value, self._household)

    def total(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self._starts)

    def gram(self, precision: np.ndarray, copies: np.ndarray) -> np.ndarray:
        return self.total(self._terms.mT @ (precision @ self._terms * (1 + copies[:, None, None])))

    def weighted_gram(self, weights: np.ndarray) -> np.ndarray:
        return self.total(self._terms.mT @ (self._terms * weights[..., None]))

    def _pull(self) -> np.ndarray:
        return (self.other.mean - self.other.value) @ self.cross_precision

    def log_prior(self, value: np.ndarray) -> np.ndarray:
        gap = value - self.mean
        return (gap * (self._pull() - gap @ self.prior_precision / 2)).sum(axis=1)

    def draw(self, gram: np.ndarray, residuals: np.ndarray, rng: np.random.Generator) -> None:
        slope = self.total(np.einsum("nj,njk->nk", residuals, self._terms))
        slope += (self.mean - self.value) @ self.prior_precision + self._pull()
        precision = gram + self.prior_precision
        noise = np.linalg.cholesky(precision) @ rng.standard_normal((*slope.shape, 1))
        self.value = self.value + np.linalg.solve(precision, slope[..., None] + noise)[..., 0]


def regressions(
    graph: pm.Model, design: Design, stages: Sequence[Stage]
) -> list[Pooled | ByHousehold]:
    if not stages[0].by_household:
        return [Pooled(graph, stage, design.terms[stage.name]) for stage in stages]
    first, second = (ByHousehold(stage, design) for stage in stages)
    first.other, second.other = second, first
    return [first, second]


def set_population(stages: Sequence, mean: np.ndarray, chol: np.ndarray) -> None:
    """Give two stages, side by side, the prior N(mean, chol chol')."""
    whiten = np.linalg.inv(chol)
    size = stages[0].value.shape[1]
    precision = whiten.T @ whiten
    columns = (slice(size), slice(size, None))
    for stage, own, other in zip(stages, columns, columns[::-1], strict=True):
        stage.mean = mean[:, own]
        stage.prior_precision = precision[own, own]
        stage.cross_precision = precision[other, own]
