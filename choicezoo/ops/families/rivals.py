"""The sum over sets, for alternatives that enter the set and draw their errors independently.

Given the chosen alternative's error u, it must beat each rival that is in the set. Rival k is in
with the chance π_k, and then loses with some chance G_k(u). So the sum over all sets is a product:

    P(d) = π_d ∫ f(u) ∏_{k≠d} [1 − π_k + π_k G_k(u)] du / P(the set is not empty).

``probit`` and ``manski`` each have their own f, G and nodes. The rest is here.
"""

import itertools
from collections.abc import Callable

import numpy as np

from choicezoo.ops.families.base import Scratch, if_chosen
from choicezoo.ops.jit import inline
from choicezoo.ops.lanes import Lanes, if_less, like, load, maximum, spread, store


def over_sets(inside: np.ndarray, outside: np.ndarray, within: Callable, choice: int) -> float:
    """The plain statement. ``within`` gives P(choice) from a set, as an array of flags."""
    joint = nonempty = 0.0
    for members in map(np.array, itertools.product([False, True], repeat=len(inside))):
        if members.any() and (chance := np.where(members, inside, outside).prod()):
            nonempty += chance
            joint += chance * within(members) if members[choice] else 0.0
    return joint / nonempty


@inline
def of_chosen(values: np.ndarray, choice: Lanes) -> Lanes:
    """values: (J, WIDTH), by alternative."""
    own = spread(0.0)
    for j in range(len(values)):
        own = if_chosen(choice, j, load(values, (j,)), own)
    return own


@inline
def of_rival(values: np.ndarray, k: int, choice: Lanes) -> Lanes:
    """The rivals keep their order."""
    return if_less(k + 0.5, choice, load(values, (k,)), load(values, (k + 1,)))


@inline
def spell_out(by_rival: np.ndarray, own: Lanes, choice: Lanes, values: np.ndarray) -> None:
    """The way back from those two."""
    last = len(by_rival) - 1
    for j in range(len(values)):
        earlier = load(by_rival, (min(j, last),)) if last >= 0 else like(by_rival, 0.0)
        later = load(by_rival, (max(j - 1, 0),)) if last >= 0 else earlier
        store(values, (j,), if_less(j + 0.5, choice, earlier, if_chosen(choice, j, own, later)))


@inline
def least(scratch: Scratch) -> float:
    """A floor for products. Two of them multiply to no subnormal number, as those are slow."""
    return 1e-18 if scratch.lead.itemsize == 4 else 1e-150


@inline
def begin(scratch: Scratch) -> None:
    nothing = like(scratch.lead, least(scratch) ** 2)
    for k in range(len(scratch.lead)):
        store(scratch.by_lead, (k,), nothing)
        store(scratch.by_ratio, (k,), nothing)
        store(scratch.by_chance, (k,), nothing)


@inline
def times_rival(scratch: Scratch, k: int, term: Lanes, beaten: Lanes, density: Lanes) -> Lanes:
    """The integrand at a node, with one more factor. ``density`` is G's slope in the lead."""
    factor = load(scratch.outside, (k,)) + load(scratch.inside, (k,)) * beaten
    store(scratch.factor, (k,), factor)
    store(scratch.pull, (k,), term * density)
    store(scratch.gain, (k,), term * beaten - term)
    return maximum(term * factor, least(scratch))


@inline
def add_slopes(scratch: Scratch, is_open: Lanes, u: Lanes, are_known: bool) -> None:
    """Those at a node, once every rival is in its integrand. Known sets have one error scale.

    The product without rival k is that of those before it and those after, which needs no division.
    """
    after, floor = is_open, is_open * least(scratch)
    for k in range(len(scratch.lead) - 1, -1, -1):
        pull = load(scratch.pull, (k,))
        store(scratch.by_lead, (k,), load(scratch.by_lead, (k,)) + pull * after)
        if not are_known:
            gain = load(scratch.gain, (k,))
            store(scratch.by_ratio, (k,), load(scratch.by_ratio, (k,)) + pull * (after * u))
            store(scratch.by_chance, (k,), load(scratch.by_chance, (k,)) + gain * after)
        after = maximum(after * load(scratch.factor, (k,)), floor)


@inline
def slopes_in_index(
    scratch: Scratch, total: Lanes, own: tuple[Lanes, Lanes, Lanes], choice: Lanes, out: np.ndarray
) -> Lanes:
    """Those of log P go into ``out`` (J, WIDTH). Gives P(the set is not empty).

    ``own`` has the chosen alternative's π, its 1 − π, and the slope of its π.
    """
    inside, outside, by_index = own
    nonempty, empty = inside, maximum(outside, least(scratch))
    for k in range(len(scratch.lead)):
        nonempty += empty * load(scratch.inside, (k,))
        empty = maximum(empty * load(scratch.outside, (k,)), least(scratch))
    odds, scale = empty / nonempty, 1 / total
    for k in range(len(scratch.lead)):
        by_chance = load(scratch.by_chance, (k,)) * scale
        by_chance -= odds / maximum(load(scratch.outside, (k,)), empty)
        store(scratch.by_chance, (k,), by_chance * load(scratch.by_index, (k,)))
    by_own = by_index * (1 / inside - odds / maximum(outside, empty))
    spell_out(scratch.by_chance, by_own, choice, out)
    return nonempty
