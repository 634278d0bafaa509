"""Exact draws of households' screening cutoffs and rules, with their populations."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from choicezoo.data.design import Design
from choicezoo.data.screens import Cutoff
from choicezoo.ops.base import Tensor
from choicezoo.ops.probit.plain import NODES
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.conditional import prior_parameters
from choicezoo.samplers.cutoffs import kernels
from choicezoo.samplers.slice import Slice
from choicezoo.support.graphs import Compiled, depends_on

# The graph's free variables, of households and then of the population. Each is optional.
LEVEL = "cutoff_level"
VALUE = "cutoff_value"
RULE = "conjunctive_household"
WEIGHT = "cutoff_weight"
SHARE = "conjunctive_share"
NORMAL = ("cutoff_mean", "cutoff_sd", "cutoff_variance")


class CutoffGibbs(Step):
    """With the utility errors integrated out, a likelihood is piecewise constant in a cutoff.

    So each cutoff in turn can be integrated out while its population moves, and then be drawn
    exactly. The rule of a mixed model is treated likewise. Cutoffs of the rule that a household
    does not use follow their population.

    Parameters
    ----------
    utility
        The part of the graph that holds the mean utilities. A compensatory cutoff screens on it.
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
        cutoffs: Sequence[Cutoff],
        utility: Tensor,
        population: bool = True,
    ) -> None:
        self._design = design
        self._cutoffs = cutoffs
        self._population = population
        self._screened = design.available & ~design.is_outside
        self._cells = np.bincount(design.household) * len(design.alternatives)
        self._pieces: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        if "screen" in design.terms:
            self._values = np.moveaxis(design.terms["screen"], 2, 0).copy()
        self._inputs = [variable.name for variable in graph.value_vars]
        choice = graph.rvs_to_values[graph["choice"]].astype("int64")
        self._read = Compiled(graph.value_vars, [*graph.replace_rvs_by_values([utility]), choice])

        free = {rv.name for rv in graph.free_RVs}
        if WEIGHT in free:
            self._alpha = prior_parameters(graph[WEIGHT])[0]
        self._normal = _Population(graph, NORMAL[:2]) if VALUE in free else None
        self._mixture = _Population(graph, [SHARE]) if RULE in free else None
        names = [LEVEL, VALUE, RULE, *([WEIGHT, SHARE, *NORMAL] if population else [])]
        super().__init__(graph, [name for name in names if name in free])

    def reset(self) -> None:
        self._slices: dict[str, Slice] = {}

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point = point | {name: point[name].copy() for name in self.var_names}
        self._load(point)
        for m in range(len(self._cutoffs)):
            self._draw_cutoff(m, point)
        if self._mixture:
            self._draw_rules(self._mixture, point)
        sets = self._sets(self._by_cell(self._is_conjunctive(point)))
        ones = np.ones(sets.shape[1])
        is_empty = (sizes := sets @ ones) == 0
        sizes = np.where(is_empty, self._design.available @ ones, sizes)
        return point, [{"mean_set_size": sizes.mean(), "nothing_passed": is_empty.mean()}]

    def _load(self, point: Point) -> None:
        design = self._design
        utility, choice = self._read(*(point[name] for name in self._inputs))
        if "screen" not in design.terms:
            self._values = utility[None]
            self._pieces = {}
        J = len(design.alternatives)
        data = (utility.copy(), choice.copy(), design.available, design.household)
        self._choices = kernels.Choices(*data, np.empty((J, NODES)), np.empty((7, J)))
        self._passes = np.array([self._test(m, point) for m in range(len(self._cutoffs))])

    def _column(self, m: int) -> int:
        """Cutoff m's place among those on a grid, or among those that are continuous."""
        return sum(bool(each.grid) == bool(self._cutoffs[m].grid) for each in self._cutoffs[:m])

    def _test(self, m: int, point: Point) -> np.ndarray:
        """(N, J): what passes cutoff m."""
        cutoff = self._cutoffs[m]
        own = point[LEVEL if cutoff.grid else VALUE][:, self._column(m)]
        own = cutoff.sign * (np.array(cutoff.grid)[own] if cutoff.grid else own)
        return self._values[m] >= self._by_cell(own)

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        """(H,) to (N, J). Broadcasting along so short an axis would be several times slower."""
        return np.repeat(values, self._cells).reshape(self._screened.shape)

    def _is_conjunctive(self, point: Point) -> np.ndarray:
        """(H,). A compensatory rule is the conjunction of its one cutoff."""
        if self._mixture:
            return point[RULE] == 1
        return np.full(len(self._design.households), self._cutoffs[0].rule != "disjunctive")

    def _pass_rule(self, disjunctive: bool, without: int = -1) -> np.ndarray:
        """(N, J): what passes one rule, leaving one cutoff out."""
        own = [(each.rule == "disjunctive") == disjunctive for each in self._cutoffs]
        passes = self._passes[np.array(own) & (np.arange(len(own)) != without)]
        return passes.any(axis=0) if disjunctive else passes.all(axis=0)

    def _sets(self, conjunctive: Any) -> np.ndarray:
        passes = conjunctive & self._pass_rule(False) | ~conjunctive & self._pass_rule(True)
        return self._design.available & (passes | ~self._screened)

    def _draw_cutoff(self, m: int, point: Point) -> None:
        cutoff = self._cutoffs[m]
        design = self._design
        if m not in self._pieces:
            self._pieces[m] = _pieces(cutoff, self._values[m], self._screened, design)
        edges, leaves = self._pieces[m]
        H, P = len(design.households), edges.shape[1] - 1

        disjunctive = cutoff.rule == "disjunctive"
        others = self._pass_rule(disjunctive, without=m)
        is_idle = self._by_cell(self._is_conjunctive(point) == disjunctive)
        decides = self._screened & (others != disjunctive) & ~is_idle
        stays = design.available & (others | ~self._screened) & ~decides
        leaves = leaves * decides + leaves.dtype.type(P) * (stays | is_idle)
        likelihood = kernels.likelihood_by_piece(self._choices, leaves, H, P, design.has_outside)
        if cutoff.grid:
            self._draw_on_grid(m, likelihood, point)
        elif self._normal:
            self._draw_continuous(m, self._normal, likelihood, edges, point)
        self._passes[m] = self._test(m, point)

    def _draw_on_grid(self, m: int, likelihood: np.ndarray, point: Point) -> None:
        first = sum(len(each.grid) for each in self._cutoffs[:m])
        own = slice(first, first + likelihood.shape[1])
        log_weights = point[f"{WEIGHT}_log__"]
        shares = np.exp(log_weights[own])
        if self._population:
            shares = kernels.draw_shares(likelihood, shares, self._alpha[own].copy(), self.rng)
            total = max(self.rng.standard_gamma(self._alpha[own].sum()), 1e-50)
            log_weights[own] = np.log(shares * total)  # the total is independent of all else
        point[LEVEL][:, self._column(m)] = kernels.pick(likelihood * shares, self.rng)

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
            spread = self._values[m][self._screened].std() or 1.0
            x = self._slice(cutoff.label, lambda x: evaluate(x)[0], x, [spread / 2, 0.3])
        else:
            point = point | {name: point[name].copy() for name in normal.names}
        _, mean, sd, weights = evaluate(x)
        piece = kernels.pick(weights, self.rng)
        low, high = (edges[np.arange(len(piece)), piece + k] for k in (0, 1))
        drawn = mean + sd * kernels.draw_within((low - mean) / sd, (high - mean) / sd, self.rng)
        point[VALUE][:, c] = cutoff.sign * drawn.clip(np.nextafter(low, np.inf), high)

    def _draw_rules(self, mixture: "_Population", point: Point) -> None:
        (name,) = mixture.names
        H = len(self._design.households)
        rules = (np.False_, np.True_)
        logs = np.column_stack(
            [kernels.log_likelihood(self._choices, self._sets(rule), H) for rule in rules]
        )
        likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))

        def logp(x: np.ndarray) -> float:
            log_prior, share = mixture({name: x.reshape(())})
            return log_prior + np.log(likelihood @ [1 - share, share]).sum()

        if self._population:
            point[name] = self._slice(SHARE, logp, point[name].reshape(1), [0.5]).reshape(())
        share = mixture(point)[1]
        point[RULE][:] = kernels.pick(likelihood * [1 - share, share], self.rng)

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
        self.names = [each.name for each in inputs]
        self._function = Compiled(inputs, [pt.sum(graph.logp(rvs)), *variables])

    def __call__(self, point: Point) -> Any:
        return self._function(*(point[name] for name in self.names))


def _pieces(
    cutoff: Cutoff, values: np.ndarray, screened: np.ndarray, design: Design
) -> tuple[np.ndarray, np.ndarray]:
    """The edges (H, P + 1) of a cutoff's pieces, and the first piece (N, J) that each value fails.

    A grid has a piece per point, and no use for edges. A continuous cutoff's are the distinct
    values that the household saw, between −inf and as many +inf as fill the row.
    """
    H = len(design.households)
    (N, J) = values.shape
    if cutoff.grid:
        grid = cutoff.sign * np.array(cutoff.grid)
        return np.zeros((H, len(grid) + 1)), np.searchsorted(grid, values, "right").astype(np.int32)
    turn = np.arange(N) - np.searchsorted(design.household, design.household)
    seen = np.full((H, turn.max() + 1, J), np.inf)
    seen[design.household, turn] = np.where(screened, values, np.inf)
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
