"""The inner loops of cutoff Gibbs.

As one cutoff tightens, alternatives leave the set one by one. That divides its range into P
*pieces*, the most lenient first, on each of which a household's likelihood is constant.
"""

import math
from typing import NamedTuple

import numpy as np

from choicezoo.ops.jit import helper, kernel
from choicezoo.ops.normal import cdf, draw_between, log_mass
from choicezoo.ops.within_set import log_chosen

#: How often a population's draw is overrelaxed. The others mix where its likelihood is flat.
MIRRORED = 0.8


class Choices(NamedTuple):
    errors: int  # their kind, in ``within_set``
    utility: np.ndarray  # (N, J)
    choice: np.ndarray  # (N,)
    fallback: np.ndarray  # (N, J): the set, where nothing is kept
    household: np.ndarray  # (N,)
    spare: np.ndarray  # for ``log_chosen``


@helper
def log_chosen_in(c: Choices, n: int, sets: np.ndarray) -> float:
    """log P(occasion n's choice | its set). An empty set stands for the fallback."""
    size = 0
    for j in range(sets.shape[1]):
        size += sets[n, j]
    members, d = sets if size else c.fallback, c.choice[n]
    if not members[n, d]:
        return -np.inf
    return 0.0 if size == 1 else log_chosen(c.errors, c.utility, members, n, d, None, c.spare)


@kernel
def log_likelihood(c: Choices, sets: np.ndarray, households: int) -> np.ndarray:
    """(H,), given the sets (N, J)."""
    result = np.zeros(households)
    for n, h in enumerate(c.household):
        if result[h] > -np.inf:
            result[h] += log_chosen_in(c, n, sets)
    return result


@kernel
def likelihood_by_piece(
    c: Choices, leaves: np.ndarray, households: int, pieces: int, has_outside: bool
) -> np.ndarray:
    """(H, P): each household's likelihood, as a share of that on its best piece.

    leaves: (N, J), the first piece on which the alternative is out of the set. P is never.
    """
    J = leaves.shape[1]
    stop = np.full(households, pieces)  # the pieces from here on exclude something chosen
    for n, h in enumerate(c.household):
        if has_outside:
            stop[h] = min(stop[h], leaves[n, c.choice[n]])

    # From one piece to the next: the change in log-likelihood, and in the choices made impossible.
    change, barred = np.zeros((households, pieces)), np.zeros((households, pieces), np.int64)
    sets = np.empty(leaves.shape, np.bool_)
    for n, h in enumerate(c.household):
        piece, before, was_barred = 0, 0.0, 0
        while piece < stop[h] and stop[h] > 1:
            following = pieces
            for j in range(J):
                sets[n, j] = leaves[n, j] > piece
                following = min(following, leaves[n, j] if sets[n, j] else pieces)
            if piece == 0 and following >= stop[h]:
                break  # this cutoff makes no difference to this occasion
            value = log_chosen_in(c, n, sets)
            is_barred = int(value == -np.inf)
            barred[h, piece] += is_barred - was_barred
            if not is_barred:
                change[h, piece] += value - before
                before = value
            piece, was_barred = following, is_barred

    for h in range(households):
        total, count, best = 0.0, 0, -np.inf
        for p in range(pieces):
            total, count = total + change[h, p], count + barred[h, p]
            change[h, p] = total if count == 0 and p < stop[h] else -np.inf
            best = max(best, change[h, p])
        for p in range(pieces):
            change[h, p] = math.exp(change[h, p] - best)
    return change


@helper
def _pick(weights: np.ndarray, factors: np.ndarray, uniform: float) -> int:
    total = 0.0
    for p in range(len(weights)):
        total += weights[p] * factors[p]
    left, last = uniform * total, 0
    for p in range(len(weights)):
        if weights[p] * factors[p] > 0:
            left, last = left - weights[p] * factors[p], p
            if left < 0:
                break
    return last


