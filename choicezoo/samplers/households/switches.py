"""Exact draws of which attributes each household ignores, and of how many do."""

from collections.abc import Callable
from functools import partial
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
from choicezoo.samplers.households.row import RowMove, Rows
from choicezoo.samplers.slice import Slice

_MOST_ROWS = 3  # in a step: each costs about as much as all the rest of a draw


class SwitchGibbs(Step):
    """Takes the attributes in turn. A taste that is switched off is first drawn afresh.

    Parameters
    ----------
    moves_shares
        Whether to move those, and not the households alone.
    rows
        If given, the tastes' population moves with them: see ``row``.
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
        rows: Rows | None,
    ) -> None:
        self._population = population
        self._likelihood = likelihood
        self._moves_shares = moves_shares
        self._rows = rows
        self._uses = Uses(graph, IgnoringShare.names, switches.labels)
        #: For each attribute, the free values that enter no coefficient but its own.
        is_money = switches.stage.link.to_lambda != 0
        idle = (switches.columns & ~is_money)[:, switches.stage.varies]
        self._idle = [np.flatnonzero(each) for each in idle]
        self.route = likelihood.route
        shares = self._uses.variables if moves_shares else []
        shares = [*shares, *rows.prior.names] if rows else shares
        super().__init__(graph, [Switches.name, *population.names, *shares])

    @property
    def owns(self) -> list[str]:
        return [Switches.name, *self._uses.variables]

    def reset(self) -> None:
        self._slice = Slice(np.ones(1))
        rows = self._rows
        self._moves = [RowMove(rows, k) for k in range(len(rows.groups))] if rows else []

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point = point | {name: point[name].copy() for name in self.var_names}
        ignores = point[Switches.name]
        with np.errstate(all="ignore"):
            for turn, a in enumerate(self.rng.permutation(len(self._idle))):
                if self._moves and turn < _MOST_ROWS and len(self._idle[a]):
                    point = self._with_row(point, a, self.rng.choice(self._idle[a]))
                else:
                    point = self._flipped(point, a)
            if self._moves_shares:
                draw = partial(self._slice.draw, rng=self.rng, tune=self.tune)
                self._uses.draw_rate(ignores.sum(axis=0), len(ignores), point, draw, self.rng)
        return point, [{"ignored": ignores.mean()}]

    def _flipped(self, point: Point, a: int) -> Point:
        """The share moves with the switches summed out, and they follow."""
        ignores = point[Switches.name]
        point = self._with_fresh_tastes(point, a)
        gain = self._gain(point, a)(self._population.coefficients(point))
        if self._moves_shares:
            self._uses.draw_share(a, special.expit(-gain), point, self.rng)
        log_odds = special.logit(self._uses.share(a, point)) - gain
        ignores[:, a] = log_odds > self.rng.logistic(size=len(gain))
        return point

    def _with_row(self, point: Point, a: int, k: int) -> Point:
        population, ignores = self._population, point[Switches.name]
        point = self._with_fresh_tastes(point, a)
        beta, gain = population.coefficients(point), self._gain(point, a)
        is_own = np.arange(beta.shape[1]) == k
        moments = population.moments(point, self.rng)
        point, quantile, ignores[:, a], taste = self._moves[k].move(
            point,
            beta,
            moments,
            ignores[:, a] == 1,
            lambda taste: gain(np.where(is_own, taste[:, None], beta)),
            (self._uses.quantile(a, point), self._uses.beta_a(point)),
            self.rng,
            self.tune,
        )
        self._uses.set_quantile(a, quantile, point)
        beta[:, k] = taste
        moments = moments._replace(components=population.mixed(point).components)
        _redraw(beta, k, ignores[:, a], moments, self.rng)
        return population.with_coefficients(point, beta)

    def _gain(self, point: Point, a: int) -> Callable[[np.ndarray], np.ndarray]:
        """Each household's log-likelihood at some tastes, less that if it ignores the attribute."""
        layout, ignores = self._population.layout, point[Switches.name].copy()

        def log_likelihood(beta: np.ndarray) -> np.ndarray:
            return self._likelihood(layout.gather(beta), FINE).value[layout.block, layout.lane]

        ignores[:, a] = 1
        self._likelihood.fix(point | {Switches.name: ignores})
        if_off = log_likelihood(self._population.coefficients(point))
        ignores[:, a] = 0
        self._likelihood.fix(point | {Switches.name: ignores})
        return lambda beta: log_likelihood(beta) - if_off

    def _with_fresh_tastes(self, point: Point, a: int) -> Point:
        beta, moments = (
            self._population.coefficients(point),
            self._population.moments(point, self.rng),
        )
        for k in self._idle[a].tolist():
            _redraw(beta, k, point[Switches.name][:, a], moments, self.rng)
        return self._population.with_coefficients(point, beta)


def _redraw(
    beta: np.ndarray, k: int, is_off: np.ndarray, moments: Moments, rng: np.random.Generator
) -> None:
    """In place: the tastes that are switched off, from their prior given the household's others."""
    precision, noise = moments.precision[:, k, k], rng.standard_normal(len(beta))
    beta[:, k] += is_off * (moments.slope(beta)[:, k] / precision + noise / precision**0.5)
