"""What a scenario is worth to the households, in money."""

import xarray as xr

from choicezoo.data.design import Design
from choicezoo.data.labels import text
from choicezoo.data.panel import Panel
from choicezoo.market.demand import Market
from choicezoo.posterior.best_in_set import Situation, gains_in_money
from choicezoo.posterior.draws import Posterior

_DRAWS = 400


def surplus(fit: Posterior, panel: Panel, baseline: Panel | None, price: str) -> xr.DataArray:
    """Draws of the mean gain an occasion."""
    if reason := fit.model.equations.no_surplus:
        raise ValueError(f"`surplus` does not serve this model. In {fit.model.name}, {reason}")
    if baseline is None and panel.is_market:
        raise ValueError(
            "A market's surplus is a gain over another market. Pass that as `baseline=`, from "
            "`fit.market` too."
        )
    market = Market(fit, panel, most=_DRAWS)
    new, old = market.design, fit.on(baseline or panel.actual).design
    if _occasions(new) != _occasions(old):
        raise ValueError(
            f"`surplus` compares the same occasions, and the {len(new.choice):,} of `data` are not "
            f"the {len(old.choice):,} of the baseline. Make one from the other with "
            "`data.scenario`, or both with `fit.market`."
        )
    return gains_in_money(fit.model, Situation(new), Situation(old), market.posterior, price)


def _occasions(design: Design) -> list[tuple[str, str]]:
    return [(text(household), text(time)) for household, time in design.occasions]
