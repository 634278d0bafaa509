"""What a fit tells of latent segments."""

import functools
import itertools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.diagnostics.convergence import Diagnosis
from choicezoo.fit.fit import Fit
from choicezoo.parameters.segments import SHARE, BySegment
from choicezoo.posterior.known_choices import with_evidence
from choicezoo.posterior.prediction import Predictor, thin
from choicezoo.rules.mixture import Mixture, log_probabilities


class SegmentedFit(Fit):
    """A :class:`Fit` whose households may be in segments, numbered from 1, the largest first.

    Predictions weigh the segments by the household's earlier choices.
    """

    def segments(self, data: ChoiceData | None = None, *, draws: bool = False) -> Any:
        """Each household's probability of being in each segment, given all its choices."""
        design = self._design(data)
        axes = {"household": design.households, "segment": self._segment_labels}
        return self._tabulate(data, design, lambda mixture: mixture.membership, axes, draws)

    def shares_by_segment(self, data: ChoiceData | None = None, *, draws: bool = False) -> Any:
        """Each alternative's predicted share of each segment's choices.

        An occasion counts toward a segment by its household's entry in :meth:`segments`.
        """
        design = self._design(data)
        axes = {"alternative": design.alternatives, "segment": self._segment_labels}
        shares = functools.partial(segment_means, design, lambda rule: rule.probabilities())
        return self._tabulate(data, design, shares, axes, draws)

    @property
    def _segment_labels(self) -> range:
        return range(1, self._posterior.sizes.get("segment", 1) + 1)

    def _design(self, data: ChoiceData | None, needs_choices: str | None = None) -> Design:
        design = super()._design(data, needs_choices)
        return with_evidence(self.model, design, data) if SHARE in self._posterior else design

    def _tabulate(
        self,
        data: ChoiceData | None,
        design: Design,
        quantity: Callable[[Mixture], Any],
        axes: Mapping[str, Any],
        draws: bool,
    ) -> Any:
        predictor = Predictor(self.model, design, lambda rule: quantity(Mixture.of(rule, design)))
        values = predictor.labelled(self._draws(data, design, 1000), axes)
        return self._matrix(values, draws)

    def _diagnose(self, table: pd.DataFrame) -> Diagnosis:
        diagnosis = super()._diagnose(table)
        if SHARE not in self._posterior or not self._spare_segment:
            return diagnosis
        return diagnosis.adding(self._spare_segment, doubts=True)

    @functools.cached_property
    def _spare_segment(self) -> str | None:
        """A finding, if merging two segments loses less than BIC charges for one."""
        design = self.model._design
        posterior = thin(self._posterior, 100)
        starts = np.searchsorted(design.household, range(len(design.households)))
        predictor = Predictor(
            self.model, design, lambda x: log_probabilities(x.rules, design.choice)
        )
        shares = posterior[SHARE].stack(sample=("chain", "draw")).to_numpy().T
        losses = [
            _least_loss(np.add.reduceat(terms, starts), share)
            for terms, share in zip(predictor.each(posterior), shares, strict=True)
        ]
        split = [each for each in self.model._parameters.values() if isinstance(each, BySegment)]
        charge = (1 + sum(each.varies.sum() for each in split)) * np.log(len(starts)) / 2
        if (loss := np.median(losses)) > charge:
            return None
        count = len(self._segment_labels)
        return (
            f"The data do not seem to hold {count} segments: merging two of them typically costs "
            f"{max(loss, 0):.1f} in log-likelihood, and a segment should earn {charge:.1f}. Do not "
            f"interpret the segments one by one. Fit again with segments={count - 1}."
        )


def segment_means(design: Design, quantity: Callable[[Any], Any], mixture: Mixture) -> Any:
    """(K, S): the mean of an (N, K) quantity over each segment's occasions."""
    weights = mixture.membership[design.household]
    sums = [weights[:, s] @ quantity(rule) for s, rule in enumerate(mixture.rules)]
    return pt.stack(sums, axis=1) / weights.sum(axis=0)


def _least_loss(sequences: np.ndarray, share: np.ndarray) -> float:
    """In log-likelihood, if one segment's share goes to another. ``sequences`` is (H, S)."""
    odds = np.exp(sequences - sequences.max(axis=1, keepdims=True))
    whole = odds @ share
    losses = []
    for source, target in itertools.permutations(range(len(share)), 2):
        merged = whole + share[source] * (odds[:, target] - odds[:, source])
        losses.append(np.log(whole / np.maximum(merged, 1e-300)).sum())
    return min(losses)
