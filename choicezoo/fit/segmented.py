"""What a fit tells of latent segments."""

import functools
from typing import Any

from choicezoo.data.choice_data import ChoiceData
from choicezoo.fit.fit import Fit
from choicezoo.posterior.tables import mean_table
from choicezoo.rules.mixture import Mixture, segment_means

MOST_DRAWS = 1000


class SegmentedFit(Fit):
    """A :class:`Fit` whose households may be in segments, numbered from 1, the largest first.

    Predictions weigh the segments by the household's earlier choices.
    """

    def segments(self, data: ChoiceData | None = None, *, draws: bool = False) -> Any:
        """Each household's probability of being in each segment, given all its choices."""
        applied = self._posterior_on(data)
        design = applied.design
        axes = {"household": design.households, "segment": self._posterior.segments}
        values = applied.labelled(
            lambda rule: Mixture.of(rule, design).membership, axes, MOST_DRAWS
        )
        return mean_table(values, draws)

    def shares_by_segment(self, data: ChoiceData | None = None, *, draws: bool = False) -> Any:
        """Each alternative's predicted share of each segment's choices.

        An occasion counts toward a segment by its household's entry in :meth:`segments`.
        """
        applied = self._posterior_on(data)
        axes = {"alternative": applied.design.alternatives, "segment": self._posterior.segments}
        shares = functools.partial(segment_means, applied.design, lambda x: x.probabilities())
        return mean_table(applied.labelled(shares, axes, MOST_DRAWS), draws)
