"""The cells of a panel on which a formula is computed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from choicezoo.data.labels import fold
from choicezoo.data.panel import Panel, name_rows
from choicezoo.support.messages import listing, unknown

_CURE = (
    "Correct the value, or drop the occasion. An alternative that was not chosen may also be "
    "marked unavailable."
)


class Cells:
    """The (occasion, alternative) cells that a formula describes.

    They are those on ``occasions`` that are available, or else in ``mask`` (T, J), and never the
    outside option's. ``cure`` says what to do about a missing value.
    """

    def __init__(
        self,
        panel: Panel,
        occasions: np.ndarray,
        mask: np.ndarray | None = None,
        cure: str = _CURE,
    ) -> None:
        self.panel = panel
        self.occasions = occasions
        self._cure = cure
        self.mask = (panel.available if mask is None else mask)[occasions]
        self.mask[:, len(panel.inside) :] = False
        self.rows = panel.table.iloc[panel.row[occasions][self.mask]].reset_index(drop=True)

    def pick(self, values: np.ndarray) -> pd.Series:
        """These cells of an array that broadcasts to all the data's, (T, J)."""
        values = np.broadcast_to(values, self.panel.available.shape)
        return pd.Series(values[self.occasions][self.mask])

    def column(self, name: str, terms: Sequence[str] = ()) -> pd.Series:
        """``terms`` are what else an unknown name may have meant."""
        name = self.panel.column_name(name)
        for role, original in self.panel.roles.items():
            if name in (role, original) and role in ("choice", "considered"):
                raise ValueError(
                    f"Column '{name}' is an outcome, so a formula cannot use it. For the "
                    "alternative bought last, write previous()."
                )
            if fold(name) == fold(original) and name not in self.rows.columns:
                raise ValueError(f"Column '{name}' is called `{role}` in formulas. Write that.")
        if name not in self.rows.columns:
            raise unknown("column", name, ["alternative", *self.panel.variables, *terms])
        values = self.rows[name].infer_objects()
        self._refuse_households_without(name, values)
        self.refuse_gaps(f"Column '{name}'", values)
        return values

    def _refuse_households_without(self, name: str, values: pd.Series) -> None:
        """As when a respondent gave no age."""
        if not values.hasnans:
            return
        counts = self.panel.table.groupby("household", observed=True)[name].count()
        labels = counts.index[counts == 0].tolist()
        if 0 < len(labels) < len(counts):
            given = f"data.to_frame().groupby('household')[{name!r}].count()"
            all_such = f"{given}.loc[lambda n: n == 0].index"
            raise ValueError(
                f"Column '{name}' has a missing value throughout household {listing(labels)}. Fill "
                "it in with `data.assign`, or leave them out with "
                f"`data.split(households={labels if len(labels) <= 12 else all_such})[0]`."
            )

    def refuse_gaps(self, what: str, values: pd.Series) -> None:
        gaps = values.isna().to_numpy()
        if pd.api.types.is_float_dtype(values):
            gaps = ~np.isfinite(values.to_numpy(dtype=float, na_value=np.nan))
        if gaps.any():
            raise ValueError(
                f"{what} has a missing or infinite value at {name_rows(self.rows[gaps])}. "
                f"{self._cure}"
            )
