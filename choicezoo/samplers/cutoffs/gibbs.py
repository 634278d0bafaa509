"""Exact draws of households' screening cutoffs and rules, with their populations."""

from collections.abc import Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from scipy import special

from choicezoo.data.design import Design
from choicezoo.data.screens import Cutoff
from choicezoo.ops import pieces
from choicezoo.ops.base import Tensor
from choicezoo.ops.precision import FINE
from choicezoo.parameters.cutoffs import CutoffNames
from choicezoo.rules.screening import Screening
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.conditional import fixed_parameters
from choicezoo.samplers.cutoffs import kernels
from choicezoo.samplers.cutoffs.jumps import PartWorthJumps, PartWorths
from choicezoo.samplers.cutoffs.populations import CutoffPrior, Uses
from choicezoo.samplers.cutoffs.sliding import CutoffWithUtilities, overrelax
from choicezoo.samplers.cutoffs.umbrella import Umbrella
from choicezoo.samplers.households.population import Population
from choicezoo.samplers.slice import Slice
from choicezoo.support.graphs import Compiled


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
    umbrella
        Any bias on how many households follow the first rule.
    part_worths
        Those in which utility is linear, and their population, if they move with the cutoffs.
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
        umbrella: Umbrella | None = None,
        part_worths: tuple[PartWorths, Population] | None = None,
    ) -> None:
        self._design = design
        self._screening = screening
        self._cutoffs = screening.cutoffs
        self._names = names
        self._population = population
        self._umbrella = umbrella
        self._uses = Uses(graph, names.uses, [each.label for each in self._cutoffs])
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
        self._normal = CutoffPrior(graph, [names.mean, names.sd]) if names.value in free else None
        self._mixture = CutoffPrior(graph, [names.share]) if names.rule in free else None
        self._log_weights = free.get(names.weight, "")
        prior = fixed_parameters(graph, names.weight, pm.Gamma) if self._log_weights else None
        self._alpha = prior[0] if prior and population else None
        moved = [names.level, names.value, names.used, names.rule]
        moved += self._uses.variables if population else []
        moved += [] if self._alpha is None else [names.weight]
        for each in filter(None, (self._mixture, self._normal) if population else ()):
            moved += each.variables
        self._jumps: dict[int, PartWorthJumps] = {}
        self._sliding: CutoffWithUtilities | None = None
        if part_worths:
            linear, self._households = part_worths
            for m, cutoff in enumerate(self._cutoffs):
                if cutoff.grid:
                    self._jumps[m] = PartWorthJumps(linear, len(cutoff.grid))
            if self._fixed is None and design.has_outside:
                self._sliding = CutoffWithUtilities(linear, self._offered)
            moved += self._households.names if self._jumps or self._sliding else []
        super().__init__(graph, [name for name in moved if name in free])

    def reset(self) -> None:
        self._slices: dict[str, Slice] = {}
        for each in self._jumps.values():
            each.forget()

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        point = point | {name: point[name].copy() for name in self.var_names}
        self._load(point)
        for m in range(len(self._cutoffs)):
            self._draw_cutoff(m, point)
        if self._population and self._uses.optional:
            users = np.array(
                [np.count_nonzero(self._is_used(m, point)) for m in self._uses.optional]
            )
            draw = partial(self._slice, self._names.uses.rate, scale=[1.0])
            self._uses.draw_rate(users, len(self._cells), point, draw, self.rng)
        if self._mixture:
            self._draw_rules(self._mixture, point)
        sets = self._kept(self._passes, self._is_first(point))
        if self._sliding and self._normal:
            _, (mean,), (sd,) = self._normal(point)
            own = point[self._names.value][:, 0], point[self._households.names[0]]
            members = self._choices.members(sets)
            self._sliding.move(self._choices, members, *own, (self._moments, mean, sd), self.rng)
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
        data = (utility.copy(), choice.copy(), self._fallback, design.household)
        self._choices = pieces.Choices(self._screening.choice.family, *data)
        self._passes = [self._test(m, point) for m in range(len(self._cutoffs))]
        if self._jumps or self._sliding:
            self._moments = self._households.moments(point, self.rng)

    def _column(self, m: int) -> int:
        """Cutoff m's number among those on a grid, or among those that are continuous."""
        return sum(bool(each.grid) == bool(self._cutoffs[m].grid) for each in self._cutoffs[:m])

    def _is_used(self, m: int, point: Point) -> np.ndarray:
        """(H,): whether the household has an optional cutoff at all."""
        name = self._names.level if self._cutoffs[m].grid else self._names.used
        return point[name][:, self._column(m)] > 0

    def _test(self, m: int, point: Point) -> np.ndarray:
        """(N, J): what passes cutoff m."""
        cutoff = self._cutoffs[m]
        if cutoff.grid:
            level = point[self._names.level][:, self._column(m)]
            return self._by_cell(level.astype(np.int32)) < self._pieces_of(m)[1]
        own = cutoff.sign * point[self._names.value][:, self._column(m)]
        if m in self._uses.optional:
            own = np.where(self._is_used(m, point), own, -np.inf)
        return self._screening.passes(self._values[m], self._by_cell(own))

    def _pieces_of(self, m: int) -> tuple[np.ndarray, np.ndarray]:
        if m not in self._pieces:
            cutoff = self._cutoffs[m]
            self._pieces[m] = _pieces(self._screening, cutoff, self._values[m], self._design)
        return self._pieces[m]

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
        cutoff, choices = self._cutoffs[m], self._choices
        if jumps := self._jumps.get(m):
            level = point[self._names.level][:, self._column(m)]  # a view, which the draw changes
            beta = point[self._households.names[0]]
            leaves = self._leaves(m, point)
            likelihood = jumps.likelihood(choices, leaves, level, beta, self._moments, self.tune)
        else:
            likelihood, edges = self._by_piece(m, point)
        if cutoff.grid and m in self._uses.optional:
            self._draw_optional(m, likelihood, point)
        elif cutoff.grid:
            self._draw_on_grid(m, likelihood, point)
        elif self._normal:
            self._draw_continuous(m, self._normal, likelihood, edges, point)
        if jumps:
            jumps.move(level, beta, choices.utility)
        self._passes[m] = self._test(m, point)

    def _leaves(self, m: int, point: Point) -> np.ndarray:
        """(N, J): the first piece of cutoff m on which each is out of the set, given the others."""
        edges, fails = self._pieces_of(m)
        is_first = self._is_first(point)
        if_failed, if_passed = (
            self._kept([*self._passes[:m], own, *self._passes[m + 1 :]], is_first)
            for own in (self._nothing, ~self._nothing)
        )
        never = fails.dtype.type(edges.shape[1] - 1)
        return fails * (if_passed & ~if_failed) + never * if_failed

    def _by_piece(self, m: int, point: Point) -> tuple[np.ndarray, np.ndarray]:
        """The likelihood (H, P) on cutoff m's pieces, and their edges (H, P + 1)."""
        edges, leaves = self._pieces_of(m)[0], self._leaves(m, point)
        found = pieces.by_piece(self._choices, leaves, edges[:, 1:].shape, FINE, is_whole=False)
        return found.likelihood, edges

    def _grid(self, m: int) -> slice:
        """Cutoff m's points, among those of all grids."""
        first = sum(len(each.grid) for each in self._cutoffs[:m])
        return slice(first, first + len(self._cutoffs[m].grid))

    def _draw_on_grid(self, m: int, likelihood: np.ndarray, point: Point) -> None:
        own = self._grid(m)
        log_weights = point[self._log_weights][own]
        shares = np.exp(log_weights)
        if self._alpha is not None:
            shares = kernels.draw_shares(likelihood, shares, self._alpha[own].copy(), self.rng)
            log_weights[:] = self._as_weights(shares, self._alpha[own])
        point[self._names.level][:, self._column(m)] = kernels.pick(likelihood * shares, self.rng)

    def _as_weights(self, shares: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """Their logarithms. The weights' total is independent of all else."""
        return np.log(shares * max(self.rng.standard_gamma(alpha.sum()), 1e-50))

    def _draw_optional(self, m: int, likelihood: np.ndarray, point: Point) -> None:
        """A grid whose first point has the share 1 − u. The other weights divide the rest."""
        log_weights = point[self._log_weights][self._grid(m)]
        strict = np.exp(log_weights[1:] - log_weights[1:].max())
        strict /= strict.sum()
        if self._population:
            if_used = likelihood[:, 1:] @ strict
            self._uses.draw_share(m, if_used / (if_used + likelihood[:, 0]), point, self.rng)
        use = self._uses.share(m, point)
        level = kernels.pick(likelihood * np.append(1 - use, use * strict), self.rng)
        point[self._names.level][:, self._column(m)] = level
        if self._alpha is not None:
            alpha = self._alpha[self._grid(m)]
            counts = np.bincount(level, minlength=len(alpha))
            strict = self.rng.dirichlet(alpha[1:] + counts[1:])
            log_weights[0] = np.log(self.rng.standard_gamma(alpha[0]))  # which nothing uses
            log_weights[1:] = self._as_weights(strict, alpha[1:])

    def _draw_continuous(
        self, m: int, normal: CutoffPrior, likelihood: np.ndarray, edges: np.ndarray, point: Point
    ) -> None:
        cutoff = self._cutoffs[m]
        c = self._column(m)

        # A household without this cutoff fares as on the first piece, wherever the normal lies.
        use = self._uses.share(m, point)
        mixed = use * likelihood + (1 - use) * likelihood[:, :1]

        def moments(point: Point) -> tuple[float, float, float]:
            log_prior, means, sds = normal(point)
            return log_prior, cutoff.sign * means[c], sds[c]

        def logp(x: np.ndarray) -> float:
            put(x)
            log_prior, mean, sd = moments(point)
            return log_prior + pieces.normal_weights(mixed, edges, mean, sd)[1].sum()

        def put(x: np.ndarray) -> None:
            for name, value in zip(normal.names, x, strict=True):
                point[name][c] = value

        x = np.array([point[name][c] for name in normal.names])
        if self._population and self._sliding and self.rng.random() < kernels.MIRRORED:
            put(overrelax(logp, x, self.rng))
        elif self._population:
            spread = self._values[m][self._offered].std() or 1.0
            x = self._slice(cutoff.label, logp, x, [spread / 2, 0.3])
            # While the cutoff binds for nobody, its mean roams its prior.
            wide, sd_value = Slice(np.array([4 * spread])), x[1]
            x[:1] = wide.draw(lambda y: logp(np.append(y, sd_value)), x[:1], self.rng, False)
            put(x)
        _, mean, sd = moments(point)
        weights, if_used = pieces.normal_weights(likelihood, edges, mean, sd)
        piece = kernels.pick(weights, self.rng)
        low, high = (edges[np.arange(len(piece)), piece + k] for k in (0, 1))
        if m in self._uses.optional:
            is_used = self._draw_users(m, if_used, likelihood[:, 0], point)
            low, high = np.where(is_used, low, -np.inf), np.where(is_used, high, np.inf)
        drawn = mean + sd * kernels.draw_within((low - mean) / sd, (high - mean) / sd, self.rng)
        point[self._names.value][:, c] = cutoff.sign * drawn.clip(np.nextafter(low, np.inf), high)

    def _draw_users(
        self, m: int, log_if_used: np.ndarray, if_not: np.ndarray, point: Point
    ) -> np.ndarray:
        """Who has a continuous cutoff, from each household's likelihood with it and without."""
        with np.errstate(divide="ignore"):
            log_odds = log_if_used - np.log(if_not)
        if self._population:
            self._uses.draw_share(m, special.expit(log_odds), point, self.rng)
        log_odds += special.logit(self._uses.share(m, point))
        is_used = log_odds > self.rng.logistic(size=len(log_odds))
        point[self._names.used][:, self._column(m)] = is_used
        return is_used

    def _draw_rules(self, mixture: CutoffPrior, point: Point) -> None:
        (name,) = mixture.names
        H = len(self._design.households)
        choices, logs = self._choices, np.empty((H, 2))
        for k, is_first in enumerate((np.False_, np.True_)):
            members = choices.members(self._kept(self._passes, is_first))
            logs[:, k] = np.bincount(choices.household, choices.log_chosen(members, FINE), H)
        likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))

        rule, umbrella = point[self._names.rule], self._umbrella
        bias = umbrella.bias if umbrella else None
        if bias is not None:  # it ties the households together, so φ is drawn given their rules
            likelihood = np.eye(2)[rule]

        def logp(x: np.ndarray) -> float:
            log_prior, share = mixture({name: x.reshape(())})
            return log_prior + np.log(likelihood @ [1 - share, share]).sum()

        if self._population:
            x = self._slice(self._names.share, logp, point[name].reshape(1), [0.5])
            point[name] = x.reshape(())
        log_odds = logs[:, 1] - logs[:, 0] + special.logit(mixture(point)[1])
        kernels.switch_rules(log_odds, rule, np.zeros(H + 1) if bias is None else bias, self.rng)
        if umbrella and umbrella.is_learning:
            umbrella.record(log_odds, rule)

    def _slice(self, key: str, logp: Any, x: np.ndarray, scale: list[float]) -> np.ndarray:
        sampler = self._slices.setdefault(key, Slice(np.array(scale)))
        with np.errstate(all="ignore"):
            return sampler.draw(logp, x, self.rng, self.tune)


def _pieces(
    screening: Screening, cutoff: Cutoff, values: np.ndarray, design: Design
) -> tuple[np.ndarray, np.ndarray]:
    """The edges (H, P + 1) of a cutoff's pieces, and the first piece (N, J) that each value fails.

    A grid has a piece per point, and no use for edges.
    """
    H = len(design.households)
    if cutoff.grid:
        grid = cutoff.sign * np.array(cutoff.grid)
        passed = screening.passes(values, grid[:, None, None])
        return np.zeros((H, len(grid) + 1)), passed.sum(axis=0, dtype=np.int32)
    found = pieces.between(values, design.offered, design.edges)
    return found.edges, found.leaves
