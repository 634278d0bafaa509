"""Demand when one alternative at a time takes new values, without a new design for each."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from threadpoolctl import threadpool_limits

from choicezoo.data.design import Design
from choicezoo.data.term_array import TermArray
from choicezoo.market.demand import Market
from choicezoo.posterior.prediction import Predictor, each_draw
from choicezoo.rules.mixture import Mixture
from choicezoo.support.progress import track

_FEW = 3  # alternatives, for which a design each costs no more
_MANY = 8  # from which a race is faster than even the quickest rule for each


def demands(
    market: Market,
    labels: Sequence[Any],
    change: dict[str, Any],
    sets: Any = None,
    and_unchanged: bool = False,
) -> np.ndarray:
    """(draw, label, J), with a last row for the data as they are if that is asked for.

    ``change`` gives columns' new values, and ``sets`` is as in ``demand``.
    """
    designs: Iterator[Design] = (market.changed([label], **change) for label in labels)
    if len(labels) > _FEW and (everyone := all_changed(market, labels, change)):
        columns = [market.find(label) for label in labels]
        if sets is None and market.segment is None:
            rows = columns + [-1] * and_unchanged
            if _has_own_weights(market):
                return _by_weights(market, everyone)[:, rows]
            if len(labels) >= _MANY and market.model.equations.is_race(market.design):
                return _by_race(market, everyone)[:, rows]
        designs = (spliced(market.design, everyone, [j]) for j in columns)
    designs = itertools.chain(designs, [market.design] * and_unchanged)
    designs = track(designs, len(labels) + and_unchanged, "Alternatives")
    return np.stack([market.demand(each, sets) for each in designs], axis=1)


def all_changed(market: Market, labels: Sequence[Any], change: dict[str, Any]) -> Design | None:
    """None if one alternative's values enter another's terms, as a change to half of them shows."""
    everyone = market.changed(labels, **change)
    for half in (labels[::2], labels[1::2]):
        expected = spliced(market.design, everyone, [market.find(label) for label in half])
        if not market.changed(half, **change).has_terms_of(expected):
            return None
    return everyone


def spliced(design: Design, other: Design, columns: Sequence[int]) -> Design:
    terms = dict(design.terms)
    for stage, old in terms.items():
        if old.ndim == 3:
            new = TermArray.of(old).spliced(TermArray.of(other.terms[stage]), columns)
            terms[stage] = new if isinstance(old, TermArray) else np.asarray(new)
    return design.with_terms(terms)


def _has_own_weights(market: Market) -> bool:
    model, design = market.model, market.design
    values = next(each_draw(market.posterior, model.names("pooled", "household")))
    rule = model.equations.rule(design, model.theta(values).updated({"seed": np.zeros(1, int)}))
    return Mixture.of(rule, design).rules[0].own_log_weights() is not None


def _by_race(market: Market, everyone: Design) -> np.ndarray:
    """(draw, J + 1, J): with each alternative changed, and then with none."""

    def both(design: Design, theta: Any) -> list[Any]:
        return [market.model.equations.rule(each, theta) for each in (design, everyone)]

    def table(rules: Any) -> Any:
        old, new = (each.race() for each in rules)
        return old.with_one_changed(new, everyone.importance)

    with threadpool_limits(1):  # the draws have the cores
        predictor = Predictor(market.model, market.design, table, both)
        return np.array(list(predictor.each(market.posterior)))


def _by_weights(market: Market, everyone: Design) -> np.ndarray:
    """The same under a logit, where a new weight changes only the sum that divides all."""

    def stacked(rule: Any) -> Any:
        mixture = Mixture.of(rule, everyone)
        logs = pt.stack([each.own_log_weights() for each in mixture.rules])
        return pt.concatenate([(mixture.weight.T * everyone.importance)[:, :, None], logs], axis=2)

    predictors = (Predictor(market.model, each, stacked) for each in (market.design, everyone))
    pairs = zip(*(each.each(market.posterior) for each in predictors), strict=True)
    return np.array([sum(map(_table, before, after)) for before, after in pairs])


def _table(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Each (N, 1 + J): how much an occasion counts, and its log weights."""
    count, peak = before[:, :1], before[:, 1:].max(axis=1, keepdims=True)
    old, new = (np.exp(np.minimum(each[:, 1:] - peak, 600)) for each in (before, after))
    # The others' sum, from both sides: taking a dominant weight from the total would lose them.
    total = new.copy()
    total[:, 1:] += old[:, :-1].cumsum(axis=1)
    total[:, :-1] += old[:, :0:-1].cumsum(axis=1)[:, ::-1]
    scale = count / np.maximum(total, 1e-300)
    table = scale.T @ old
    np.fill_diagonal(table, (scale * new).sum(axis=0))
    return np.vstack([table, (count / old.sum(axis=1, keepdims=True)).T @ old])
