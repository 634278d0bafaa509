"""How fast a household consumes, as far as its earlier visits tell."""

import numpy as np
import pandas as pd

from choicezoo.data.panel import Panel

_PRIOR_WEEKS = 8  # after so many, a household's own purchases count as much as the population's


class Rates:
    """Units a week. No visit's rate depends on what its household bought then or later.

    A visit w weeks after the household's first has the rate (b + 8 m) / (w + 8). Here b is what the
    household has bought so far, and m the rate of all the estimation data's households over their
    own first w weeks. Those data are the first that it sees.
    """

    _population: tuple[pd.Series, np.ndarray] | None = None

    def of(self, panel: Panel, week: np.ndarray, bought: np.ndarray) -> np.ndarray:
        """(T,), from each occasion's time in weeks, and the quantity bought on it."""
        first = np.arange(len(week)) - panel.rank
        age = (week - week[first]).round(6)  # so that one day is one number in all households
        if self._population is None:
            spans = pd.Series(age).groupby(panel.household).max() + 1
            self._population = pd.Series(bought).groupby(age).sum().cumsum(), np.sort(spans)
        so_far = pd.Series(bought).groupby(panel.household).cumsum().to_numpy() - bought
        usual = _population_rate(*self._population, age)
        return (so_far[panel.visit_start] + _PRIOR_WEEKS * usual) / (age + _PRIOR_WEEKS)


def _population_rate(totals: pd.Series, spans: np.ndarray, age: np.ndarray) -> np.ndarray:
    """``totals`` has all that was bought up to each age, and ``spans`` each household's weeks."""
    bought = np.r_[0, totals][totals.index.searchsorted(age)]
    weeks = np.maximum(age, 1)
    gone = np.searchsorted(spans, weeks)  # the households that were seen for fewer weeks
    return bought / (np.r_[0, spans.cumsum()][gone] + (len(spans) - gone) * weeks)
