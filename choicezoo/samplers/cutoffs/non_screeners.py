"""A move along the ridge that households who screen nothing leave in the posterior."""

from typing import Any, ClassVar

import numpy as np
import pymc as pm
from scipy import special

from choicezoo.data.design import Design
from choicezoo.ops.jit import kernel
from choicezoo.parameters.cutoffs import CutoffNames
from choicezoo.rules.screening import Screening
from choicezoo.samplers.base import Point, Step
from choicezoo.samplers.conditional import fixed_parameters
from choicezoo.samplers.cutoffs.kernels import pick
from choicezoo.samplers.cutoffs.populations import Uses
from choicezoo.samplers.cutoffs.umbrella import Umbrella
from choicezoo.support.graphs import Compiled


class NonScreenerGibbs(Step):
    """A household screens nothing if any one disjunctive cutoff passes all, or each conjunctive.

    Its choices cannot say which, so the data fix only the total share of such households, here
    called *lenient*. One cutoff at a time could not trade one kind for another. This step keeps who
    is lenient, and redraws how, with φ and each grid's share of "all". The likelihood stays.

    Likewise a household that screens on just one attribute fits either rule, which is redrawn.
    """

    name = "non_screener_gibbs"
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {"lenient_share": (np.float64, [])}

    @staticmethod
    def applies(graph: pm.Model, screening: Screening, names: CutoffNames) -> bool:
        """It needs a grid that can pass all alone, any conjunctive rule first, and fixed priors."""
        opens = any(each.grid and not screening.needs_all(each.rule) for each in screening.cutoffs)
        is_in_order = [*map(screening.needs_all, screening.rules)] in ([False], [True, False])
        return opens and is_in_order and fixed_parameters(graph, names.weight, pm.Gamma) is not None

    def __init__(
        self,
        graph: pm.Model,
        design: Design,
        screening: Screening,
        names: CutoffNames,
        umbrella: Umbrella | None = None,
    ) -> None:
        cutoffs = screening.cutoffs
        self._names = names
        self._umbrella = umbrella
        self._uses = Uses(graph, names.uses, [each.label for each in cutoffs])
        values = screening.attributes(design, None)[:, design.offered].T
        least = values.min(axis=0)
        on_grid = np.array([bool(each.grid) for each in cutoffs])
        conjunctive = np.array([screening.needs_all(each.rule) for each in cutoffs])
        self._grids = np.flatnonzero(on_grid).tolist()
        self._is_optional = np.isin(self._grids, list(self._uses.optional))
        self._conjunctive = conjunctive[on_grid]
        self._opens = (~conjunctive & (least > -np.inf))[on_grid]  # one level's cutoff does not
        self._signs = screening.signs[~on_grid]
        self._least = np.where(conjunctive, least, np.inf)[~on_grid]
        self._most = np.where(conjunctive, -np.inf, values.max(axis=0))[~on_grid]

        sizes = np.array([len(each.grid) for each in cutoffs if each.grid])
        self._points = np.arange(sizes.max()) < sizes[:, None]  # (G, P)
        prior = fixed_parameters(graph, names.weight, pm.Gamma)
        assert prior is not None
        self._alpha = self._padded(prior[0])
        self._log_weights = graph.rvs_to_values[graph[names.weight]].name
        self._is_mixed = len(screening.rules) > 1
        self._beta = np.zeros(2)  # the shapes of φ's prior, if that is a beta
        moved = [names.level, names.weight]
        if self._is_optional.any():
            moved.append(names.uses.rarity)
        if self._is_mixed:
            moved.append(names.rule)
            value = graph.rvs_to_values[graph[names.share]]
            self._share_name = value.name
            self._share = Compiled([value], graph.replace_rvs_by_values([graph[names.share]])[0])
            if shapes := fixed_parameters(graph, names.share, pm.Beta):
                self._beta = np.array(shapes, float)
                moved.append(names.share)
        super().__init__(graph, moved)

    def reset(self) -> None:
        """It has nothing to tune."""

    def _padded(self, values: np.ndarray) -> np.ndarray:
        table = np.zeros(self._points.shape)
        table[self._points] = values
        return table

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        level = point[self._names.level].copy()
        conjunctive = self._conjunctive
        opens = self._opens
        H = len(level)
        weights = self._padded(np.exp(point[self._log_weights]))
        totals = weights.sum(axis=1)
        strict = weights[:, 1:] / weights[:, 1:].sum(axis=1, keepdims=True)
        unused = [1 - self._uses.share(m, point) for m in self._grids]
        first = np.where(self._is_optional, unused, weights[:, 0] / totals)
        rule = point[self._names.rule] == 1 if self._is_mixed else np.zeros(H, bool)
        phi = float(self._share(point[self._share_name])) if self._is_mixed else 0.0
        # Continuous cutoffs stay as they are, so they may bar a lenient household from conjunction.
        signed = point.get(self._names.value, np.zeros((H, 0))) * self._signs
        signed = np.where(point.get(self._names.used, True), signed, -np.inf)
        may_switch = (signed <= self._least).all(axis=1)
        is_biased = self._umbrella is not None and self._umbrella.bias is not None
        if self._is_mixed and opens[~conjunctive].all() and not is_biased:
            is_idle = may_switch & (signed > self._most).all(axis=1)
            self._mirror(level, rule, is_idle, _joined(first, strict), phi)
        is_all = level == 0
        lenient = np.where(
            rule, may_switch & is_all[:, conjunctive].all(1), is_all[:, opens].any(1)
        )
        is_kept = ~lenient[:, None] & (rule[:, None] == conjunctive) | ~(conjunctive | opens)

        for_all, for_strict = self._alpha[:, 0].copy(), self._alpha[:, 1:].sum(axis=1)
        if self._is_optional.any():
            for_all[self._is_optional] = 1
            for_strict[self._is_optional] = self._uses.beta_a(point)
        first, phi = _draw_shares(
            first,
            for_all + (is_kept & is_all).sum(axis=0),
            for_strict + (is_kept & ~is_all).sum(axis=0),
            conjunctive,
            opens,
            phi,
            (self._beta + np.bincount(~rule[~lenient], minlength=2)) * (self._beta > 0),
            np.bincount(~may_switch[lenient], minlength=2),
            self.rng,
        )
        shares = _joined(first, strict)

        # Each lenient household's kind: its first disjunctive cutoff to pass all, or G for none.
        odds = np.tile(_odds(first, conjunctive, opens, phi), (lenient.sum(), 1))
        odds[:, -1] *= may_switch[lenient]
        kind = np.full(H, -1)
        G = len(first)
        kind[lenient] = pick(odds, self.rng)
        for g in np.flatnonzero(conjunctive | opens):
            odds = np.tile(shares[g], (H, 1))
            odds[kind == (G if conjunctive[g] else g), 1:] = 0
            odds[opens[g] & (g < kind) & (kind < G), 0] = 0
            level[:, g] = np.where(is_kept[:, g], level[:, g], pick(odds, self.rng))

        stats = [{"lenient_share": lenient.mean()}]
        new_rule = np.where(lenient, kind == G, rule).astype(np.int64)
        if self._umbrella and not self._umbrella.accepts(rule.sum(), int(new_rule.sum()), self.rng):
            return point, stats

        weights = np.where(self._is_optional[:, None], weights, shares * totals[:, None])
        point = point | {self._names.level: level, self._log_weights: np.log(weights[self._points])}
        if self._is_optional.any():  # again, as 1 − u cannot hold a tiny u
            users = dict(zip(self._grids, np.count_nonzero(level, axis=0), strict=True))
            optional = {m: count for m, count in users.items() if m in self._uses.optional}
            self._uses.draw_shares(optional, H, point, self.rng)
        if self._is_mixed:
            point[self._names.rule] = new_rule
        if self._beta.any():
            point[self._share_name] = np.array(special.logit(phi))
        return point, stats

    def _mirror(
        self, level: np.ndarray, rule: np.ndarray, may: np.ndarray, shares: np.ndarray, phi: float
    ) -> None:
        """Redraw, in place, the rule of households with one active cutoff.

        They get that cutoff under both rules. Only the rule in use is then kept.
        """
        G = level.shape[1] // 2  # conjunctive cutoffs come first
        none = self._points[G:].sum(axis=1) - 1
        own = np.where(rule[:, None], level[:, :G], level[:, G:])
        active = own != np.where(rule[:, None], 0, none)
        is_inner = active & (own > 0) & (own < none)
        rows = may & (active.sum(axis=1) == 1) & is_inner.any(axis=1)
        both = np.hstack([np.where(active, own, 0), np.where(active, own, none)])[rows]
        masses = shares[np.arange(2 * G), both]
        odds = [(1 - phi) * masses[:, G:].prod(axis=1), phi * masses[:, :G].prod(axis=1)]
        rule[rows] = pick(np.column_stack(odds), self.rng)
        level[rows] = both


