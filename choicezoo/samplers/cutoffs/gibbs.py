"""Exact draws of households' screening cutoffs and rules, with their populations."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.data.screens import Cutoff
from choicezoo.ops.base import Tensor
from choicezoo.parameters.cutoffs import CutoffNames
from choicezoo.rules.screening import Screening
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.conditional import fixed_parameters
from choicezoo.samplers.cutoffs import kernels
from choicezoo.samplers.slice import Slice
from choicezoo.support import runs
from choicezoo.support.graphs import Compiled, depends_on


class CutoffGibbs(Step):
    """With the utility errors integrated out, a likelihood is piecewise constant in a cutoff.

    So each cutoff in turn can be integrated out while its population moves, and then be drawn
    exactly. The rule of a mixed model is treated likewise. Cutoffs of the rule that a household
    does not use follow their population.

    Parameters
    ----------
    screening
        Who passes. The step finds what a cutoff decides by asking it.
    utility, choice
        In the graph: the mean utilities, and the columns chosen.
    population
        Whether to move the populations, and not the households alone.
    """

    name = "cutoff_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "mean_set_size": (np.float64, []),
        "nothing_passed": (np.float64, []),  # the share of occasions that fell back on the full set
    }

    def __init__(
        self,
        graph: pm.Model,
        design: Design,
        screening: Screening,
        names: CutoffNames,
        utility: Tensor,
        choice: Tensor,
        population: bool = True,
    ) -> None:
        self._design = design
        self._screening = screening
        self._cutoffs = screening.cutoffs
        self._names = names
        self._population = population
        self._cells = np.diff(design.edges) * len(design.alternatives)
        self._nothing = np.zeros(design.available.shape, bool)
        self._offered = design.offered
        self._always = screening.kept(self._nothing, design)
        self._possible = screening.kept(~self._nothing, design)
        self._fallback = screening.members(self._nothing, design)
        self._pieces: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        attributes = screening.attributes(design, utility)
        self._fixed = attributes if isinstance(attributes, np.ndarray) else None
        self._inputs = [variable.name for variable in graph.value_vars]
        outputs = [*graph.replace_rvs_by_values([utility]), graph.rvs_to_values[choice]]
        self._read = Compiled(graph.value_vars, [outputs[0], outputs[1].astype("int64")])

        free = {rv.name: graph.rvs_to_values[rv].name for rv in graph.free_RVs}
        self._normal = _Population(graph, [names.mean, names.sd]) if names.value in free else None
        self._mixture = _Population(graph, [names.share]) if names.rule in free else None
        self._log_weights = free.get(names.weight, "")
        prior = fixed_parameters(graph, names.weight, pm.Gamma) if self._log_weights else None
        self._alpha = prior[0] if prior and population else None
        moved = [names.level, names.value, names.rule]
        moved += [] if self._alpha is None else [names.weight]
        for each in filter(None, (self._mixture, self._normal) if population else ()):
            moved += each.variables
        super().__init__(graph, [name for name in moved if name in free])

    def reset(self) -> None:
        self._slices: dict[str, Slice] = {}

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point = point | {name: point[name].copy() for name in self.var_names}
        self._load(point)
        for m in range(len(self._cutoffs)):
            self._draw_cutoff(m, point)
        if self._mixture:
            self._draw_rules(self._mixture, point)
        sets = self._kept(self._passes, self._is_first(point))
        ones = np.ones(sets.shape[1])
        is_empty = (sizes := sets @ ones) == 0
        sizes = np.where(is_empty, self._design.available @ ones, sizes)
        return point, [{"mean_set_size": sizes.mean(), "nothing_passed": is_empty.mean()}]

    def _load(self, point: Point) -> None:
        design = self._design
        utility, choice = self._read(*(point[name] for name in self._inputs))
        if self._fixed is None:  # the cutoffs are compared with utilities, which have moved
            self._values = self._screening.attributes(design, utility)
            self._pieces = {}
        else:
            self._values = self._fixed
        J = len(design.alternatives)
        data = (utility.copy(), choice.copy(), self._fallback, design.household)
        self._choices = kernels.Choices(self._screening.choice.errors(), *data, np.empty((7, J)))
        self._passes = [self._test(m, point) for m in range(len(self._cutoffs))]

    def _column(self, m: int) -> int:
        """Cutoff m's place among those on a grid, or among those that are continuous."""
        return sum(bool(each.grid) == bool(self._cutoffs[m].grid) for each in self._cutoffs[:m])

    def _test(self, m: int, point: Point) -> np.ndarray:
        """(N, J): what passes cutoff m."""
        cutoff = self._cutoffs[m]
        own = point[self._names.level if cutoff.grid else self._names.value][:, self._column(m)]
        own = cutoff.sign * (np.array(cutoff.grid)[own] if cutoff.grid else own)
        return self._screening.passes(self._values[m], self._by_cell(own))

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        """(H,) to (N, J). Broadcasting along so short an axis would be several times slower."""
        return np.repeat(values, self._cells).reshape(self._offered.shape)

    def _is_first(self, point: Point) -> np.ndarray | None:
        """(N, J): whether the household follows the first rule, if there are two."""
        return self._by_cell(point[self._names.rule] == 1) if self._mixture else None

    def _kept(self, passes: Sequence[np.ndarray], is_first: Any) -> np.ndarray:
        """``Screening.kept``, from what it keeps at best and at worst, which is faster."""
        return self._screening.passed(passes, is_first) & self._possible | self._always

    def _draw_cutoff(self, m: int, point: Point) -> None:
        cutoff = self._cutoffs[m]
        design = self._design
        if m not in self._pieces:
            self._pieces[m] = _pieces(self._screening, cutoff, self._values[m], design)
        edges, leaves = self._pieces[m]
        H, P = len(design.households), edges.shape[1] - 1

        is_first = self._is_first(point)
        if_failed, if_passed = (
            self._kept([*self._passes[:m], own, *self._passes[m + 1 :]], is_first)
            for own in (self._nothing, ~self._nothing)
        )
        leaves = leaves * (if_passed & ~if_failed) + leaves.dtype.type(P) * if_failed
        likelihood = kernels.likelihood_by_piece(self._choices, leaves, H, P, design.has_outside)
        if cutoff.grid:
            self._draw_on_grid(m, likelihood, point)
        elif self._normal:
            self._draw_continuous(m, self._normal, likelihood, edges, point)
        self._passes[m] = self._test(m, point)

    def _draw_on_grid(self, m: int, likelihood: np.ndarray, point: Point) -> None:
        first = sum(len(each.grid) for each in self._cutoffs[:m])
        own = slice(first, first + likelihood.shape[1])
        log_weights = point[self._log_weights]
        shares = np.exp(log_weights[own])
        if self._alpha is not None:
            shares = kernels.draw_shares(likelihood, shares, self._alpha[own].copy(), self.rng)
            total = max(self.rng.standard_gamma(self._alpha[own].sum()), 1e-50)
            log_weights[own] = np.log(shares * total)  # the total is independent of all else
        point[self._names.level][:, self._column(m)] = kernels.pick(likelihood * shares, self.rng)

    def _draw_continuous(
        self, m: int, normal: "_Population", likelihood: np.ndarray, edges: np.ndarray, point: Point
    ) -> None:
        cutoff = self._cutoffs[m]
        c = self._column(m)

        def evaluate(x: np.ndarray) -> tuple[float, float, float, np.ndarray]:
            for name, value in zip(normal.names, x, strict=True):
                point[name][c] = value
            log_prior, means, sds = normal(point)
            mean = cutoff.sign * means[c]
            sd = sds[c]
            weights, log_likelihood = kernels.normal_weights(likelihood, edges, mean, sd)
            return log_prior + log_likelihood, mean, sd, weights

        x = np.array([point[name][c] for name in normal.names])
        if self._population:
            spread = self._values[m][self._offered].std() or 1.0
            x = self._slice(cutoff.label, lambda x: evaluate(x)[0], x, [spread / 2, 0.3])
        else:
            point = point | {name: point[name].copy() for name in normal.names}
        _, mean, sd, weights = evaluate(x)
        piece = kernels.pick(weights, self.rng)
        low, high = (edges[np.arange(len(piece)), piece + k] for k in (0, 1))
        drawn = mean + sd * kernels.draw_within((low - mean) / sd, (high - mean) / sd, self.rng)
        point[self._names.value][:, c] = cutoff.sign * drawn.clip(np.nextafter(low, np.inf), high)

    def _draw_rules(self, mixture: "_Population", point: Point) -> None:
        (name,) = mixture.names
        H = len(self._design.households)
        rules = (np.False_, np.True_)
        logs = np.column_stack(
            [kernels.log_likelihood(self._choices, self._kept(self._passes, x), H) for x in rules]
        )
        likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))

        def logp(x: np.ndarray) -> float:
            log_prior, share = mixture({name: x.reshape(())})
            return log_prior + np.log(likelihood @ [1 - share, share]).sum()

        if self._population:
            point[name] = self._slice(
                self._names.share, logp, point[name].reshape(1), [0.5]
            ).reshape(())
        share = mixture(point)[1]
        point[self._names.rule][:] = kernels.pick(likelihood * [1 - share, share], self.rng)

    def _slice(self, key: str, logp: Any, x: np.ndarray, scale: list[float]) -> np.ndarray:
        sampler = self._slices.setdefault(key, Slice(np.array(scale)))
        with np.errstate(all="ignore"):
            return sampler.draw(logp, x, self.rng, self.tune)


