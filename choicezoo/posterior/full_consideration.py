"""What would change if everyone considered everything, and whether the data can say so."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from choicezoo.core.equations import Equations
from choicezoo.core.specification import Specification
from choicezoo.data.design import Design
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.posterior.best_in_set import Situation, gains_in_money
from choicezoo.posterior.draws import Posterior, PosteriorOnData
from choicezoo.posterior.prediction import Predictor, like
from choicezoo.posterior.tables import intervals, noted

LIMITED, NEARLY_FULL = 0.01, 0.05  # shares of the choices that would change
_CELLS, _LEAST_DRAWS, _MOST_DRAWS = 10_000_000, 200, 1000  # the first over all the draws
_PRIOR_DRAWS, _PRIOR_OCCASIONS = 200, 500
_LEAST_WEIGHT = 0.05  # that a prior must give to either answer


def has_answer(model: Specification) -> bool:
    """Whether the model takes the best of a set, which could be made full."""
    return type(model.equations).considering_all is not Equations.considering_all


def check(model: Specification) -> None:
    if not has_answer(model):
        raise ValueError(
            f"`full_consideration` does not serve this model. In {model.name}, "
            f"{model.equations.no_full_consideration}"
        )


def draws_of(applied: PosteriorOnData, price: str | None = None) -> xr.DataArray:
    """Along ``measure``: ``left_out``, ``choices_changed``, and with a ``price`` the surplus."""
    model, design = applied.model, applied.design
    most = int(np.clip(_CELLS // design.available.size, _LEAST_DRAWS, _MOST_DRAWS))
    draws = applied.draws(most if price is None else _LEAST_DRAWS)
    values = _measures(model, design, draws)
    if price is None:
        return values
    full = Situation(design, model.equations.considering_all)
    gains = gains_in_money(model, full, Situation(design), draws, price)
    return xr.concat([values, gains.expand_dims(measure=["surplus"], axis=2)], "measure")


def table(applied: PosteriorOnData, price: str | None = None) -> pd.DataFrame:
    found = intervals(draws_of(applied, price), "estimate")
    verdict, words = _verdict(found, assumptions(applied.model))
    result = noted(found, words)
    result.attrs["verdict"] = verdict
    return result


def report_of(fit: Posterior) -> pd.DataFrame | None:
    """The ``table`` of the estimation data. None for a model that has no such report."""
    return table(fit.on(None)) if has_answer(fit.model) else None


def assumptions(model: Specification) -> dict[str, str]:
    """What the model's sets rest on, if it does not contain its rival with full consideration."""
    if model.design.stated.any():
        return {}
    if "assumptions" not in model.known:
        stated = model.equations.assumptions(model.terms.by_name, model.parameters)
        found = ({"same tastes": words} if (words := _same_tastes(model)) else {}) | stated
        if not found and (words := _one_sided(model)):
            found = {"the prior": words}
        model.known["assumptions"] = found
    return model.known["assumptions"]


def cannot_say(assumed: Mapping[str, str]) -> str:
    """The verdict on a fit with these ``assumptions``."""
    words = ", and ".join(assumed.values())
    return f"This fit cannot say whether consideration is limited. Its sets assume {words}."


def _measures(model: Specification, design: Design, draws: xr.Dataset) -> xr.DataArray:
    def measures(rules: tuple[Any, Any]) -> Any:
        limited, full = rules
        left_out, changed = limited.shortfall(full, design.offered)
        return pt.stack([design.importance @ left_out / offered, design.importance @ changed])

    offered = design.importance @ design.offered.sum(axis=1)
    predictor = Predictor(model, design, measures, model.equations.with_and_without_sets)
    values = np.clip([*predictor.each(draws)], 0, 1)
    return like(draws, values, measure=["left_out", "choices_changed"])


def _same_tastes(model: Specification) -> str | None:
    utility = model.parameters["utility"]
    assert isinstance(utility, Coefficients)
    if not utility.stage.by_household:
        return "that all households have the same tastes"
    if not utility.stage.varies[utility.own.is_constant].all():
        return "that all households like the brands alike (`shared`)"
    return None


def _one_sided(model: Specification) -> str | None:
    """Tries draws of the prior on some of the occasions."""
    panel, design = model.panel, model.design
    rng = np.random.default_rng(0)
    try:
        draws = model.prior_draws(_PRIOR_DRAWS, rng)
    except NotImplementedError:
        return "a prior that cannot be drawn from, and so may decide the answer"
    scored = np.flatnonzero(panel.scored)
    some = np.isin(np.arange(len(panel.scored)), rng.permutation(scored)[:_PRIOR_OCCASIONS])
    part = model.terms.design(panel, design.alternatives, some, design.households)
    changed = _measures(model, part, draws).sel(measure="choices_changed")
    if (changed < LIMITED).mean() < _LEAST_WEIGHT:
        return "a prior that gives almost no weight to everything being considered"
    if (changed > LIMITED).mean() < _LEAST_WEIGHT:
        return "a prior that gives almost no weight to anything being left out"
    return None


def _verdict(found: pd.DataFrame, assumed: Mapping[str, str]) -> tuple[str, str]:
    """Its name, and the same in plain words."""
    estimate, lower, upper = found.loc["choices_changed"].to_numpy()
    effect = (
        f"If everyone considered everything, {estimate:.1%} of the choices would change "
        f"({lower:.1%} to {upper:.1%})."
    )
    if assumed:
        return "assumed", cannot_say(assumed)
    if lower > LIMITED:
        return "limited", f"Consideration is limited. {effect}"
    if upper < NEARLY_FULL:
        return "nearly full", f"Consideration is nearly full. {effect}"
    return "cannot tell", f"These data cannot tell whether consideration is limited. {effect}"