def _joined(first: np.ndarray, strict: np.ndarray) -> np.ndarray:
    """(G, P): shares, from each grid's share of "all" and how the rest is divided."""
    return np.column_stack([first, strict * (1 - first)[:, None]])


@kernel
def _odds(first: np.ndarray, conjunctive: np.ndarray, opens: np.ndarray, phi: float) -> np.ndarray:
    """(G + 1,): the population's share of each kind of lenient household."""
    odds, rest = np.zeros(len(first) + 1), 1 - phi
    odds[-1] = phi
    for g, share in enumerate(first):
        if conjunctive[g]:
            odds[-1] *= share
        elif opens[g]:
            odds[g], rest = rest * share, rest * (1 - share)
    return odds


@kernel
def _draw_shares(
    first: np.ndarray,
    hits: np.ndarray,
    misses: np.ndarray,
    conjunctive: np.ndarray,
    opens: np.ndarray,
    phi: float,
    rules: np.ndarray,
    lenient: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, float]:
    """Gibbs sampling on the counts of each kind alone, so cheap that it can cross the ridge.

    first: (G,), each grid's share of "all", whose beta distribution given the other households has
    the shapes hits and misses. rules: (2,), those of φ, or 0 to hold it. lenient: (2,), how many
    may be conjunctive, and how many may not.
    """
    for _ in range(200):
        odds = _odds(first, conjunctive, opens, phi)
        count = rng.binomial(lenient[0], odds[-1] / odds.sum())
        left = lenient.sum() - count
        if rules[0] > 0:
            phi = min(max(rng.beta(rules[0] + count, rules[1] + left), 1e-200), 1 - 1e-15)
        for g in range(len(first)):
            if conjunctive[g]:
                first[g] = rng.beta(hits[g] + count, misses[g])
            elif opens[g]:
                own = rng.binomial(left, min(odds[g] / odds[g:-1].sum(), 1.0)) if left else 0
                left -= own
                first[g] = rng.beta(hits[g] + own, misses[g] + left)
            first[g] = min(max(first[g], 1e-200), 1 - 1e-15)
    return first, phi
