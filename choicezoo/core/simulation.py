"""Simulated panels, in which each choice becomes the history of the next."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from choicezoo.data import editing
from choicezoo.data.formulas.inventory import Inventory
from choicezoo.data.formulas.panel_terms import PanelTerm
from choicezoo.data.panel import SCORED, Panel
from choicezoo.rules.choice import pick


def with_arbitrary_choices(panel: Panel) -> Panel:
    """A scenario with any available alternative marked chosen, and without stated sets."""
    choice = pick(panel.available, np.random.default_rng(0))
    return editing.with_outcomes(panel, np.ones(len(choice), bool), {"choice": choice})


def simulate(
    original: Panel,
    draw: Callable[[Panel, np.ndarray], Mapping[str, np.ndarray]],
    terms: Sequence[PanelTerm],
) -> Panel:
    """Replace outcomes by ``draw(panel, occasions)``: in time order, if ``terms`` look back.

    An occasion that stated a set gets a simulated one, or none if the model has no sets. A
    purchase gets a quantity, in each column that an ``inventory()`` reads one from.
    """
    sizes = {
        original.column_name(each.columns["quantity"]): each.sizes(original)
        for each in terms
        if isinstance(each, Inventory) and "quantity" in each.columns
    }
    original = replace(original, use=np.minimum(original.use, SCORED))
    panel = original if original.has_choices else with_arbitrary_choices(original)
    wanted = original.scored if original.has_choices else np.ones_like(original.scored)
    in_order = any(each.is_history for each in terms)
    turn = original.rank if in_order else np.zeros_like(original.rank)
    for now in np.unique(turn[wanted]):
        occasions = wanted & (turn == now)
        outcomes = dict(draw(panel, occasions))
        sets = outcomes.pop("considered", None)
        if sets is not None and original.stated.any():
            outcomes["considered"] = np.where(original.stated[occasions, None], sets, np.nan)
        for name, (if_chosen, if_not) in sizes.items():
            outcomes[name] = np.where(outcomes["choice"], if_chosen[occasions], if_not[occasions])
        panel = editing.with_outcomes(panel, occasions, outcomes)
    return editing.assign(panel, {})  # which checks what was drawn
