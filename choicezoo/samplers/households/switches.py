"""Exact draws of which attributes each household ignores, and of how many do."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from scipy import special

from choicezoo.ops.precision import FINE
from choicezoo.parameters.switches import IgnoringShare, Switches
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.cutoffs.populations import Uses
from choicezoo.samplers.households.likelihoods import HouseholdLikelihood
from choicezoo.samplers.households.population import Moments, Population
from choicezoo.samplers.slice import Slice


class SwitchGibbs(Step):
    """For each attribute in turn, the share moves with the switches summed out, and they follow.

    A taste that is switched off is first drawn afresh, so each turn tries another.

    Parameters
    ----------
    moves_shares
        Whether to move those, and not the households alone.
    """

    name = "switch_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"ignored": (np.float64, [])}

    def __init__(
        self,
        graph: pm.Model,
        switches: Switches,
        population: Population,
        likelihood: HouseholdLikelihood,
        moves_shares: bool,
    ) -> None:
        self._population = population
        self._likelihood = likelihood
        self._moves_shares = moves_shares
        self._uses = Uses(graph, IgnoringShare.names, switches.labels)
        #: For each attribute, the free values that enter no coefficient but its own.
        is_money = switches.stage.link.to_lambda != 0
        idle = (switches.columns & ~is_money)[:, switches.stage.varies]
        self._idle = [np.flatnonzero(each) for each in idle]
        self.route = likelihood.route
        shares = self._uses.variables if moves_shares else []
        super().__init__(graph, [Switches.name, *population.names, *shares])

    def reset(self) -> None:
        self._slice = Slice(np.ones(1))

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point = point | {name: point[name].copy() for name in self.var_names}
        ignores, moments = point[Switches.name], self._population.moments(point, self.rng)
        now = self._log_likelihoods(point)
        for a, was in enumerate(ignores.T.astype(bool)):
            point = self._with_fresh_tastes(point, moments, was, self._idle[a])
            ignores[:, a] = ~was
            other = self._log_likelihoods(point)
            log_odds = np.where(was, now - other, other - now)
            if self._moves_shares:
                self._uses.draw_share(a, special.expit(log_odds), point, self.rng)
            log_odds += special.logit(self._uses.share(a, point))
            ignores[:, a] = log_odds > self.rng.logistic(size=len(was))
            now = np.where(ignores[:, a] == was, now, other)
        if self._moves_shares:
            self._uses.draw_rate(ignores.sum(axis=0), len(ignores), point, self._draw, self.rng)
        return point, [{"ignored": ignores.mean()}]

    def _with_fresh_tastes(
        self, point: Point, moments: Moments, is_off: np.ndarray, columns: np.ndarray
    ) -> Point:
        """Each from its prior, given the household's others."""
        beta = self._population.coefficients(point)
        for k in columns:
            precision, noise = moments.precision[:, k, k], self.rng.standard_normal(len(beta))
            beta[:, k] += is_off * (moments.slope(beta)[:, k] / precision + noise / precision**0.5)
        return self._population.with_coefficients(point, beta)

    def _log_likelihoods(self, point: Point) -> np.ndarray:
        self._likelihood.fix(point)
        layout = self._population.layout
        value = self._likelihood(self._population.in_lanes(point), FINE).value
        return value[layout.block, layout.lane]

    def _draw(self, logp: Any, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self._slice.draw(logp, x, self.rng, self.tune)
