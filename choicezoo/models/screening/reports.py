"""The reports of Gilbride and Allenby (2004)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.formulas.cells import Cells
from choicezoo.data.screens import Cutoff
from choicezoo.fit.fit import Fit
from choicezoo.models.screening import excluding
from choicezoo.models.screening.dropping import choices_changed
from choicezoo.models.screening.equations import screening_of
from choicezoo.parameters.cutoffs import NAMES
from choicezoo.posterior.prediction import like
from choicezoo.posterior.sets import with_caveat
from choicezoo.posterior.tables import intervals, side_by_side
from choicezoo.support.messages import quoted, unknown, warn

_USED = 0.01  # the share above which a screen counts as used


class ScreeningFit(Fit):
    """The fit of a :class:`ScreeningProbit` or a :class:`ScreeningLogit`.

    A cutoff *screens* if it excludes something in the estimation data. Under the disjunctive rule
    it must also admit something, and the household's other cutoffs must not let the rest in.
    ``lower`` and ``upper`` end a central 95% interval. In a mixed model, a population's share is
    that among the households that follow the rule.
    """

    _sheets = (
        ("Screening", "screening", "The share that rules products out by each attribute."),
        ("Cutoffs", "cutoff_shares", "The share with each cutoff, by the levels that it passes."),
        ("Attributes screened", "attributes_screened", "The share that screens on so many."),
    )

    def screening(self, *, draws: bool = False) -> Any:
        """For each screen, the ``share`` of the population that screens on it (Figure 3).

        A :class:`Levels` has a row per level. A disjunctive or compensatory cutoff counts if its
        household's rule excludes something that it was offered, and its share is that of the fitted
        households.

        ``used`` is the probability that the share is above 1%. Read it first: the share of a screen
        that nobody uses can have a long tail, and so a high mean. Under the conjunctive rule with
        an outside option, ``at_most`` is the share of the fitted households whose choices allow the
        screen, as they never bought what it would exclude.

        ``choices_changed`` is the share of the fitted occasions on which dropping the screen would
        change the choice. The data tell that better than the share: to reject a product that one
        would never choose costs nothing, and so leaves no trace. ``draws`` gives the share's alone.
        """
        self._warn_of_empty_sets()
        excludes = self._excludes()
        shares = [self._share(m, cutoff, excludes) for m, cutoff in enumerate(self._cutoffs)]
        values = _along("screen", [each.label for each in self._cutoffs], shares)
        if draws:
            return values
        model = self._posterior.model
        table = intervals(values, "share")
        table["used"] = (values > _USED).mean(("chain", "draw")).to_numpy()
        if model.design.has_outside and {each.rule for each in self._cutoffs} == {"conjunctive"}:
            table["at_most"] = [excluding.allowed(model.design, m) for m in range(len(table))]
        changed = side_by_side({"choices_changed": choices_changed(self._posterior)})
        return with_caveat(table.join(changed), model)

    def cutoff_shares(self, *, draws: bool = False) -> Any:
        """The ``share`` of each cutoff on a grid, by the levels that it passes (Table 5)."""
        if not (grids := [each for each in self._cutoffs if each.grid]):
            raise ValueError("This model has no grid of cutoffs. See `cutoff_distribution`.")
        if draws:
            return self._posterior.draws["cutoff_share"]
        rows = [(each.label, words) for each in grids for words in each.passes]
        table = intervals(self._posterior.draws["cutoff_share"], "share")
        table.insert(0, "cutoff", [point for each in grids for point in each.grid])
        return table.set_axis(pd.MultiIndex.from_tuples(rows, names=["screen", "passes"]))

    def cutoff_distribution(
        self, screen: str | None = None, at: Sequence[float] | None = None, *, draws: bool = False
    ) -> Any:
        """The ``share`` of the population whose continuous cutoff fails each value (Figure 2).

        Parameters
        ----------
        screen
            Its name, or that of its column. Needed only if several cutoffs are continuous.
        at
            Values in the column's own units, also for a screen such as ``log(price)``. By default
            they span the estimation data.
        """
        m, cutoff = self._continuous(screen)
        name = cutoff.screen
        seen = self._values(m) * cutoff.sign
        transform = np.asarray
        if cutoff.rule != "compensatory":
            factor = self._screens.factor(cutoff)
            if len(factor.columns) == 1 and not factor.panel_terms:
                (name,) = factor.columns
                transform = factor.at
                panel = self._posterior.model.panel
                seen = Cells(panel, panel.scored).column(name).to_numpy(float)
        points = np.linspace(seen.min(), seen.max(), 51) if at is None else np.ravel(at)
        failing = [self._fails(cutoff, cutoff.sign * x) for x in transform(points.astype(float))]
        values = _along(name, points, failing)
        return values if draws else intervals(values, "share")

    def household_screening(self) -> pd.DataFrame:
        """Each household's probability of screening on each screen, and on ``any``."""
        flags = self._flags("screen")
        table = pd.DataFrame(flags.mean(("chain", "draw")).to_pandas()).T
        overall = flags.any("screen").mean(("chain", "draw")).to_numpy().tolist()
        table.insert(table.shape[1], "any", overall, allow_duplicates=True)
        return table.set_axis(self._posterior.model.design.households)

    def households(self, *, draws: bool = False) -> Any:
        """As :meth:`Fit.households`, but with the median of a cutoff that a household may lack.

        Such a household's cutoff lies a thousand standard deviations beyond the data, which would
        make a mean useless.
        """
        table = super().households(draws=draws)
        for cutoff in self._cutoffs if not draws else ():
            if not cutoff.grid and self._use(cutoff) is not None:
                own = self._posterior.draws["cutoff_household"].sel(screen=cutoff.label)
                table[f"cutoff[{cutoff.label}]"] = own.median(("chain", "draw")).to_numpy()
        return table

    def attributes_screened(self, *, draws: bool = False) -> Any:
        """The ``share`` of the fitted households that screen on 0, 1, 2 ... attributes."""
        flags = self._flags("attribute")
        count = flags.sum("attribute")
        numbers = range(flags.sizes["attribute"] + 1)
        values = _along("attributes", numbers, [self._mean(count == n) for n in numbers])
        return values if draws else with_caveat(intervals(values, "share"), self._posterior.model)

    def mean_set_size(self, data: ChoiceData | None = None, *, draws: bool = False) -> Any:
        """The mean number of alternatives in the set, the outside option among them."""
        applied = self._posterior_on(data)
        posterior = applied.draws()
        means = applied.predictor(lambda x: applied.design.importance @ x.inclusion().sum(axis=1))
        sizes = like(posterior, list(means.each(posterior)))
        return sizes if draws else float(sizes.mean())

    @property
    def _cutoffs(self) -> Sequence[Cutoff]:
        return screening_of(self._posterior.model).cutoffs

    @property
    def _screens(self) -> Any:
        """None under the compensatory rule."""
        return self._posterior.model.terms.by_name.get("screen")

    def _warn_of_empty_sets(self) -> None:
        share = float(self._posterior.stats["nothing_passed"].mean())
        if share > 0.2:
            warn(
                f"On {share:.0%} of occasions nothing passes the screens. Without an outside "
                "option the household then weighs everything, so these cutoffs exclude less than "
                "they seem to. See `fit.mean_set_size()`."
            )

    def _values(self, m: int) -> np.ndarray:
        """The signed values in the estimation data. Utilities are at their posterior means."""
        design = self._posterior.model.design
        if "screen" in design.terms:
            return design.terms["screen"][design.offered, m]
        predictor = self._posterior_on(None).predictor(lambda rule: rule.utility)
        mean = self._posterior.draws[predictor.names].mean(("chain", "draw"))
        utility = predictor.at({str(name): mean[name].to_numpy() for name in mean})
        return utility[design.offered]

    def _continuous(self, name: str | None) -> tuple[int, Cutoff]:
        known = {each.label: (m, each) for m, each in enumerate(self._cutoffs) if not each.grid}
        if not known:
            raise ValueError("This model has no continuous cutoff. See `cutoff_shares`.")
        screens = self._screens
        found = [
            (m, each)
            for m, each in known.values()
            if name in (None, each.label, *(screens.factor(each).columns if screens else ()))
        ]
        if name in known or len(found) == 1:
            return known[name] if name in known else found[0]
        if name is None:
            raise ValueError(f"Several cutoffs are continuous. Name one of {quoted(known)}.")
        raise unknown("continuous screen", name, known)

    def _fails(self, cutoff: Cutoff, signed: float) -> xr.DataArray:
        own = self._posterior.draws[["cutoff_mean", "cutoff_sd"]].sel(
            continuous_screen=cutoff.label, drop=True
        )
        gap = cutoff.sign * own["cutoff_mean"] - signed
        share, use = xr.apply_ufunc(special.ndtr, gap / own["cutoff_sd"]), self._use(cutoff)
        return share if use is None else use * share

    def _use(self, cutoff: Cutoff) -> xr.DataArray | None:
        """The share that has a cutoff at all, if that is estimated."""
        draws = self._posterior.draws
        if "cutoff_use" not in draws or cutoff.label not in draws[NAMES.uses.dim]:
            return None
        return draws["cutoff_use"].sel({NAMES.uses.dim: cutoff.label}, drop=True)

    def _mean(self, flags: xr.DataArray) -> xr.DataArray:
        """Over the fitted households, with any survey weights."""
        weights = xr.DataArray(self._posterior.model.design.household_weight, dims="household")
        return (flags * weights).sum("household") / weights.sum()

    def _excludes(self) -> xr.DataArray | None:
        """(chain, draw, household): whether a rule other than the conjunctive excludes anything."""
        others = {each.rule for each in self._cutoffs} - {"conjunctive"}
        return excluding.by_household(self._posterior, *others) if others else None

    def _share(self, m: int, cutoff: Cutoff, excludes: xr.DataArray | None) -> xr.DataArray:
        if cutoff.rule != "conjunctive":
            # In a mixed model, the others' cutoffs are draws from the same population.
            return self._mean(self._flag(m, cutoff, excludes))
        if cutoff.grid:
            shares = self._posterior.draws["cutoff_share"]
            return 1 - shares.sel(cutoff=f"{cutoff.label}: all", drop=True)
        return self._fails(cutoff, self._values(m).min())

    def _flag(self, m: int, cutoff: Cutoff, excludes: Any) -> xr.DataArray:
        """(chain, draw, household): whether it screens with this cutoff, if it follows its rule."""
        if cutoff.rule == "compensatory":
            return excludes
        signed = cutoff.sign * self._posterior.draws["cutoff_household"].isel(screen=m, drop=True)
        if cutoff.rule == "conjunctive":
            return signed > self._values(m).min()
        return (signed <= self._values(m).max()) & excludes

    def _flags(self, by: str) -> xr.DataArray:
        self._warn_of_empty_sets()
        flags: dict[str, Any] = {}
        excludes, rules = self._excludes(), self._posterior.draws.get("conjunctive_household")
        for m, cutoff in enumerate(self._cutoffs):
            flag = self._flag(m, cutoff, excludes)
            if rules is not None:
                flag = flag & (rules == (cutoff.rule == "conjunctive"))
            key = getattr(cutoff, by)
            flags[key] = flags.get(key, False) | flag
        return _along(by, list(flags), list(flags.values()))


def _along(dim: str, labels: Any, parts: Sequence[xr.DataArray]) -> xr.DataArray:
    return xr.concat(parts, pd.Index(labels, name=dim)).transpose("chain", "draw", dim, ...)
