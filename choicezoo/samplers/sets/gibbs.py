"""Gibbs sampling of consideration sets, together with the parameters of both stages."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from choicezoo.data.design import Design
from choicezoo.data.labels import text
from choicezoo.ops import correlation
from choicezoo.ops.probit.set_draws import draw_sets
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.conditional import Conditional
from choicezoo.samplers.density import NaturalValues
from choicezoo.samplers.households.hierarchy import Hierarchy
from choicezoo.samplers.sets import kernels
from choicezoo.samplers.sets.decays import Decays
from choicezoo.samplers.sets.regression import regressions, set_population
from choicezoo.samplers.starts import scatter_rest

# The graph's free variables. Only the first two are required.
ALPHA = "consideration"
BETA = "utility"
OMEGA = "error_sd_free"
SIGMA = "consideration_corr_partial"
SETS = "consideration_set"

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
        A step method for the same model with Σ = I and the sets integrated out. Gibbs sampling
        travels slowly, and cannot cross between modes, so a tuning chain starts where it suggests.
    households
        In a hierarchical model, the hierarchy and the step method for its population.
    collapse
        Whether each draw begins with a step of the guide. By default it does where that is valid:
        where Σ is I.
    """

    name = "consideration_set_gibbs"
    stats_dtypes_shapes: dict[str, Any] = {  # noqa: RUF012
        "mean_set_size": (np.float64, []),
        "stalled": (bool, []),  # by too many empty sets
        "rival_weight": (np.float64, []),  # of the guide's lesser modes
    }

    def __init__(
        self,
        graph: pm.Model,
        design: Design,
        eta: float | None,
        guide: Step,
        households: tuple[Hierarchy, Step] | None = None,
        collapse: bool = True,
    ) -> None:
        self._design = design
        self._eta = eta
        self._collapse = collapse and eta is None
        self._scatter = scatter_rest(graph, but=guide.names)
        self._natural = NaturalValues(graph)
        self._guide = guide
        self._households = households
        if self._collapse:
            self.stats_dtypes_shapes = self.stats_dtypes_shapes | guide.stats_dtypes_shapes
        self._alpha, self._beta = regressions(graph, design, (ALPHA, BETA), bool(households))
        stages = {ALPHA: self._alpha, BETA: self._beta}
        self._decays = Decays(graph, design, stages) if design.decays else None
        self._omega = Conditional(graph, OMEGA, logs=True) if OMEGA in graph.named_vars else None
        free = graph.coords.get("free_alternative", ())
        self._free = np.isin([text(label) for label in design.alternatives], free)

        status = np.where(design.considered, kernels.KNOWN_IN, kernels.KNOWN_OUT)
        status[~design.stated] = kernels.UNKNOWN
        status[np.arange(len(status)), design.choice] = kernels.KNOWN_IN
        status[:, design.is_outside] = kernels.ALWAYS_IN
        self._status = np.where(design.available, status, kernels.UNAVAILABLE).astype(np.int8)
        super().__init__(graph)

    def reset(self) -> None:
        self._last: Point | None = None
        for step in (self._guide, *self._scatter):
            step.start_chain(self.rng)
        if self._households:
            self._households[1].start_chain(self.rng)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        stats: dict[str, Any] = {"rival_weight": getattr(self._guide, "rival_weight", 0.0)}
        if self.tune and self._last is None:
            point = self._guide.starting_point(point)
            for step in self._scatter:
                point = step.step(point)[0]
        if self._collapse:
            self._guide.tune = self.tune
            point, (own,) = self._guide.step(point)
            stats |= own
            self._load(point)
        elif self._last is None or any(not np.array_equal(point[k], self._last[k]) for k in point):
            self._load(point)
            for _ in range(_WARM_UP):
                self._draw_latent()
        for _ in range(1 if self._collapse else _SWEEPS):
            point = self._draw_population(point)
            stalled = self._draw_consideration(self._draw_latent())
            self._exchange()
            self._draw_choice_stage()

        values = self._natural.from_point(point)
        values |= {each.name: each.value for each in (self._alpha, self._beta)}
        values |= self._decays.values if self._decays else {}
        values |= {OMEGA: self._error_sd[self._free], SETS: self._sets[~self._design.stated]}
        if self._eta is not None:
            inside = len(self._design.inside)
            values[SIGMA] = correlation.from_cholesky(self._chol[:inside, :inside])
        self._last = self._natural.to_point(values)
        stats["mean_set_size"] = self._sets.sum() / len(self._sets)
        stats["stalled"] = stalled and not self._collapse
        return {name: value.copy() for name, value in self._last.items()}, [stats]

    def _load(self, point: Point) -> None:
        """Take the parameters from ``point``, and forget the latent variables."""
        values = self._natural.from_point(point)
        design = self._design
        J = len(design.alternatives)
        self._alpha.value = values[self._alpha.name]
        self._beta.value = values[self._beta.name]
        if self._decays:
            self._decays.set(values)
        self._error_sd = np.ones(J)
        self._error_sd[self._free] = values.get(OMEGA, 1.0)
        self._corr = np.array(values.get("consideration_corr", np.eye(J)))
        self._factorize()

        self._sets = np.isin(self._status, [kernels.ALWAYS_IN, kernels.KNOWN_IN]).astype(np.int8)
        self._latent = self._sets - 0.5
        self._utility = np.full(self._sets.shape, -np.inf)

    def _draw_population(self, point: Point) -> Point:
        if self._households:
            hierarchy, step = self._households
            step.tune = self.tune
            stages = (self._alpha, self._beta)
            point = step.step(point | {each.name: each.value for each in stages})[0]
            set_population(stages, *hierarchy.moments(point))
        return point

    def _factorize(self) -> None:
        self._chol = np.linalg.cholesky(self._corr)
        self._precision = np.linalg.inv(self._corr)

    def _draw_latent(self) -> np.ndarray:
        """C*, C and U. Returns x'α."""
        index = self._alpha.linear(self._alpha.value)
        mean_utility = self._beta.linear(self._beta.value)
        stage = (mean_utility, self._error_sd)
        choice = self._design.choice
        if self._collapse:
            kernels.draw_winner_afresh(index, *stage, self._status, choice, self._utility, self.rng)
        else:
            kernels.draw_winner(*stage, choice, self._sets, self._utility, self.rng)
        latent = (self._latent, self._utility, self._sets)
        kernels.draw_latent(index, self._precision, *stage, self._status, choice, *latent, self.rng)
        return index

    def _draw_consideration(self, index: np.ndarray) -> bool:
        """The rejected empty sets, then Σ, α and any decays. Returns whether they were too many."""
        N = len(index)
        own = self._latent - index
        most = 10_000 + 50 * N
        count, errors, scatter = kernels.draw_empty_sets(
            index, self._chol, self._status, most, self.rng
        )
        if count.sum() == most:  # standing still is valid, as the count alone decides it
            return True
        if self._eta is not None:
            inside = slice(len(self._design.inside))
            blocks = (self._corr, self._precision, scatter + own.T @ own)
            corr, precision, scatter = (block[inside, inside].copy() for block in blocks)
            power = self._eta - 1 - (N + count.sum()) / 2
            kernels.draw_correlation(corr, precision, scatter, power, self.rng)
            self._corr[inside, inside] = corr
            self._factorize()
        alpha = self._alpha
        alpha.draw(alpha.gram(self._precision, count), (errors + own) @ self._precision, self.rng)
        if self._decays and not self._collapse:
            self._draw_decays(self._decays, index, errors + own, 1 + count[:, None])
        return False

    def _draw_decays(
        self, decays: Decays, index: np.ndarray, errors: np.ndarray, copies: np.ndarray
    ) -> None:
        """An occasion has ``copies`` of C*, whose ``errors`` about ``index`` are summed."""
        contested = self._contested()

        def log_likelihood(means: Sequence[np.ndarray]) -> float:
            shift = means[0] - index
            residuals = (self._utility - means[1]) / self._error_sd
            gain = (shift @ self._precision * (errors - copies * shift / 2)).sum()
            return gain - (residuals[contested] ** 2).sum() / 2

        decays.draw(log_likelihood, self.rng)

    def _contested(self) -> np.ndarray:
        return (self._sets > 0) & (self._sets.sum(axis=1) > 1)[:, None]

    def _exchange(self) -> None:
        """Move α where little is considered, and a crowd of empty sets would hold it still.

        In this exchange move (Murray, Ghahramani and MacKay, 2006), one new set per occasion
        cancels the factor 1 / (1 − P(empty)), however large that is.
        """
        alpha = self._alpha
        offered = self._status != kernels.UNAVAILABLE

        def is_sparse(index: np.ndarray) -> np.ndarray:
            return alpha.total(np.where(offered, index, -np.inf).max(axis=1) + 0.5) < 0

        index = alpha.linear(alpha.value)
        if self._design.has_outside or not (allowed := is_sparse(index)).any():
            return
        gram = alpha.gram(self._precision, np.zeros(len(index), int)) + alpha.prior_precision
        noise = self.rng.standard_normal((*alpha.value.shape, 1)) * 1.5 / np.sqrt(gram.shape[-1])
        new = alpha.value + np.linalg.solve(np.linalg.cholesky(gram).mT, noise)[..., 0]
        moved = alpha.linear(new)
        seed = self.rng.integers(2**31, size=1)
        errors = draw_sets.kernel(np.where(offered, moved, -np.inf), self._chol, seed)[1]
        shift = moved - index
        gap = self._latent - moved - errors @ self._chol.T
        gain = alpha.total((shift @ self._precision * gap).sum(axis=1))
        gain = gain + alpha.log_prior(new) - alpha.log_prior(alpha.value)
        accepted = allowed & is_sparse(moved) & (gain > -self.rng.exponential(size=gain.shape))
        alpha.value = np.where(accepted[..., None], new, alpha.value)

    def _draw_choice_stage(self) -> None:
        """β and then ω, from the utilities of the alternatives in sets of two or more.

        A lone member's utility decides nothing, and is drawn afresh before it is next used. Leaving
        it out of the regression lets β move further.
        """
        beta = self._beta
        contested = self._contested()

        def residuals() -> np.ndarray:
            return np.where(contested, self._utility - beta.linear(beta.value), 0)

        weights = contested / self._error_sd**2
        beta.draw(beta.weighted_gram(weights), weights * residuals(), self.rng)
        if self._omega is None:
            return
        n, squares = (each.sum(axis=0)[self._free] for each in (contested, residuals() ** 2))
        peak = np.log((squares + 1e-12) / (n + 1e-12)) / 2

        def excess(s: np.ndarray) -> float:  # of the log likelihood in s = log ω, over a normal's
            return (n * (s - peak) ** 2 - n * s - squares * np.exp(-2 * s) / 2).sum()

        log_sd = self._omega.draw(
            np.log(self._error_sd[self._free]), np.diag(2.0 * n), 2 * n * peak, self.rng, excess
        )
        self._error_sd[self._free] = np.exp(log_sd)