@kernel
def pick(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A column for each row of (H, P) weights."""
    picks, ones = np.empty(len(weights), np.int64), np.ones(weights.shape[1])
    for h in range(len(weights)):
        picks[h] = _pick(weights[h], ones, rng.random())
    return picks


@kernel
def draw_shares(
    likelihood: np.ndarray, shares: np.ndarray, alpha: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A grid's shares (P,), under Dirichlet(alpha), with its cutoffs integrated out.

    Gibbs sampling of the two in turn is cheap once the likelihood is known, so it runs many times.
    A household whose likelihood is flat would only slow it, and is left out.
    """
    H, P = likelihood.shape
    informs, shares = np.zeros(H, np.bool_), shares.copy()
    for h in range(H):
        for p in range(P):
            informs[h] |= likelihood[h, p] < 1
    for _ in range(6):
        counts = alpha.copy()
        for h in range(H):
            if informs[h]:
                counts[_pick(likelihood[h], shares, rng.random())] += 1
        for p in range(P):
            shares[p] = max(rng.standard_gamma(counts[p]), 1e-200)
    return shares / shares.sum()


@kernel
def draw_use(chances: np.ndarray, rarity: float, a: float, rng: np.random.Generator) -> float:
    """−a log u, for the share u ~ Beta(a, 1) that uses a screen, with who does summed out.

    chances: (H,), each household's chance of using it if u were 1/2. This slices
    u^a, which is uniform under the prior, so one draw can go from almost 0 to a visible share.
    The likelihood is log-concave in u, so a slice is one interval. Most draws are overrelaxed: they
    go to the mirror image within it (Neal, 2003), which takes u and the part-worths further.
    """
    level = _log_mixture(chances, math.exp(-rarity / a)) - rng.standard_exponential()
    low = math.exp(-_slice_end(chances, a, level, rarity, max(rarity, 700.0)))
    high = math.exp(-_slice_end(chances, a, level, rarity, min(rarity, 1e-17)))
    place = high - math.exp(-rarity) + low if rng.random() < MIRRORED else rng.uniform(low, high)
    return max(-math.log(max(place, 1e-300)), 1e-300)


@helper
def _slice_end(chances: np.ndarray, a: float, level: float, inside: float, outside: float) -> float:
    """The rarity at which a slice ends. Geometric bisection finds it at any order of magnitude."""
    for _ in range(32):
        middle = math.sqrt(inside) * math.sqrt(outside)
        if _log_mixture(chances, math.exp(-middle / a)) > level:
            inside = middle
        else:
            outside = middle
    return inside


@helper
def _log_mixture(chances: np.ndarray, use: float) -> float:
    total, product = 0.0, 1.0
    for each in chances:
        product *= use * each + (1 - use) * (1 - each)
        if product < 1e-100:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def switch_rules(
    log_odds: np.ndarray, rule: np.ndarray, bias: np.ndarray, rng: np.random.Generator
) -> None:
    """Redraw each household's rule in turn, in place, under a ``bias`` (H + 1,) on their sum."""
    count = rule.sum()
    for h in range(len(rule)):
        count -= rule[h]
        rule[h] = log_odds[h] + bias[count + 1] - bias[count] > rng.logistic()
        count += rule[h]


@kernel
def normal_weights(
    likelihood: np.ndarray, edges: np.ndarray, mean: float, sd: float
) -> tuple[np.ndarray, np.ndarray]:
    """The odds (H, P) of each piece for a normal cutoff, and the log-likelihoods (H,) under it.

    edges: (H, P + 1), rising.
    """
    H, most = likelihood.shape
    weights, tails, log_total = np.zeros((H, most)), np.empty(most + 1), np.empty(H)
    for h in range(H):
        P = most
        while P > 1 and likelihood[h, P - 1] == 0:
            P -= 1
        # Φ below the mean and Φ − 1 above it, which keeps the precision of both tails.
        for p in range(P + 1):
            tail = cdf(-abs(edges[h, p] - mean) / sd)[0]
            tails[p] = -tail if edges[h, p] > mean else tail
        total = peak = 0.0
        for p in range(P):
            mass = tails[p + 1] - tails[p] + ((edges[h, p] <= mean) & (mean < edges[h, p + 1]))
            weights[h, p] = likelihood[h, p] * max(mass, 0.0)
            total += weights[h, p]
        if not total > 1e-20:  # so far out that we need logs
            total, peak = 0.0, -np.inf
            for p in range(P):
                mass = log_mass((edges[h, p] - mean) / sd, (edges[h, p + 1] - mean) / sd)
                weights[h, p] = math.log(likelihood[h, p]) + mass
                peak = max(peak, weights[h, p])
            for p in range(P):
                weights[h, p] = math.exp(weights[h, p] - peak)
                total += weights[h, p]
        log_total[h] = peak + math.log(total)
    return weights, log_total


@kernel
def draw_within(low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standard normal draws, each between its bounds."""
    draws = np.empty(len(low))
    for h in range(len(low)):
        draws[h] = draw_between(low[h], high[h], rng)
    return draws
