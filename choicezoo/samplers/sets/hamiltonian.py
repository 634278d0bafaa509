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
from choicezoo.samplers.sets.latent import SetNames
from choicezoo.support.graphs import Compiled

_SWEEPS = 8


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
        likelihood = Likelihood(
            terms, [design.household], {*covers, names.free_corr}, latent=latent
        )
        self._keys = [each.name for each in latent]
        mover = None if names.eta is None else mover_for(likelihood)  # else the guide moves all
        super().__init__(graph, design, names, guide, mover, _SWEEPS)

    def _draw_latent(self, point: Point) -> np.ndarray:
        means = self._means(*(point[name] for name in self._inputs))
        index, utility, error_sd = (np.array(each, float, order="C") for each in means)
        self._latent.draw(index, utility, error_sd, self._collapse, self.rng)
        return index

    def _sweep(self, point: Point) -> tuple[Point, bool]:
        index = self._draw_latent(point)
        if self._mover is None:
            return point, False
        if (rejected := self._latent.draw_rejected(index, self.rng)) is None:
            return point, True
        copies = 1.0 + rejected.counts
        contested = self._latent.contested()
        center = index + rejected.errors / copies[:, None]
        drawn = np.where(contested, self._latent.utility, 0)
        latent = (center, self._latent.precision, drawn, 1.0 * contested, copies)
        moved = self._mover.step(point | dict(zip(self._keys, latent, strict=True)))[0]
        return {name: moved[name] for name in point}, False