class _Population:
    """Called on a point, gives the log prior of some of a graph's variables, and their values."""

    def __init__(self, graph: pm.Model, names: Sequence[str]) -> None:
        variables = graph.replace_rvs_by_values([graph[name] for name in names])
        rvs = [
            rv
            for variable in variables
            for rv in graph.free_RVs
            if depends_on(variable, [graph.rvs_to_values[rv]])
        ]
        inputs = [graph.rvs_to_values[rv] for rv in rvs]
        self.variables = [rv.name for rv in rvs]
        self.names = [each.name for each in inputs]  # in a point
        self._function = Compiled(inputs, [pt.sum(graph.logp(rvs)), *variables])

    def __call__(self, point: Point) -> Any:
        return self._function(*(point[name] for name in self.names))


def _pieces(
    screening: Screening, cutoff: Cutoff, values: np.ndarray, design: Design
) -> tuple[np.ndarray, np.ndarray]:
    """The edges (H, P + 1) of a cutoff's pieces, and the first piece (N, J) that each value fails.

    A grid has a piece per point, and no use for edges. A continuous cutoff's are the distinct
    values that the household saw, between −inf and as many +inf as fill the row.
    """
    H = len(design.households)
    J = values.shape[1]
    if cutoff.grid:
        grid = cutoff.sign * np.array(cutoff.grid)
        passed = screening.passes(values, grid[:, None, None])
        return np.zeros((H, len(grid) + 1)), passed.sum(axis=0, dtype=np.int32)
    turn = runs.turns(design.household)
    seen = np.full((H, turn.max() + 1, J), np.inf)
    seen[design.household, turn] = np.where(design.offered, values, np.inf)
    order = seen.reshape(H, -1).argsort(axis=1)
    rising = np.take_along_axis(seen.reshape(H, -1), order, axis=1)
    rows = np.arange(H)[:, None]
    rank = np.ones(rising.shape, np.int64)
    rank[:, 1:] += np.cumsum(rising[:, 1:] > rising[:, :-1], axis=1)
    edges = np.full((H, rank.max() + 2), np.inf)
    edges[:, 0] = -np.inf
    edges[rows, rank] = rising
    leaves = np.empty(rank.shape, np.int32)
    leaves[rows, order] = rank
    return edges, leaves.reshape(seen.shape)[design.household, turn]
