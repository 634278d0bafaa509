"""Sampling consideration sets where the stages are no plain regressions."""

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.likelihood import Likelihood
from choicezoo.samplers.sets.base import SetStep
from choicezoo.samplers.sets.exchange import Exchange
from choicezoo.samplers.sets.latent import Rejected, SetNames
from choicezoo.support.graphs import Compiled

_SWEEPS = 8  # in a draw, as each moves the parameters only a little
_EXCHANGES = 4  # in a sweep: where sets are sparse, the gradient steps hardly move


class ConsiderationSetHMC(SetStep):
    """Given the latent variables the likelihood is normal, and gradient steps move the parameters.

    It reads the means from the graph, so it follows whatever the model makes of them.

    Parameters
    ----------
    means
        In the graph: the consideration index (N, J), the utilities (N, J), and their scales (J,).
    covers
        The variables of the graph that are not parameters: the sets and the choices.
    mover_for
        Gives the step method for the parameters, under some likelihood.
    population
        In a hierarchical model, the step method for the population given the households.
    """

    name = "consideration_set_hmc"

    def __init__(
        self,
        graph: pm.Model,
        design: Design,
        names: SetNames,
        guide: Step,
        means: list[Tensor],
        covers: set[str],
        mover_for: Callable[[Likelihood], Step],
        population: Step | None,
    ) -> None:
        index, utility, error_sd = graph.replace_rvs_by_values([pt.as_tensor(x) for x in means])
        index = pt.where(design.offered, index, 0.0)
        self._inputs = [each.name for each in graph.value_vars]
        self._means = Compiled(graph.value_vars, [index, utility, error_sd])

        latent = [pt.matrix(x) for x in ("mean of C*", "Σ⁻¹", "U", "is contested")]
        latent.append(pt.vector("copies of C*"))
        center, precision, drawn, contested, copies = latent
        gap = center - index
        of_sets = copies * (gap @ precision * gap).sum(axis=1) / 2
        of_choices = contested * (((drawn - utility) / error_sd) ** 2 / 2 + pt.log(error_sd))
        terms = [-of_sets - of_choices.sum(axis=1)]
        covered = {*covers, names.free_corr}
        likelihood = Likelihood(
            terms, [design.household], covered, latent=latent, why_general="the sets are drawn"
        )
        self._keys = [each.name for each in latent]
        mover = None if names.eta is None else mover_for(likelihood)  # else the guide moves all
        self._population = population
        self._exchange = None
        if mover and not design.has_outside:
            self._exchange = Exchange(graph, design, index, utility.sum() + error_sd.sum(), covers)
        super().__init__(graph, design, names, guide, mover, _SWEEPS)

    def reset(self) -> None:
        super().reset()
        if self._population:
            self._population.start_chain(self.rng)

    def _draw_latent(self, point: Point) -> np.ndarray:
        means = self._means(*(point[name] for name in self._inputs))
        index, utility, error_sd = (np.array(each, float, order="C") for each in means)
        self._latent.draw(index, utility, error_sd, self._collapse, self.rng)
        return index

    def _sweep(self, point: Point) -> tuple[Point, bool]:
        index = self._draw_latent(point)
        if self._mover is None:
            return point, False
        if rejected := self._latent.draw_rejected(index, self.rng):
            point = self._move(self._mover, point, index, rejected)
        if self._exchange:
            for _ in range(_EXCHANGES):
                point = self._exchange.move(point, self._latent, self.rng)
                if self._population:
                    self._population.tune = self.tune
                    point = self._population.step(point)[0]
                self._draw_latent(point)
        return point, rejected is None

    def _move(self, mover: Step, point: Point, index: np.ndarray, rejected: Rejected) -> Point:
        copies = 1.0 + rejected.counts
        contested = self._latent.contested()
        center = index + rejected.errors / copies[:, None]
        drawn = np.where(contested, self._latent.utility, 0)
        latent = (center, self._latent.precision, drawn, 1.0 * contested, copies)
        moved = mover.step(point | dict(zip(self._keys, latent, strict=True)))[0]
        return {name: moved[name] for name in point}
