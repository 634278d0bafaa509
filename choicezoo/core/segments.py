"""Latent segments, for any model: Kamakura and Russell (1989).

A household is in segment s with probability ψ_s, and stays there. So the likelihood is

    Π_h Σ_s ψ_s Π_t P_s(d_ht),

which is equation 4 of Bronnenberg and Vanhonacker (1996).
"""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt

from choicezoo.core import routes
from choicezoo.core.equations import Equations
from choicezoo.core.graph import Built
from choicezoo.data.design import Design
from choicezoo.parameters.base import Parameter
from choicezoo.parameters.segments import SHARE, BySegment, SegmentShares
from choicezoo.parameters.stage import Theta
from choicezoo.rules.base import Rule
from choicezoo.rules.mixture import Mixture, Sequences, mix
from choicezoo.samplers.base import FAST
from choicezoo.samplers.blocks import Blocks
from choicezoo.samplers.density import Density
from choicezoo.samplers.households.layout import Layout
from choicezoo.samplers.pooled.labels import Labels
from choicezoo.samplers.pooled.segment_entries import SegmentEntries
from choicezoo.samplers.pooled.steering import MixtureOfBlocks, Steering
from choicezoo.support.graphs import evaluate


class Segmented(Equations):
    """Some equations in each of ``count`` segments, which have the ``shared`` terms in common."""

    def __init__(
        self, within: Equations, count: int, shared: Mapping[str, Collection[str]]
    ) -> None:
        self.within = within
        self.errors_within_sets = within.errors_within_sets
        self.has_own_stage_names = within.has_own_stage_names
        self.no_full_consideration = within.no_full_consideration
        if type(within).considering_all is not Equations.considering_all:
            self.no_full_consideration = (
                "with segments, all of a segment's households have the same tastes, so its sets "
                "also stand for how they differ. Fit it without `segments`."
            )
        self.no_surplus = within.no_surplus
        self.takes_further_answers = within.takes_further_answers
        self.count = count
        self._shared = shared

    def parameters(self, terms: Mapping[str, Any], design: Design, base: Any) -> list[Parameter]:
        return self.split(self.within.parameters(terms, design, base), design)

    def split(self, stated: Sequence[Parameter], design: Design) -> list[Parameter]:
        """The parameters of one segment, in each."""
        if self.count > len(design.households):
            raise ValueError(
                f"segments={self.count} is more than the {len(design.households)} households in "
                "the data. Ask for fewer."
            )
        common = [each for each in stated if each.is_common]
        own = [each for each in stated if not each.is_common]
        split = [BySegment(each, self.count, self._shared.get(each.name, ())) for each in own]
        if not any(each.varies.any() for each in split):
            raise ValueError(
                "`shared` names every term, so the segments could not differ. Leave out those "
                "that should, or pass segments=1."
            )
        self._split = [each.name for each in split]
        return [*split, *common, SegmentShares(self.count)]

    def warn_of_terms(self, terms: Mapping[str, Any], design: Design) -> None:
        self.within.warn_of_terms(terms, design)

    def rule(self, design: Design, theta: Theta) -> Mixture:
        return mix(partial(self._rules, theta), theta[SHARE], design)

    def observed(self, design: Design, theta: Theta) -> Sequences:
        return Sequences(partial(self._rules, theta), theta[SHARE], design)

    def in_segment(self, theta: Theta, s: int) -> Theta:
        return theta.updated({name: theta[name][s] for name in self._split})

    def _rules(self, theta: Theta, design: Design) -> Sequence[Rule]:
        return [self.within.rule(design, self.in_segment(theta, s)) for s in range(self.count)]


def with_drawn_segments(theta: Theta, design: Design, rng: np.random.Generator) -> Theta:
    """For a simulation: each household is in one segment, if there are any, on all occasions."""
    if SHARE not in theta:
        return theta
    return theta.updated({SHARE: rng.multinomial(1, theta[SHARE], len(design.households))})


def labels_of(built: Built) -> Labels | None:
    """What keeps segments from swapping places, if there are any."""
    if not isinstance(built.observed, Sequences):
        return None
    return Labels(built.graph, _entries_of(built), built.observed.membership())


def _entries_of(built: Built) -> SegmentEntries:
    split = [each for each in built.parameters.values() if isinstance(each, BySegment)]
    return SegmentEntries.of(built.graph, {each.free_name: each.places for each in split}, SHARE)


def steering_of(built: Built) -> tuple[Steering | None, str]:
    """What leads the long paths of a model with segments, and its route in words."""
    graph, design, theta, equations = built.graph, built.design, built.theta, built.equations
    if not isinstance(equations, Segmented):
        return None, ""
    route = routes.fast_route(built, equations.within, equations.in_segment(theta, 0))
    if isinstance(route, str):
        return None, f"general, as {route}"
    layout = Layout(np.diff(design.edges), route.linear.size)
    blocks = Blocks(route.linear, design.household, layout)
    blocks.observe(np.array(evaluate(route.members)), design.choice)
    names = [*(each.name for each in route.stages), *route.others]
    segments = [equations.in_segment(theta, s) for s in range(equations.count)]
    beta = pt.stack([pt.concatenate([pt.flatten(x[name]) for name in names]) for x in segments])
    decays = pt.as_tensor([theta[name] for name in design.decays], dtype="float64")
    likelihood = MixtureOfBlocks(blocks, layout)(beta, pt.log(theta[SHARE]), decays)
    (likelihood,) = graph.replace_rvs_by_values([likelihood])
    density = Density(graph, likelihood + graph.logp([*graph.free_RVs, *graph.potentials]))
    return Steering(density, density.entries_of(graph, design.decays)), FAST
