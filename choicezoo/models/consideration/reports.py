"""The reports of van Nierop et al. (2000)."""

import pandas as pd

from choicezoo.data.choice_data import ChoiceData
from choicezoo.fit.segmented import SegmentedFit


class ConsiderationFit(SegmentedFit):
    """The fit of a :class:`ConsiderationProbit` or a :class:`ConsiderationLogit`."""

    def consideration_correlation(
        self, data: ChoiceData | None = None, *, given_choice: bool = True
    ) -> pd.Series:
        """For each alternative, the correlation of inferred with stated membership of the set.

        This is the check of the paper's section 4.3. It runs over the occasions of ``data`` that
        state a set and offer the alternative, and is NaN if either side never varies there. For a
        fair check, fit ``data.assign(considered=None)``, and pass ``data`` here.
        """
        design = self._posterior_on(data).design
        if not design.stated.any():
            raise ValueError(
                "These data state no consideration sets. Pass data read with `considered=`."
            )
        inferred = self.consideration(data, given_choice=given_choice)
        asked = design.stated[:, None] & design.available
        stated = design.table(design.considered.astype(float)).where(asked)
        varies = (stated.nunique() > 1) & (inferred.where(asked).nunique() > 1)
        result = inferred.loc[:, varies].corrwith(stated.loc[:, varies])
        return result.reindex(inferred.columns[~design.is_outside]).rename("correlation")
