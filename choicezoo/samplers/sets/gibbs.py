"""Gibbs sampling of consideration sets, together with the parameters of both stages."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm

from choicezoo.data.design import Design
from choicezoo.parameters.stage import Stage
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.conditional import Conditional
from choicezoo.samplers.hamiltonian import accepts
from choicezoo.samplers.sets.base import SetStep
from choicezoo.samplers.sets.decays import Decays
from choicezoo.samplers.sets.latent import SetNames
from choicezoo.samplers.sets.regression import Regression

_SWEEPS = 20  # in a draw, as each moves the parameters only a little


class FreeScales(NamedTuple):
    """The standard deviations ω of the utility errors that are estimated. The others are 1."""

    name: str
    columns: np.ndarray  # (J,): which they are


class ConsiderationSetGibbs(SetStep):
    """Given the latent variables, both stages are normal regressions, with conjugate draws.

    Parameters
    ----------
    stages
        Those of consideration and of utility. Each must be pooled and linear, with a fixed prior.
    """

    name = "consideration_set_gibbs"

    def __init__(
        self,
        graph: pm.Model,
        design: Design,
        names: SetNames,
        guide: Step,
        stages: Sequence[Stage],
        scales: FreeScales | None = None,
        collapse: bool = True,
    ) -> None:
        self._alpha, self._beta = (Regression(graph, x, design.terms[x.name]) for x in stages)
        self._decays = Decays(graph, design, [self._alpha, self._beta]) if design.decays else None
        self._scales = scales
        self._omega = Conditional(graph, scales.name, logs=True) if scales else None
        super().__init__(graph, design, names, guide, None, _SWEEPS, collapse)

    def _load(self, point: Point) -> None:
        values = self._natural.from_point(point)
        self._latent.start(values)
        for each in (self._alpha, self._beta):
            each.value = values[each.stage.variable]
        if self._decays:
            self._decays.set(values)
        self._error_sd = np.ones(len(self._design.alternatives))
        if self._scales:
            self._error_sd[self._scales.columns] = values[self._scales.name]

    def _held(self) -> dict[str, np.ndarray]:
        values = self._coefficients() | (self._decays.values if self._decays else {})
        if self._scales:
            values[self._scales.name] = self._error_sd[self._scales.columns]
        return values

    def _coefficients(self) -> dict[str, np.ndarray]:
        return {each.stage.variable: each.value for each in (self._alpha, self._beta)}

    def _sweep(self, point: Point) -> tuple[Point, bool]:
        index = self._draw_latent(point)
        if rejected := self._latent.draw_rejected(index, self.rng):
            count, errors = rejected
            precision = self._latent.precision
            self._alpha.draw(self._alpha.gram(precision, count), errors @ precision, self.rng)
            if self._decays and not self._collapse:
                self._draw_decays(self._decays, index, errors, 1 + count[:, None])
        self._exchange()
        self._draw_choice_stage()
        return point, rejected is None

    def _draw_latent(self, point: Point) -> np.ndarray:
        index, mean_utility = (each.linear(each.value) for each in (self._alpha, self._beta))
        self._latent.draw(index, mean_utility, self._error_sd, self._collapse, self.rng)
        return index

    def _draw_decays(
        self, decays: Decays, index: np.ndarray, errors: np.ndarray, copies: np.ndarray
    ) -> None:
        """An occasion has ``copies`` of C*, whose ``errors`` about ``index`` are summed."""
        contested = self._latent.contested()

        def log_likelihood(means: Sequence[np.ndarray]) -> float:
            shift = means[0] - index
            residuals = (self._latent.utility - means[1]) / self._error_sd
            gain = (shift @ self._latent.precision * (errors - copies * shift / 2)).sum()
            return gain - (residuals[contested] ** 2).sum() / 2

        decays.draw(log_likelihood, self.rng)

    def _exchange(self) -> None:
        """Move α where little is considered."""
        alpha = self._alpha

        def is_sparse(index: np.ndarray) -> bool:
            return self._latent.fullness(index).sum() < 0

        index = alpha.linear(alpha.value)
        if self._design.has_outside or not is_sparse(index):
            return
        gram = alpha.gram(self._latent.precision, np.zeros(len(index), int)) + alpha.prior_precision
        noise = self.rng.standard_normal((*alpha.value.shape, 1)) * 1.5 / np.sqrt(gram.shape[-1])
        new = alpha.value + np.linalg.solve(np.linalg.cholesky(gram).mT, noise)[..., 0]
        moved = alpha.linear(new)
        gain = self._latent.exchange(index, moved, self.rng).sum()
        gain = gain + alpha.log_prior(new) - alpha.log_prior(alpha.value)
        if accepts(gain, self.rng) and is_sparse(moved):
            alpha.value = new

    def _draw_choice_stage(self) -> None:
        """β and then ω, from the utilities of the alternatives in sets of two or more.

        A lone member's utility decides nothing, and is drawn afresh before it is next used. Leaving
        it out of the regression lets β move further.
        """
        beta = self._beta
        contested = self._latent.contested()

        def residuals() -> np.ndarray:
            return np.where(contested, self._latent.utility - beta.linear(beta.value), 0)

        weights = contested / self._error_sd**2
        beta.draw(beta.weighted_gram(weights), weights * residuals(), self.rng)
        if not (self._omega and self._scales):
            return
        free = self._scales.columns
        n, squares = (each.sum(axis=0)[free] for each in (contested, residuals() ** 2))
        peak = np.log((squares + 1e-12) / (n + 1e-12)) / 2

        def excess(s: np.ndarray) -> float:  # of the log likelihood in s = log ω, over a normal's
            return (n * (s - peak) ** 2 - n * s - squares * np.exp(-2 * s) / 2).sum()

        log_sd = self._omega.draw(
            np.log(self._error_sd[free]), np.diag(2.0 * n), 2 * n * peak, self.rng, excess
        )
        self._error_sd[free] = np.exp(log_sd)
