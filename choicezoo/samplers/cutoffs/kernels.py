"""The inner loops of cutoff Gibbs. Its likelihoods are by piece: see ``ops.pieces``."""

import math

import numpy as np

from choicezoo.ops.jit import helper, kernel
from choicezoo.ops.normal import draw_between

#: How often a population's draw is overrelaxed. The others mix where its likelihood is flat.
MIRRORED = 0.8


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
def draw_within(low: np.ndarray, high: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standard normal draws, each between its bounds."""
    draws = np.empty(len(low))
    for h in range(len(low)):
        draws[h] = draw_between(low[h], high[h], rng)
    return draws
