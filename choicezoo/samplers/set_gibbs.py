"""Gibbs sampling of consideration sets, together with the parameters of both stages."""

from typing import Any

import numpy as np
import pymc as pm

from choicezoo.data.design import Design
from choicezoo.data.labels import text
from choicezoo.ops import correlation
from choicezoo.samplers import set_kernels as kernels
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.conditional import Conditional
from choicezoo.samplers.density import NaturalValues
from choicezoo.samplers.tailored import TailoredMetropolis

# The graph's free variables. Only the first two are required.
ALPHA, BETA, OMEGA = "consideration", "utility", "error_sd_free"
SIGMA, SETS = "consideration_corr_partial", "consideration_set"

_SWEEPS = 20  # per draw, where they are all that moves the parameters
_WARM_UP = 30  # sweeps that fit the latent variables to a new starting point


class ConsiderationSetGibbs(Step):
    """Data augmentation for a multivariate probit of sets followed by a probit of choice.

    The latent C* and U, and the empty sets that were rejected, are private to this step. Given
    them both stages are normal regressions, so it updates the parameters too. A sweep's cost grows
    with the square of the number of alternatives, not with the number of sets.

    Parameters
    ----------
    design
        The data behind the graph.
    eta
        The shape of Σ's LKJ prior, if Σ is free.
    guide
        The same model with Σ = I and the sets integrated out. Gibbs sampling travels slowly, and
        cannot cross between modes, so a tuning chain starts at one of the guide's.
    collapse
        Whether each draw begins with tailored Metropolis–Hastings on the guide, which does cross.
        By default it does where that is valid: where Σ is I.
    """

    name = "consideration_set_gibbs"
    stats_dtypes_shapes: dict[str, Any] = {  # noqa: RUF012
        "mean_set_size": (np.float64, []),
        "empty_sets": (np.float64, []),  # rejected, per occasion: inf if too many to draw
        "rival_weight": (np.float64, []),  # of the guide's lesser modes
    }

    def __init__(
        self,
        graph: pm.Model,
        design: Design,
        eta: float | None,
        guide: pm.Model,
        collapse: bool = True,
    ) -> None:
        self._design, self._eta, self._collapse = design, eta, collapse and eta is None
        self._natural = NaturalValues(graph)
        self._guide = TailoredMetropolis(guide)
        if self._collapse:
            self.stats_dtypes_shapes = self.stats_dtypes_shapes | self._guide.stats_dtypes_shapes
        self._conditionals = {
            name: Conditional(graph, name, logs=name == OMEGA)
            for name in (ALPHA, BETA, OMEGA)
            if name in graph.named_vars
        }
        free = graph.coords.get("free_alternative", ())
        self._free = np.isin([text(label) for label in design.alternatives], free)

        status = np.where(design.considered, kernels.KNOWN_IN, kernels.KNOWN_OUT)
        status[~design.stated] = kernels.UNKNOWN
        status[np.arange(len(status)), design.choice] = kernels.KNOWN_IN
        status[:, design.is_outside] = kernels.ALWAYS_IN
        self._status = np.where(design.available, status, kernels.UNAVAILABLE).astype(np.int8)

        x = design.terms[ALPHA]
        N, J, K = x.shape
        if eta is None:
            self._gram = np.tensordot(x, x, axes=([0, 1], [0, 1]))
        else:  # Σ_n x_n' P x_n for any P, without a pass over the occasions
            flat = x.reshape(N, J * K)
            self._gram = (flat.T @ flat).reshape(J, K, J, K).transpose(0, 2, 1, 3).copy()
        super().__init__(graph)

    def reset(self) -> None:
        self._last: Point | None = None
        self._guide.start_chain(self.rng)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        stats: dict[str, Any] = {"rival_weight": self._guide.rival_weight}
        if self.tune and self._last is None:
            point = point | self._guide.starting_point()
        if self._collapse:
            self._guide.tune = self.tune
            point, (stats,) = self._guide.step(point)
            self._load(point)
        elif self._last is None or any(not np.array_equal(point[k], self._last[k]) for k in point):
            self._load(point)
            for _ in range(_WARM_UP):
                self._draw_latent()
        for _ in range(1 if self._collapse else _SWEEPS):
            empty_sets = self._draw_consideration(self._draw_latent())
            self._draw_choice_stage()

        values = {ALPHA: self._alpha, BETA: self._beta, OMEGA: self._error_sd[self._free]}
        values[SETS] = self._sets[~self._design.stated]
        if self._eta is not None:
            inside = len(self._design.inside)
            values[SIGMA] = correlation.from_cholesky(self._chol[:inside, :inside])
        self._last = self._natural.to_point(values)
        stats |= {"mean_set_size": self._sets.sum() / len(self._sets), "empty_sets": empty_sets}
        return {name: value.copy() for name, value in self._last.items()}, [stats]

    def _load(self, point: Point) -> None:
        """Take the parameters from ``point``, and forget the latent variables."""
        values, design = self._natural.from_point(point), self._design
        J = len(design.alternatives)
        self._alpha, self._beta = values[ALPHA], values[BETA]
        self._error_sd = np.ones(J)
        self._error_sd[self._free] = values.get(OMEGA, 1.0)
        self._corr = np.array(values.get("consideration_corr", np.eye(J)))
        self._factorize()

        self._sets = np.isin(self._status, [kernels.ALWAYS_IN, kernels.KNOWN_IN]).astype(np.int8)
        self._latent, self._utility = self._sets - 0.5, np.full(self._sets.shape, -np.inf)

    def _factorize(self) -> None:
        self._chol, self._precision = np.linalg.cholesky(self._corr), np.linalg.inv(self._corr)

    def _draw_latent(self) -> np.ndarray:
        """C*, C and U. Returns x'α."""
        index = _linear(self._design.terms[ALPHA], self._alpha)
        mean_utility = _linear(self._design.terms[BETA], self._beta)
        stage, choice = (mean_utility, self._error_sd), self._design.choice
        if self._collapse:
            kernels.draw_winner_afresh(index, *stage, self._status, choice, self._utility, self.rng)
        else:
            kernels.draw_winner(*stage, choice, self._sets, self._utility, self.rng)
        latent = (self._latent, self._utility, self._sets)
        kernels.draw_latent(index, self._precision, *stage, self._status, choice, *latent, self.rng)
        return index

    def _draw_consideration(self, index: np.ndarray) -> float:
        """The rejected empty sets, then Σ and α. Returns the mean number rejected."""
        x = self._design.terms[ALPHA]
        N, _, K = x.shape
        most = 30_000 + 200 * N
        count, errors, scatter = kernels.draw_empty_sets(
            index, self._chol, self._status, most, self.rng
        )
        if count.sum() == most:  # standing still is valid, as the count alone decides it
            return np.inf
        own = self._latent - index
        rejecting = x[count > 0]
        weighted = rejecting * count[count > 0, None, None]
        gram = self._gram
        if self._eta is not None:
            inside = slice(len(self._design.inside))
            blocks = (self._corr, self._precision, scatter + own.T @ own)
            corr, precision, scatter = (block[inside, inside].copy() for block in blocks)
            power = self._eta - 1 - (N + count.sum()) / 2
            kernels.draw_correlation(corr, precision, scatter, power, self.rng)
            self._corr[inside, inside] = corr
            self._factorize()
            gram, weighted = np.tensordot(self._precision, gram), self._precision @ weighted
        gram = gram + rejecting.reshape(-1, K).T @ weighted.reshape(-1, K)
        shift = gram @ self._alpha + ((errors + own) @ self._precision).ravel() @ x.reshape(-1, K)
        self._alpha = self._conditionals[ALPHA].draw(self._alpha, gram, shift, self.rng)
        return count.mean()

    def _draw_choice_stage(self) -> None:
        """β and then ω, from the utilities of the alternatives in sets of two or more."""
        terms = self._design.terms[BETA]
        _, J, K = terms.shape
        cells = kernels.contested(self._sets)
        column, utility = cells % J, self._utility.ravel()[cells]
        w = terms.reshape(-1, K).take(cells, axis=0)
        weighted = w.T / self._error_sd[column] ** 2
        self._beta = self._conditionals[BETA].draw(
            self._beta, weighted @ w, weighted @ utility, self.rng
        )
        if OMEGA not in self._conditionals:
            return
        n = np.bincount(column, minlength=J)[self._free]
        squares = np.bincount(column, (utility - w @ self._beta) ** 2, J)[self._free]
        peak = np.log((squares + 1e-12) / (n + 1e-12)) / 2

        def excess(s: np.ndarray) -> float:  # of the log likelihood in s = log ω, over a normal's
            return (n * (s - peak) ** 2 - n * s - squares * np.exp(-2 * s) / 2).sum()

        log_sd = self._conditionals[OMEGA].draw(
            np.log(self._error_sd[self._free]), np.diag(2.0 * n), 2 * n * peak, self.rng, excess
        )
        self._error_sd[self._free] = np.exp(log_sd)


def _linear(terms: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    return (terms.reshape(-1, len(coefficients)) @ coefficients).reshape(terms.shape[:2])
