"""Simulated panels, in which each choice becomes the history of the next."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.formulas.inventory import Inventory
from choicezoo.rules.choice import Rule
from choicezoo.support.graphs import evaluate

Outcomes = Mapping[str, np.ndarray]  # by column of the long table: (occasion, alternative)


def choose(rule: Rule, rng: np.random.Generator) -> np.ndarray:
    """One draw from a rule: (N, J), with 1 for the alternative chosen."""
    return pick(evaluate(rule.probabilities()), rng)


def pick(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    winner = (weights / rng.standard_exponential(weights.shape)).argmax(axis=1)
    return np.eye(weights.shape[1])[winner]


def with_arbitrary_choices(data: ChoiceData) -> ChoiceData:
    """A scenario with any available alternative marked chosen, and without stated sets."""
    choice = pick(data._panel.available, np.random.default_rng(0))
    return _checked(_record(data, np.ones(len(choice), bool), {"choice": choice}), ["choice"])


def simulate(
    data: ChoiceData,
    draw: Callable[[ChoiceData, np.ndarray], Outcomes],
    in_order: bool,
    inventories: Sequence[Inventory],
) -> ChoiceData:
    """Replace outcomes by ``draw(data, occasions)``, all at once or in time order.

    An occasion that stated a set gets a simulated one, or none if the model has no sets. A
    purchase gets a quantity, in each column that ``inventories`` read one from.
    """
    original = data._panel
    sizes = {x.columns["quantity"]: x.sizes(data) for x in inventories if "quantity" in x.columns}
    wanted = data._scored if data._has_choices else np.ones_like(data._scored)
    if not data._has_choices:
        data = with_arbitrary_choices(data)
    turn = original.rank if in_order else np.zeros_like(original.rank)
    changed: set[str] = set()
    for now in np.unique(turn[wanted]):
        occasions = wanted & (turn == now)
        outcomes = dict(draw(data, occasions))
        sets = outcomes.pop("considered", None)
        if sets is not None and original.stated.any():
            outcomes["considered"] = np.where(original.stated[occasions, None], sets, np.nan)
        for name, (if_chosen, if_not) in sizes.items():
            outcomes[name] = np.where(outcomes["choice"], if_chosen[occasions], if_not[occasions])
        data = _record(data, occasions, outcomes)
        changed |= {*outcomes}
    return _checked(data, changed)


def _record(data: ChoiceData, occasions: np.ndarray, outcomes: Outcomes) -> ChoiceData:
    """Enough for the history terms. It is not valid data until it is ``_checked``."""
    if "considered" in data._roles:  # the old set need not hold the new choice
        outcomes = {"considered": np.full(outcomes["choice"].shape, np.nan), **outcomes}
    rows, columns = data._panel.row[occasions], {}
    for name, values in outcomes.items():
        columns[name] = np.zeros(len(data._table)) + np.asarray(data._table.get(name, 0), float)
        columns[name][rows[rows >= 0]] = values[rows >= 0]
    result = copy.copy(data)
    choice = data._panel.choice.copy()
    choice[occasions] = outcomes["choice"].argmax(axis=1)
    result._table = data._table.assign(**columns)
    result._panel = replace(data._panel, choice=choice)
    return result


def _checked(data: ChoiceData, changed: Iterable[str]) -> ChoiceData:
    return data.assign(**{name: data._table[name] for name in changed})
