"""The latent variables behind consideration sets and choices: C*, C and U."""

from typing import NamedTuple

import numpy as np

from choicezoo.data.design import Design
from choicezoo.ops import correlation
from choicezoo.ops.probit.set_draws import draw_sets
from choicezoo.samplers.sets import kernels


class SetNames(NamedTuple):
    """What a graph calls the variables that the steps for sets read and write."""

    sets: str  # those that are not stated
    corr: str  # Σ
    free_corr: str  # its partial correlations
    eta: float | None  # the shape of its LKJ prior. None if Σ is I.


class Rejected(NamedTuple):
    """The empty sets that were drawn and thrown away, with each occasion's own C* among them."""

    counts: np.ndarray  # (N,): of the empty ones alone
    errors: np.ndarray  # (N, J): the sum of their ε, and of the occasion's own


class LatentSets:
    """Holds C* as ``latent``, C as ``sets``, U as ``utility``, and Σ as ``corr``."""

    def __init__(self, design: Design, names: SetNames) -> None:
        self._design = design
        self._names = names
        status = np.where(design.considered, kernels.KNOWN_IN, kernels.KNOWN_OUT)
        status[~design.stated] = kernels.UNKNOWN
        status[np.arange(len(status)), design.choice] = kernels.KNOWN_IN
        status[:, design.is_outside] = kernels.ALWAYS_IN
        self._status = np.where(design.available, status, kernels.UNAVAILABLE).astype(np.int8)

    def start(self, values: dict[str, np.ndarray]) -> None:
        """Take Σ from the graph's values, and forget the rest."""
        self.corr = np.array(values.get(self._names.corr, np.eye(self._status.shape[1])))
        self._factorize()
        self.sets = np.isin(self._status, [kernels.ALWAYS_IN, kernels.KNOWN_IN]).astype(np.int8)
        self.latent = self.sets - 0.5
        self.utility = np.full(self.sets.shape, -np.inf)

    def values(self) -> dict[str, np.ndarray]:
        """Those of the graph's variables that it holds."""
        values = {self._names.sets: self.sets[~self._design.stated]}
        if self._names.eta is not None:
            inside = slice(len(self._design.inside))
            values[self._names.free_corr] = correlation.from_cholesky(self.chol[inside, inside])
        return values

    def contested(self) -> np.ndarray:
        """The members of sets of two or more. A lone member's utility decides nothing."""
        return (self.sets > 0) & (self.sets.sum(axis=1) > 1)[:, None]

    def draw(
        self,
        index: np.ndarray,
        mean_utility: np.ndarray,
        error_sd: np.ndarray,
        afresh: bool,
        rng: np.random.Generator,
    ) -> None:
        """``afresh`` does not depend on their last values, and needs Σ = I."""
        stage = (mean_utility, error_sd)
        choice = self._design.choice
        if afresh:
            kernels.draw_winner_afresh(index, *stage, self._status, choice, self.utility, rng)
        else:
            kernels.draw_winner(*stage, choice, self.sets, self.utility, rng)
        latent = (self.latent, self.utility, self.sets)
        kernels.draw_latent(index, self.precision, *stage, self._status, choice, *latent, rng)

    def draw_rejected(self, index: np.ndarray, rng: np.random.Generator) -> Rejected | None:
        """The rejected empty sets, and then Σ.

        None if they were too many. Standing still is then valid, as their count alone decides it.
        """
        N = len(index)
        own = self.latent - index
        most = 10_000 + 50 * N
        count, errors, scatter = kernels.draw_empty_sets(index, self.chol, self._status, most, rng)
        if count.sum() == most:
            return None
        if self._names.eta is not None:
            inside = slice(len(self._design.inside))
            blocks = (self.corr, self.precision, scatter + own.T @ own)
            corr, precision, scatter = (block[inside, inside].copy() for block in blocks)
            power = self._names.eta - 1 - (N + count.sum()) / 2
            kernels.draw_correlation(corr, precision, scatter, power, rng)
            self.corr[inside, inside] = corr
            self._factorize()
        return Rejected(count, errors + own)

    def fullness(self, index: np.ndarray) -> np.ndarray:
        """(N,): below 0 where so little is considered that a crowd of empty sets holds α still."""
        return np.where(self._design.available, index, -np.inf).max(axis=1) + 0.5

    def exchange(
        self, index: np.ndarray, moved: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """(N,): the log ratio that accepts ``moved`` in place of ``index``, without the priors.

        In this exchange move (Murray, Ghahramani and MacKay, 2006), one new set per occasion
        cancels the factor 1 / (1 − P(empty)), however large that is. It is for data without an
        outside option, since with one no set is empty.
        """
        offered = np.where(self._design.available, moved, -np.inf)
        errors = draw_sets.kernel(offered, self.chol, rng.integers(2**31, size=1))[1]
        gap = self.latent - moved - errors @ self.chol.T
        return ((moved - index) @ self.precision * gap).sum(axis=1)

    def _factorize(self) -> None:
        self.chol = np.linalg.cholesky(self.corr)
        self.precision = np.linalg.inv(self.corr)
