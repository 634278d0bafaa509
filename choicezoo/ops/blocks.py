"""Choice rules for blocks of households, with a household in each vector lane.

A *row* is one occasion of each of a block's households. A rule takes C products x'β from it: the J
utilities, and then any others. A lane whose household has no more occasions has the choice −1.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from choicezoo.ops import lanes
from choicezoo.ops.jit import inline, kernel
from choicezoo.ops.lanes import WIDTH, if_less, like, load, maximum, minimum, spread, store
from choicezoo.ops.probit import equal, plain, rough


class Logit(NamedTuple):
    """Each rule is a type, by which numba picks its code."""

    tag: int = 0


class NestedLogit(NamedTuple):
    tag: int = 0


class SalienceLogit(NamedTuple):
    tag: int = 0


class Probit(NamedTuple):
    tag: int = 0


class TwoStageProbit(NamedTuple):
    tag: int = 0


class Rows(NamedTuple):
    """Of the terms, only the E *entries* (product, coefficient) that are not always 0 are kept."""

    first_row: np.ndarray  # (B + 1,), of each block
    terms: np.ndarray  # (R, E, WIDTH)
    first_entry: np.ndarray  # (C + 1,), of each product
    coefficient: np.ndarray  # (E,)
    bar: np.ndarray  # (R, J, WIDTH), added to the first products: −inf bars, and +inf admits
    choice: np.ndarray  # (R, WIDTH), as floats


@kernel
def arrange(
    occasion: np.ndarray, members: np.ndarray, limit: np.ndarray, choice: np.ndarray
) -> tuple:
    """``bar`` and ``choice``, from each lane's occasion (R, WIDTH), which is −1 if it has none.

    limit: (N, J), the bar of a member.
    """
    bar = lanes.zeros((len(occasion), members.shape[1], WIDTH))
    chosen = np.full(occasion.shape, -1.0)
    for r in range(len(occasion)):
        for w in range(WIDTH):
            n = occasion[r, w]
            if n >= 0:
                chosen[r, w] = choice[n]
                for j in range(members.shape[1]):
                    bar[r, j, w] = limit[n, j] if members[n, j] else -np.inf
    return bar, chosen


@kernel
def log_likelihood(
    beta: np.ndarray, rows: Rows, rule: Any, is_rough: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Each household's (B, WIDTH), and its gradient in beta (B, K, WIDTH).

    If ``is_rough``, a rule may give a rough gradient, and then its value means nothing. The
    logits also work in single precision, if beta and the rows have it.
    """
    B, K, _ = beta.shape
    C, J = len(rows.first_entry) - 1, rows.bar.shape[1]
    value, gradient = np.empty((B, WIDTH)), np.empty(beta.shape)
    own, pull = lanes.zeros((2, K, WIDTH), beta.dtype)
    products = lanes.zeros((C, WIDTH), beta.dtype)
    work = lanes.zeros((4, C + 1, WIDTH), beta.dtype)
    spare, sketch = np.empty((7, J)), rough.make_work(J)
    for b in range(B):
        for k in range(K):
            store(own, (k,), load(beta, (b, k)))
            store(pull, (k,), spread(0.0))
        total = spread(0.0)
        for r in range(rows.first_row[b], rows.first_row[b + 1]):
            _multiply(rows, r, own, products)
            is_idle = if_less(load(rows.choice, (r,)), 0, 1, 0)
            is_exact = _sketch(rule, rows, r, products, sketch) if is_rough else spread(1.0)
            if lanes.total(is_exact * (1 - is_idle)):
                total += if_less(0, is_idle, 0, _apply(rule, rows, r, products, work, spare))
            if is_rough:  # lane by lane, so that no household's slope depends on another's
                for c in range(min(C, len(sketch.slopes))):
                    slope = if_less(0, is_exact, load(products, (c,)), load(sketch.slopes, (c,)))
                    store(products, (c,), if_less(0, is_idle, 0, slope))
            _multiply_back(rows, r, products, pull)
        store(value, (b,), total)
        for k in range(K):
            store(gradient, (b, k), load(pull, (k,)))
    return value, gradient


