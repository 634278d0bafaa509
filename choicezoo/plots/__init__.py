"""The five papers' figures, and those of checks and decisions.

All but ``tastes`` draw on ``ax``, or else on a new figure, and return the axes. Bars and bands are
central 95% intervals unless the plot says otherwise. Colours are Okabe and Ito's, and never the
only cue.
"""

from choicezoo.plots.checks import calibration, comparison, null_check, predictive_checks
from choicezoo.plots.decisions import best_price, importances, item_shares, lift, part_worths
from choicezoo.plots.households import tastes
from choicezoo.plots.market import competition, response_curves
from choicezoo.plots.sets import (
    brand_intercepts,
    brand_rates,
    cutoff_distribution,
    screening,
    set_sizes,
)
from choicezoo.plots.variables import graph

__all__ = [
    "best_price",
    "brand_intercepts",
    "brand_rates",
    "calibration",
    "comparison",
    "competition",
    "cutoff_distribution",
    "graph",
    "importances",
    "item_shares",
    "lift",
    "null_check",
    "part_worths",
    "predictive_checks",
    "response_curves",
    "screening",
    "set_sizes",
    "tastes",
]
