"""The results of Bronnenberg and Vanhonacker (1996) on choice sets."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from choicezoo.data.choice_data import ChoiceData
from choicezoo.fit.segmented import SegmentedFit
from choicezoo.models.salience import local_response
from choicezoo.posterior.money import mean_coefficients
from choicezoo.rules.mixture import Mixture
from choicezoo.support.messages import unknown


class SalienceFit(SegmentedFit):
    """The fit of a :class:`SalienceLogit`."""

    def local_price_response(
        self,
        column: str,
        data: ChoiceData | None = None,
        *,
        cutoffs: Sequence[float] = (1.0, 0.95, 0.94, 0.93, 0.92, 0.91, 0.90),
        segment: int | None = None,
    ) -> pd.DataFrame:
        """Table 4: the coefficient of ``column`` inside and outside the predicted set.

        A brand is outside where its 1 − π exceeds the cutoff, so 1 gives global price response.
        For each cutoff, the utility stage is fitted again by maximum likelihood, with π held at
        its posterior mean, and prices centred on each brand's mean. Occasions count toward a
        segment as in :meth:`shares_by_segment`.

        Returns
        -------
        A row per cutoff, and per segment if there are several and ``segment`` names none.
        ``inside`` and ``outside`` have standard errors, which take π as known. ``excluded`` is the
        mean number of available brands outside, and ``log_likelihood`` that of the new fit.
        """
        applied = self._posterior_on(data, "`local_price_response`")
        design = applied.design
        labels = self._posterior.segments
        if segment not in (None, *labels):
            raise unknown("segment", segment, labels)
        if not (np.size(cutoffs) and all(0 <= each <= 1 for each in np.ravel(cutoffs))):
            raise ValueError(f"`cutoffs` must be a list of probabilities, not {cutoffs!r}.")
        k = local_response.find_column(applied.model.terms.formulas["utility"], column)

        def stages(rule: Any) -> Any:
            rules = Mixture.of(rule, design).rules
            return pt.stack(
                [pt.stack([each.inclusion(), each.inputs[0]]) for each in rules]
            )  # π, v

        inclusion, utility = applied.predictor(stages).average(applied.draws(500)).swapaxes(0, 1)
        decays = {name: float(self._posterior.draws[name].mean()) for name in design.decays}
        terms = np.asarray(design.terms_at("utility", decays))
        weights = self.segments(data).to_numpy()[design.household].T
        beta = mean_coefficients(applied.model, self._posterior.draws)
        slopes = np.atleast_2d(beta.mean(axis=(0, 1)))[:, k]
        tables = {
            label: local_response.table(
                design,
                terms,
                k,
                inclusion[s],
                utility[s] - slopes[s] * terms[..., k],
                weights[s],
                np.ravel(cutoffs),
            )
            for s, label in enumerate(labels)
            if segment in (None, label)
        }
        table = pd.concat(tables, names=["segment"])
        return table if len(tables) > 1 else table.droplevel("segment")
