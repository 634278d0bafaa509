"""The forecasts and the tables of Katsumata and Abe (2012)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.design import Design
from choicezoo.data.tried import SEARCH, with_search
from choicezoo.diagnostics import classification
from choicezoo.fit.fit import Fit
from choicezoo.posterior.prediction import Predictor
from choicezoo.posterior.tables import side_by_side
from choicezoo.support.messages import unknown

_RANKS = ("1st", "2nd", "3rd", "4th", "5th and below")
_LARGE = 6  # sets of this size or more share a row


class ExperientialFit(Fit):
    """The fit of an :class:`ExperientialProbit`.

    It has two forecasts. With ``search="spread"``, the paper's method 2, a search goes to the
    untried brand of highest utility (A.20, A.21), so the model can be scored against others on the
    brand bought. With ``search="separate"``, method 1, it is a column of its own.
    """

    _sheets = (
        ("Brands tried", "brand_rates", "Who has tried each brand, rejects it, or prefers it."),
        ("Choice structure", "choice_structure", "Probabilities by rank, for each size of set."),
    )

    def predict(
        self,
        data: ChoiceData | None = None,
        *,
        search: str = "spread",
        kind: str = "joint",
        draws: bool = False,
    ) -> Any:
        """As :meth:`Fit.predict`, by either method."""
        if not _is_separate(search):
            return super().predict(data, kind=kind, draws=draws)
        if kind != "joint":
            raise ValueError("search='separate' gives the joint probabilities. Leave out `kind`.")
        applied = self._posterior_on(data)
        predictor = applied.predictor(_first_stage)
        posterior = applied.draws()
        outcomes = with_search(applied.design)
        if draws:
            return predictor.draws(posterior, outcomes)
        return outcomes.table(predictor.average(posterior))

    def roc_area(self, data: ChoiceData | None = None, *, search: str = "spread") -> pd.Series:
        """Table 2: as :meth:`Fit.roc_area`, by either method."""
        return classification.roc_area(*self._forecast(data, search, "`roc_area`"))

    def confusion(self, data: ChoiceData | None = None, *, search: str = "spread") -> pd.DataFrame:
        """As :meth:`Fit.confusion`. With ``search="separate"`` it is Table 3."""
        return classification.confusion(*self._forecast(data, search, "`confusion`"))

    def choice_structure(self, data: ChoiceData | None = None) -> pd.DataFrame:
        """Table 6: how the probability is spread within the set, by the size of the set.

        It takes each household's last scored occasion, and ranks the available members by their
        posterior mean probability. A cell is the mean over a row's households, and a row sums to 1.
        """
        draws, members = self._last_occasions(data)
        mean = draws.mean(("chain", "draw")).to_numpy()
        sizes = members.sum(axis=1)
        ranked = np.pad(-np.sort(-mean[:, :-1], axis=1), [(0, 0), (0, len(_RANKS))])
        cells = np.add.reduceat(ranked, range(len(_RANKS)), axis=1)
        cells[np.arange(len(_RANKS)) >= sizes[:, None]] = np.nan
        table = pd.DataFrame(cells, columns=list(_RANKS)).assign(**{SEARCH: mean[:, -1]})
        groups = table.groupby(pd.Series(np.minimum(sizes, _LARGE), name="size"))
        result = pd.concat([groups.size().rename("households"), groups.mean()], axis=1)
        return result.rename(index={_LARGE: f"{_LARGE} or more"})

    def brand_rates(self, data: ChoiceData | None = None, *, draws: bool = False) -> Any:
        """The three rates of section 6.2, on each household's last scored occasion.

        ``experienced`` is the share of households that have tried the brand. Of those that have,
        and could buy it, ``rejected`` is the share for whom it is less likely than a search, and
        ``first_choice`` the share for whom it is the likeliest member. These two are counted at
        each draw, and have central 95% intervals. The first is observed: its ends are equal.
        """
        design = self._posterior_on(data).design
        probabilities, members = self._last_occasions(data)
        brands, search = np.split(probabilities.to_numpy(), [-1], axis=3)
        weights = design.household_weight / design.household_weight.sum()
        tried = weights @ tried_at_last(design)
        is_first = brands >= brands.max(axis=3, keepdims=True)
        with np.errstate(invalid="ignore"):  # NaN for a brand that nobody has tried
            rates = [
                weights @ (x & members) / (weights @ members) for x in (brands < search, is_first)
            ]
        coords = {
            "chain": probabilities["chain"],
            "draw": probabilities["draw"],
            "alternative": list(design.inside),
            "rate": ["experienced", "rejected", "first_choice"],
        }
        stacked = np.stack(np.broadcast_arrays(tried, *rates), axis=3)[:, :, : len(design.inside)]
        values = xr.DataArray(stacked, coords, dims=list(coords))
        return values if draws else side_by_side(values.to_dataset("rate"))

    def _forecast(
        self, data: ChoiceData | None, search: str, caller: str
    ) -> tuple[pd.DataFrame, np.ndarray]:
        design = self._posterior_on(data, caller).design
        outcomes = with_search(design) if _is_separate(search) else design
        return self.predict(data, search=search), outcomes.choice

    def _last_occasions(self, data: ChoiceData | None) -> tuple[xr.DataArray, np.ndarray]:
        """Draws (chain, draw, H, J + 1) of method 1, and the members (H, J)."""
        applied = self._posterior_on(data)
        model, panel, design = applied.model, applied.panel, applied.design
        occasions = panel.occasions.isin(design.occasions[design.edges[1:] - 1])
        last = model.terms.design(panel, design.alternatives, occasions)
        outcomes = with_search(last)
        draws = Predictor(model, last, _first_stage).draws(applied.draws(), outcomes)
        return draws, outcomes.available[:, :-1]


def tried_at_last(design: Design) -> np.ndarray:
    """(H, J): what each household had bought before its last occasion."""
    return design.terms["tried"][design.edges[1:] - 1, :, 0] > 0


def _first_stage(rule: Any) -> Any:
    return rule.tried.probabilities()


def _is_separate(search: str) -> bool:
    if search not in (known := ("spread", "separate")):
        raise unknown("value of `search`,", search, known)
    return search == "separate"
