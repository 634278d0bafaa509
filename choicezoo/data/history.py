"""Formula terms that look back at a household's earlier purchases.

Each maps a panel to a (T, J) array, and never uses an occasion's own choice.
"""

from collections.abc import Callable

import numpy as np

from choicezoo.data.panel import NO_CHOICE, Panel


def previous(panel: Panel) -> np.ndarray:
    """1 for the alternative bought last. A visit without a purchase changes nothing."""
    occasion = np.arange(len(panel.choice))
    bought = (panel.choice != NO_CHOICE) & (panel.choice < len(panel.inside))
    latest = np.maximum.accumulate(np.where(bought, occasion, -1))
    last = np.concatenate([[-1], latest[:-1]])
    known = last >= occasion - panel.rank  # and so by the same household
    values = np.zeros(panel.available.shape)
    values[known, panel.choice[last[known]]] = 1
    return values


HISTORY_TERMS: dict[str, Callable[[Panel], np.ndarray]] = {"previous": previous}