@kernel
def mixture_slopes(
    beta: np.ndarray, shares: np.ndarray, is_real: np.ndarray, rows: Rows, rule: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Those of Σ_h log Σ_s ψ_s L_h(β_s), in β (S, K) and in log ψ (S,), in single precision.

    is_real: (B, WIDTH), 1 for the lanes that count.
    """
    (S, K), B = beta.shape, len(is_real)
    copies = np.empty((B, K, WIDTH), np.float32)
    odds, slopes = np.empty((S, B, WIDTH)), []
    for s in range(S):
        for b in range(B):
            for k in range(K):
                store(copies, (b, k), spread(beta[s, k]))
        value, slope = log_likelihood(copies, rows, rule, False)
        for b in range(B):
            store(odds, (s, b), load(value, (b,)) + np.log(shares[s]))
        slopes.append(slope)
    by_beta, by_share = np.zeros((S, K)), np.zeros(S)
    for b in range(B):
        peak, total = load(odds, (0, b)), spread(0.0)
        for s in range(S):
            peak = maximum(peak, load(odds, (s, b)))
        for s in range(S):
            store(odds, (s, b), lanes.exp(load(odds, (s, b)) - peak))
            total += load(odds, (s, b))
        for s in range(S):
            membership = load(is_real, (b,)) * load(odds, (s, b)) / total
            by_share[s] += lanes.total(membership)
            for k in range(K):
                by_beta[s, k] += lanes.total(membership * load(slopes[s], (b, k)))
    return by_beta, by_share


def _apply(rule: Any, rows: Rows, r: int, products: Any, work: Any, spare: Any) -> Any:
    """log P(choice), lane by lane. Each product is replaced by the slope in it."""


@overload(_apply, jit_options={"_nrt": False, "forceinline": True})
def _choose(rule, rows, r, products, work, spare):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    """By the rule's type, so that only the rule in use is compiled."""
    function = {
        Logit: _logit,
        NestedLogit: _nested_logit,
        SalienceLogit: _salience_logit,
        Probit: _probit,
        TwoStageProbit: _two_stage_probit,
    }[rule.instance_class]
    return lambda rule, rows, r, products, work, spare: function(rows, r, products, work, spare)


def _sketch(rule: Any, rows: Rows, r: int, products: Any, work: rough.Work) -> Any:
    """Put rough slopes in ``work``. Gives 1 in the lanes that need the exact ones, and else 0."""


@overload(_sketch, jit_options={"_nrt": False, "forceinline": True})
def _choose_sketch(rule, rows, r, products, work):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    function = {Probit: _rough_probit, TwoStageProbit: _rough_two_stage}.get(rule.instance_class)
    if function is None:
        return lambda rule, rows, r, products, work: spread(1.0)
    return lambda rule, rows, r, products, work: function(rows, r, products, work)


@inline
def _multiply_back(rows: Rows, r: int, slopes: np.ndarray, gradient: np.ndarray) -> None:
    for c in range(len(slopes)):
        slope = load(slopes, (c,))
        for e in range(rows.first_entry[c], rows.first_entry[c + 1]):
            k = rows.coefficient[e]
            store(gradient, (k,), load(gradient, (k,)) + slope * load(rows.terms, (r, e)))


@inline
def _multiply(rows: Rows, r: int, beta: np.ndarray, products: np.ndarray) -> None:
    for c in range(len(products)):
        product = like(beta, 0.0)
        for e in range(rows.first_entry[c], rows.first_entry[c + 1]):
            product += load(rows.terms, (r, e)) * load(beta, (rows.coefficient[e],))
        store(products, (c,), product)


@inline
def _if_chosen(rows: Rows, r: int, j: int, then: Any, otherwise: Any) -> Any:
    gap = load(rows.choice, (r,)) - j
    return if_less(gap * gap, 0.5, then, otherwise)


@inline
def _exponentiate(rows: Rows, r: int, utility: np.ndarray) -> tuple[Any, Any, Any]:
    """Turn utilities into weights. Gives the chosen one's utility, the log-sum, and 1 / the sum."""
    J = rows.bar.shape[1]
    peak, chosen, total = spread(-1e300), spread(0.0), spread(0.0)
    for j in range(J):
        own = load(utility, (j,)) + load(rows.bar, (r, j))
        peak, chosen = maximum(peak, own), _if_chosen(rows, r, j, own, chosen)
        store(utility, (j,), own)
    for j in range(J):
        weight = lanes.exp(load(utility, (j,)) - peak)
        total += weight
        store(utility, (j,), weight)
    total = maximum(total, 1)  # which matters only to an empty set
    return chosen, peak + lanes.log(total), 1 / total


@inline
def _logit(rows: Rows, r: int, utility: np.ndarray, work: Any, spare: Any) -> Any:
    chosen, log_sum, scale = _exponentiate(rows, r, utility)
    for j in range(len(utility)):
        store(utility, (j,), _if_chosen(rows, r, j, 1, 0) - scale * load(utility, (j,)))
    return chosen - log_sum


@inline
def _salience_logit(rows: Rows, r: int, products: np.ndarray, work: np.ndarray, spare: Any) -> Any:
    """The products are the J indexes of salience, and then the J utilities.

    With q = exp(−|index|), π is exp(min(index, 0)) / (1 + q). That needs no logarithm per cell.
    """
    J = rows.bar.shape[1]
    peak = like(products, -1e30)
    chosen = chosen_q = total = like(products, 0.0)
    for j in range(J):
        index = load(products, (j,)) + load(rows.bar, (r, j))
        own = load(products, (J + j,)) + minimum(index, 0)
        q = lanes.exp(minimum(index, 0 - index))
        peak, chosen = maximum(peak, own), _if_chosen(rows, r, j, own, chosen)
        chosen_q = _if_chosen(rows, r, j, q, chosen_q)
        damping = 1 / (1 + q)
        store(work, (0, j), damping)
        store(products, (j,), if_less(0, index, q, 1) * damping)  # 1 − π
        store(products, (J + j,), own)
    for j in range(J):
        weight = lanes.exp(load(products, (J + j,)) - peak) * load(work, (0, j))
        total += weight
        store(products, (J + j,), weight)
    scale = 1 / total
    for j in range(J):
        slope = _if_chosen(rows, r, j, 1, 0) - scale * load(products, (J + j,))
        store(products, (j,), slope * load(products, (j,)))
        store(products, (J + j,), slope)
    return chosen - peak - lanes.log(total * (spread(1.0) + chosen_q))


@inline
def _probit(rows: Rows, r: int, utility: np.ndarray, work: np.ndarray, spare: np.ndarray) -> Any:
    """Here the lanes go to an integral's nodes, so the households take turns."""
    J, members, slopes, nodes = len(utility), work[0], work[1], work[2]
    check = spread(0.0)
    for j in range(J):
        check += load(utility, (j,)) * 0  # NaN, if a utility is not finite
        store(members, (j,), if_less(load(rows.bar, (r, j)), 0, 0, 1))
        store(slopes, (j,), spread(0.0))
    store(slopes, (J,), check)
    for w in range(WIDTH):
        d = int(rows.choice[r, w])
        if d >= 0 and slopes[J, w] == 0 and members[d, w]:
            slopes[J, w] = plain.log_chosen(utility.T, members.T, w, d, nodes, spare)
            for j in range(J):
                slopes[j, w] = spare[0, j]
        else:
            slopes[J, w] = -np.inf
    total = spread(0.0)
    for j in range(J):
        total += load(slopes, (j,))
    for j in range(J):
        store(utility, (j,), _if_chosen(rows, r, j, total, 0) - load(slopes, (j,)))
    return load(slopes, (J,))


@inline
def _rough_probit(rows: Rows, r: int, utility: np.ndarray, work: rough.Work) -> Any:
    for j in range(len(utility)):
        rough.admit(work, j, if_less(load(rows.bar, (r, j)), 0, 0, 1))
    return rough.find_slopes(work, utility, load(rows.choice, (r,)), False)


@inline
def _rough_two_stage(rows: Rows, r: int, products: np.ndarray, work: rough.Work) -> Any:
    J = rows.bar.shape[1]
    for j in range(J):
        rough.consider(work, j, load(products, (j,)) + load(rows.bar, (r, j)))
    return rough.find_slopes(work, products[J:], load(rows.choice, (r,)), True)


@inline
def _two_stage_probit(rows: Rows, r: int, products: np.ndarray, work: Any, spare: Any) -> Any:
    """The products are the J indexes of consideration, and then the J utilities."""
    J, given, odds = rows.bar.shape[1], work[0], work[1:3].reshape(-1)[: 3 * rows.bar[0].size]
    for j in range(J):
        store(given, (j,), load(products, (j,)) + load(rows.bar, (r, j)))
        store(given, (J + j,), load(products, (J + j,)))
        store(products, (j,), spread(0.0))
        store(products, (J + j,), spread(0.0))
    equal.fill_chances(given[:J].reshape(-1), odds.reshape(3, -1))
    by_cell = odds.reshape(3, J, WIDTH)
    chances = by_cell[0].T, by_cell[1].T, by_cell[2].T
    cells = equal.Cells(given[J : 2 * J].T, given[:J].T, *chances, products[J:].T, products[:J].T)
    nodes = work[3, : 2 * J].reshape(2, J, WIDTH)
    for w in range(WIDTH):
        given[2 * J, w] = equal.log_chosen(cells, w, int(rows.choice[r, w]), nodes, spare)
    return load(given, (2 * J,))


@inline
def _nested_logit(rows: Rows, r: int, products: np.ndarray, work: Any, spare: Any) -> Any:
    """The last two products are the index of buying, and the weight of the inclusive value."""
    J = rows.bar.shape[1]
    chosen, inclusive, scale = _exponentiate(rows, r, products)
    buys, offers = _if_chosen(rows, r, J, 0, 1), if_less(inclusive, -1e299, 0, 1)
    inclusive *= offers
    weight, sign = load(products, (J + 1,)), 2 * buys - 1
    log_odds = sign * (load(products, (J,)) + weight * inclusive)  # of what was done
    odds = lanes.exp(if_less(log_odds, 0, log_odds, 0 - log_odds))
    slope = offers * sign * if_less(log_odds, 0, 1, odds) / (1 + odds)
    store(products, (J,), slope)
    store(products, (J + 1,), slope * inclusive)
    scale *= slope * weight - buys
    for j in range(J):
        store(products, (j,), _if_chosen(rows, r, j, 1, 0) + scale * load(products, (j,)))
    whether = if_less(log_odds, 0, log_odds, 0) - lanes.log(1 + odds)
    return offers * whether + chosen - buys * inclusive
