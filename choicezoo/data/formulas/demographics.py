"""A formula of household characteristics."""

import numpy as np
import pandas as pd

from choicezoo.data.formulas.cells import Cells
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.panel import Panel
from choicezoo.support.messages import listing


class Demographics:
    """An intercept, and terms that have one value per household."""

    def __init__(self, source: str, panel: Panel) -> None:
        self._formula = Formula("demographics", source, panel, panel.alternatives[0], False, True)
        self.labels = self._formula.labels
        self.variables = self._formula.variables
        if self.labels[0] != "Intercept" or len(self.labels) == 1 or self._formula.decaying:
            raise ValueError(
                "`demographics` needs one or more household columns, and keeps its intercept, as "
                f'in demographics="income + age". Got {source!r}.'
            )

    def table(self, panel: Panel, labels: pd.Index) -> pd.DataFrame:
        """A row for each of some households, from its scored occasions if it has any."""
        owner = panel.owner
        occasions = owner.isin(labels) & (panel.scored | ~owner.isin(owner[panel.scored]))
        cells = Cells(panel, occasions)
        values = pd.DataFrame(np.asarray(self._formula.array(panel, occasions))[cells.mask])
        households = values.set_axis(self.labels, axis=1).groupby(
            cells.rows["household"].to_numpy(), sort=False
        )
        for label, varies in (households.max() > households.min()).items():
            if varies.any():
                raise ValueError(
                    f"In `demographics`, '{label}' varies within household "
                    f"{listing(varies.index[varies], varies.sum())}. Give each household one "
                    "value, or move the term to `utility`."
                )
        table = households.first().reindex(labels)
        # A household that was never offered anything has no bearing on the likelihood.
        return table.fillna(table.mean())
