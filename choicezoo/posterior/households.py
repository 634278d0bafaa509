"""Households' own draws: those of the fit, and those of households that it has not seen."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.core.specification import Specification
from choicezoo.data.design import Design
from choicezoo.data.labels import text
from choicezoo.data.panel import Panel
from choicezoo.parameters import params
from choicezoo.posterior.prediction import each_draw
from choicezoo.samplers.density import NaturalValues
from choicezoo.support.messages import warn

_TUNE = 50  # draws of a new household's chain, before the first that is used
_STEADY = 50  # households for each regressor, from which that lag moves no probability by 0.003
_MOST_REPEATS = 4


def stack(posterior: xr.Dataset, names: Sequence[str]) -> xr.DataArray:
    """Some household variables, side by side on the dimension ``parameter``."""
    parts = []
    for name in names:
        draws = posterior[name]
        short = name.removesuffix("_household")
        if draws.ndim == 3:
            parts.append(draws.expand_dims(parameter=[short], axis=3))
        else:
            labels = [f"{short}[{label}]" for label in draws[draws.dims[3]].to_numpy()]
            parts.append(draws.rename({draws.dims[3]: "parameter"}).assign_coords(parameter=labels))
    return xr.concat(parts, "parameter").rename("households")


def extend(
    model: Specification,
    posterior: xr.Dataset,
    panel: Panel,
    design: Design,
    random_seed: Any = 0,
) -> xr.Dataset:
    """The parameters of the likelihood, with draws for just the households of ``design``."""
    if not (names := model.names("household")):
        return posterior
    place = places(model, design)
    if np.array_equal(place, np.arange(len(model.design.households))):
        return posterior
    result = posterior[[*model.names("pooled"), *names]].isel(household=place)
    result = result.assign_coords(household=design.households.to_numpy())
    if not (is_new := place < 0).any():
        return result

    earlier = earlier_occasions(model, panel, design.households[is_new])
    if earlier.any() and model.plan.is_simulated:
        warn("With so many correlated sets, new households are not updated by earlier occasions.")
        earlier[:] = False

    _fill(
        model, posterior, result, panel, design, is_new, earlier, np.random.default_rng(random_seed)
    )
    return result


def drawn_again(
    model: Specification,
    posterior: xr.Dataset,
    which: np.ndarray,
    occasions: np.ndarray,
    rng: np.random.Generator,
) -> xr.Dataset:
    """The draws, with some fitted households' values learnt from only some of their occasions."""
    result = posterior.copy(deep=True)
    design, panel = model.design, model.panel
    is_drawn = np.isin(np.arange(len(design.households)), which)
    occasions = occasions & panel.owner.isin(design.households[is_drawn])
    _fill(model, posterior, result, panel, design, is_drawn, occasions, rng)
    return result


def _fill(
    model: Specification,
    posterior: xr.Dataset,
    result: xr.Dataset,
    panel: Panel,
    design: Design,
    is_drawn: np.ndarray,
    known: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draws some households of ``result``, given their choices on the ``known`` occasions."""
    arrays = {name: result[name].to_numpy() for name in model.names("household")}
    has_some = design.households.isin(panel.owner[known])
    for rows, method in ((is_drawn & ~has_some, _from_population), (has_some, _updated)):
        if not rows.any():
            continue
        labels = design.households[rows]
        occasions = (known if method is _updated else panel.scored) & panel.owner.isin(labels)
        draws = method(model, posterior, own_design(model, panel, design, occasions, labels), rng)
        slots = np.ndindex(posterior.sizes["chain"], posterior.sizes["draw"])
        for at, values in zip(slots, draws, strict=True):
            for name, array in arrays.items():
                array[at][rows] = values[name]


def places(model: Specification, design: Design) -> np.ndarray:
    """Each household's place among those that were fitted, or −1 if it is new."""
    known = pd.Index(map(text, model.design.households))
    return known.get_indexer(pd.Index(map(text, design.households)))


def earlier_occasions(model: Specification, panel: Panel, labels: pd.Index) -> np.ndarray:
    """The occasions that update some new households."""
    owner = panel.owner
    earlier = ~panel.scored & owner.isin(labels) & panel.has_choices
    for term in model.terms.panel_terms:
        earlier &= term.describes(panel)
    return earlier


def own_design(
    model: Specification, panel: Panel, whole: Design, occasions: np.ndarray, labels: pd.Index
) -> Design:
    """That of some occasions of some households, as they met them, ready to draw them."""
    own = model.terms.design(panel.as_met, whole.alternatives, occasions, labels)
    return model.terms.with_demographics(own, panel.as_met)


def _from_population(
    model: Specification, posterior: xr.Dataset, design: Design, rng: np.random.Generator
) -> Iterator[params.Values]:
    shared = model.names("population")
    example = next(each_draw(posterior, shared))
    drawer = params.Drawer(model.parameters, model.names("household"), example, design, rng)
    return map(drawer, each_draw(posterior, shared))


def _updated(
    model: Specification, posterior: xr.Dataset, design: Design, rng: np.random.Generator
) -> Iterator[params.Values]:
    """Runs the household steps on the design's choices, under each draw of the population in turn.

    The new households do not change the population.
    """
    built = model.integrated(design)
    graph = built.graph
    cycle = model.plan.households_alone(built)
    names = [rv.name for rv in graph.free_RVs if rv.name not in cycle.names]
    cycle.start_chain(rng)
    # A chain lags behind a population that jumps from draw to draw, as one of few households does.
    regressors = 1 if design.demographics is None else design.demographics.shape[1]
    repeats = min(math.ceil(_STEADY * regressors / len(model.design.households)), _MOST_REPEATS)
    natural = NaturalValues(graph)
    values = natural.from_point(graph.initial_point(0))
    for shared in each_draw(posterior, names):
        point = natural.to_point(values | shared)
        for _ in range(_TUNE if cycle.tune else 0):
            point = cycle.step(point)[0]
        cycle.tune = False
        for _ in range(repeats):
            point = cycle.step(point)[0]
        values = natural.from_point(point)
        yield values
