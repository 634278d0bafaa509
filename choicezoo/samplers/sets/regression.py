"""A stage's coefficients, as those of a normal regression on latent variables."""

import functools
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.parameters.stage import Stage
from choicezoo.samplers.conditional import Conditional


class Regression:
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
        return (self._flat @ value).reshape(self._terms.shape[:2])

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
