"""A screening model's likelihood, with each household's cutoffs and rule summed out.

No posterior draw holds a cutoff that excludes a choice. So to leave a choice out by reweighting the
draws, its term must be L(all the household's choices) / L(all but this one), where L sums over the
cutoffs. That sum is finite, as cutoffs matter only through the sets that they give. We call those
that give a household the same sets a *state*.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from scipy import special

from choicezoo.core.specification import Specification
from choicezoo.data.design import Design
from choicezoo.models.screening.equations import screening_of
from choicezoo.parameters.cutoff_use import Use
from choicezoo.posterior.prediction import Predictor, each_draw
from choicezoo.rules.screening import Screening
from choicezoo.support import runs
from choicezoo.support.graphs import Compiled

_MOST_PAIRS = 3_000_000  # of a state and an occasion, or of a state and the next cutoff

Values = Mapping[str, np.ndarray]


class _OutOfReach(Exception):
    pass


class _Pairs(NamedTuple):
    """Every state, with every occasion of its household."""

    owner: np.ndarray  # (S,): each state's household, rising
    state: np.ndarray  # (P,)
    occasion: np.ndarray  # (P,)

    @classmethod
    def of(cls, owner: np.ndarray, design: Design) -> "_Pairs":
        counts = np.bincount(design.household)[owner]
        if counts.sum() > _MOST_PAIRS:
            raise _OutOfReach
        state = np.repeat(np.arange(len(owner)), counts)
        offsets = design.edges[owner] - (np.cumsum(counts) - counts)
        return cls(owner, state, np.arange(len(state)) + offsets[state])

    def log_ratios(self, log_mass: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """(N,), from each state's prior (S,) and each pair's log probability (P,)."""
        is_excluded = np.isneginf(terms)
        terms = np.where(is_excluded, 0, terms)
        faults = np.bincount(self.state, is_excluded)
        joint = log_mass + np.bincount(self.state, terms)
        starts = runs.edges(self.owner, self.owner[-1] + 1)[:-1]
        joint -= np.logaddexp.reduceat(np.where(faults, -np.inf, joint), starts)[self.owner]
        kept = np.flatnonzero(faults[self.state] == is_excluded)
        without = np.exp(joint[self.state[kept]] - terms[kept])
        return -np.log(np.bincount(self.occasion[kept], without))


def left_out(model: Specification, posterior: xr.Dataset) -> Iterator[np.ndarray] | None:
    """The log of that ratio (1, N) at each draw. None if there are too many states."""
    design = model.design
    screening = screening_of(model)
    use = model.parameters.get("cutoff_use")
    optional = use.labels if isinstance(use, Use) else []
    states: _Screens | _Compensatory
    try:
        if "screen" in design.terms:
            states = _Screens(design, screening, optional)
        else:
            states = _Compensatory(design, screening)
    except _OutOfReach:
        return None
    choice = design.choice[states.rows]
    inputs = [pt.matrix(), pt.matrix(dtype="bool")]
    log_choice = Compiled(inputs, screening.choice(*inputs).log_probability(choice))

    def ratios(utility: np.ndarray, population: Values) -> np.ndarray:
        with np.errstate(divide="ignore", over="ignore"):
            log_mass, members, row = states.at(utility, population)
            terms = log_choice(utility[states.rows], members)[row]
            return states.pairs.log_ratios(log_mass, terms)[None]

    utilities = Predictor(model, design, lambda rule: rule.utility)
    return map(ratios, utilities.each(posterior), each_draw(posterior, model.names("population")))


def _normal_mass(edges: np.ndarray, mean: Any, sd: Any) -> np.ndarray:
    """Between the two rows of ``edges``. An upper tail is mirrored, lest it round to 0."""
    low, high = (edges - mean) / sd
    sign = np.where(low > 0, -1, 1)
    return abs(special.ndtr(sign * high) - special.ndtr(sign * low))


class _Compensatory:
    """The states lie between a household's sorted utilities, and an occasion's sets are nested."""

    def __init__(self, design: Design, screening: Screening) -> None:
        self._screening = screening
        self._design = design
        self._offered = design.offered
        (N, J) = design.available.shape
        H = len(design.households)
        self._owner = np.r_[design.household[np.nonzero(self._offered)[0]], range(H)]
        self.pairs = _Pairs.of(np.sort(self._owner), design)
        self.rows = np.repeat(np.arange(N), J + 1)  # with the best 0, 1, ... J passing

    def at(self, utility: np.ndarray, population: Values) -> tuple[np.ndarray, ...]:
        """The states' log prior, the set of each of ``rows``, and each pair's row."""
        design = self._design
        (owner, state, occasion) = self.pairs
        J = utility.shape[1]
        (values,) = self._screening.attributes(design, utility)
        tops = np.r_[values[self._offered], np.full(len(design.households), np.inf)]
        tops = tops[np.lexsort([tops, self._owner])]
        edges = np.array([np.where(runs.turns(owner), np.roll(tops, 1), -np.inf), tops])
        mass = _normal_mass(edges, population["cutoff_mean"], population["cutoff_sd"])

        ranked = np.where(self._offered, values, -np.inf)
        cutoff = tops[state]
        passing = sum(
            self._screening.passes(column[occasion], cutoff) for column in ranked.T.copy()
        )
        rank = np.argsort(np.argsort(-ranked, axis=1), axis=1)
        passed = (rank[:, None] < np.arange(J + 1)[:, None]).reshape(-1, J)
        members = self._screening.members(passed, design, self.rows)
        return np.log(mass), members, occasion * (J + 1) + passing


class _Screens:
    """The states do not depend on the parameters, so they are listed once, cutoff by cutoff.

    A *piece* is a point of a grid, or a stretch between two of a household's values. A *link*
    leads from the state of some cutoffs, by a piece of the next, to their joint state.
    """

    def __init__(self, design: Design, screening: Screening, optional: list[str]) -> None:
        cutoffs = screening.cutoffs
        self._optional = optional
        self._screening = screening
        self._values = screening.attributes(design, None)
        self._design = design
        self._cutoffs = cutoffs
        self._rules = screening.rules
        self._links: list[list[Any]] = [[] for _ in cutoffs]
        self._edges: list[list[Any]] = [[] for _ in cutoffs]
        self._sizes = [0] * len(cutoffs)  # of the states after each cutoff
        self._count = 0  # of pairs
        owners = []
        sets = []
        edges = design.edges
        for rule in self._rules:
            for h, rows in enumerate(map(slice, edges[:-1], edges[1:])):
                for passed in self._list_states(rule, h, rows):
                    owners.append(h)
                    sets.append(screening.members(passed, design, rows))
        self._kept = np.argsort(owners, kind="stable")
        self.pairs = _Pairs.of(np.array(owners)[self._kept], design)
        members = np.concatenate([sets[k] for k in self._kept])
        key = np.column_stack([self.pairs.occasion, np.packbits(members, axis=1)])
        _, first, self._row = np.unique(key, axis=0, return_index=True, return_inverse=True)
        self.rows = self.pairs.occasion[first]
        self._members = members[first]
        self._link_arrays = [np.array(each).T for each in self._links]
        self._edge_arrays = [np.array(each).T for each in self._edges]

    def at(self, utility: np.ndarray, population: Values) -> tuple[np.ndarray, ...]:
        """As ``_Compensatory.at``."""
        shares = iter(population.get("cutoff_share", ()))
        normals = zip(*(population.get(k, ()) for k in ("cutoff_mean", "cutoff_sd")), strict=True)
        uses = dict(zip(self._optional, population.get("cutoff_use", ()), strict=True))
        phi = population.get("conjunctive_share")
        H = len(self._design.households)
        priors = [1.0] if phi is None else [phi, 1 - phi]
        mass = {rule: np.full(H, each) for rule, each in zip(self._rules, priors, strict=True)}
        for m, cutoff in enumerate(self._cutoffs):
            if cutoff.grid:
                pieces = np.array([next(shares) for _ in cutoff.grid])
            else:
                mean, sd = next(normals)
                pieces = _normal_mass(self._edge_arrays[m], cutoff.sign * mean, sd)
                use = uses.get(cutoff.label, 1.0)  # the others pass all, as on the first piece
                pieces = use * pieces + (1 - use) * np.isneginf(self._edge_arrays[m][0])
            source, piece, target = self._link_arrays[m]
            mass[cutoff.rule] = np.bincount(target, mass[cutoff.rule][source] * pieces[piece])
        return np.log(np.concatenate([*mass.values()])[self._kept]), self._members, self._row

    def _list_states(self, rule: str, h: int, rows: slice) -> Iterator[np.ndarray]:
        """What passes (T, J) in each state of one household. Here a state's cells are bits."""
        design = self._design
        needs_all = self._screening.needs_all(rule)
        offered = design.offered[rows]
        chosen = _bits(np.eye(offered.shape[1], dtype=bool)[design.choice[rows]] & offered)
        can_prune = needs_all and design.has_outside  # what is out then stays out
        states = {_bits(offered & needs_all): h}
        for m in (m for m, each in enumerate(self._cutoffs) if each.rule == rule):
            pieces = self._pieces(m, self._values[m, rows], offered)
            following: dict[int, int] = {}
            for state, source in states.items():
                for piece, passes in pieces:
                    joint = self._screening.join(rule, state, passes)
                    if not (can_prune and (chosen & ~joint).bit_count() > 1):
                        target = following.setdefault(joint, self._sizes[m] + len(following))
                        self._links[m].append((source, piece, target))
                if len(self._links[m]) > _MOST_PAIRS // 3:
                    raise _OutOfReach
            states = following
            self._sizes[m] = self._sizes[m] + len(following)
        self._count += len(states) * len(offered)
        if self._count > _MOST_PAIRS:
            raise _OutOfReach
        for state in states:
            packed = np.frombuffer(state.to_bytes(-(-offered.size // 8)), np.uint8)
            yield np.unpackbits(packed, count=offered.size).reshape(offered.shape) > 0

    def _pieces(self, m: int, values: np.ndarray, offered: np.ndarray) -> list[tuple[int, int]]:
        """Each piece's number, and the cells that pass it."""
        cutoff = self._cutoffs[m]
        first = len(self._edges[m])
        tops = cutoff.sign * np.array(cutoff.grid)
        if not cutoff.grid:
            tops = np.r_[np.unique(values[offered]), np.inf]
            self._edges[m] += zip([-np.inf, *tops[:-1]], tops, strict=True)
        passing = [_bits(offered & self._screening.passes(values, top)) for top in tops]
        return list(enumerate(passing, first))


def _bits(flags: np.ndarray) -> int:
    return int.from_bytes(np.packbits(flags).tobytes())
