"""A model's choice rule, evaluated on some data at one parameter value or at many draws."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from choicezoo.core.specification import Specification
from choicezoo.data.design import Design
from choicezoo.support import limits
from choicezoo.support.graphs import Compiled
from choicezoo.support.progress import track
from choicezoo.support.threads import in_threads

_MANY_CELLS = 10_000  # of a design, from which threads gain more than they cost


class Predictor:
    """An (occasion, alternative) table that ``quantity`` reads off the model's rule.

    ``rule`` may stand in for the model's, as a function of the design and a ``Theta``.
    """

    def __init__(
        self,
        model: Specification,
        design: Design,
        quantity: Callable[..., Any],
        rule: Callable[..., Any] | None = None,
    ) -> None:
        self._model = model
        self._design = design
        self._quantity = quantity
        self._rule = rule or model.equations.rule
        self.names = model.names("pooled", "household")
        self._function: Compiled | None = None

    def at(
        self, values: Mapping[str, np.ndarray], replicates: int = 1, seed: int = 0
    ) -> np.ndarray:
        """The table at one value. A rule that simulates is averaged over ``replicates`` runs."""
        theta = self._model.theta({name: values[name] for name in self.names})
        if self._function is None:
            inputs = {k: pt.tensor(k, shape=v.shape, dtype=v.dtype) for k, v in theta.items()}
            inputs["seed"] = pt.lvector("seed")
            rule = self._rule(self._design, theta.updated(inputs))
            self._function = Compiled(list(inputs.values()), self._quantity(rule))
        runs = replicates if self._model.plan.is_simulated else 1
        seeds = np.arange(seed * runs, (seed + 1) * runs, dtype=np.int64)[:, None]
        return np.asarray(sum(self._function(*theta.values(), each) for each in seeds) / runs)

    def each(self, posterior: xr.Dataset, replicates: int = 1) -> Iterator[np.ndarray]:
        """The table at each draw, chain by chain."""
        return track(self._tables(posterior, replicates), count_draws(posterior), "Draws")

    def _tables(self, posterior: xr.Dataset, replicates: int) -> Iterator[np.ndarray]:
        def table(draw: tuple[int, Mapping[str, np.ndarray]]) -> np.ndarray:
            seed, values = draw
            return self.at(values, replicates, seed)

        draws = enumerate(each_draw(posterior, self.names))
        yield from map(table, itertools.islice(draws, 1))  # which compiles
        is_large = self._design.available.size >= _MANY_CELLS
        if is_large and self._function and self._function.is_thread_safe:
            yield from in_threads(table, draws)
        else:
            yield from map(table, draws)

    def average(self, posterior: xr.Dataset) -> np.ndarray:
        return np.asarray(sum(self.each(posterior))) / count_draws(posterior)

    def mean(self, posterior: xr.Dataset) -> pd.DataFrame:
        return self._design.table(self.average(posterior))

    def labelled(self, posterior: xr.Dataset, axes: Mapping[str, Any]) -> xr.DataArray:
        """The draws of a quantity with any axes, which are given with their labels."""
        shape = [len(labels) for labels in axes.values()]
        limits.check_memory(
            8 * count_draws(posterior) * math.prod(shape),
            f"{count_draws(posterior):,} draws of a table of {math.prod(shape):,} cells",
            "Leave out `draws=True`, or pass fewer data at a time.",
        )
        values = np.empty((posterior.sizes["chain"], posterior.sizes["draw"], *shape))
        for slot, table in zip(values.reshape(-1, *shape), self.each(posterior, 8), strict=True):
            slot[:] = table
        return like(posterior, values, **axes)

    def draws(self, posterior: xr.Dataset, labels: Design | None = None) -> xr.DataArray:
        design = labels or self._design
        axes = {"observation": range(len(design.choice)), "alternative": design.alternatives}
        occasions = xr.Coordinates.from_pandas_multiindex(design.occasions, "observation")
        return self.labelled(posterior, axes).drop_vars("observation").assign_coords(occasions)


def thin(posterior: xr.Dataset, most: int | None) -> xr.Dataset:
    """Evenly spaced draws of every chain, about ``most`` in all."""
    return posterior if most is None else posterior.thin(draw=-(-count_draws(posterior) // most))


def count_draws(posterior: xr.Dataset) -> int:
    return posterior.sizes["chain"] * posterior.sizes["draw"]


def each_draw(posterior: xr.Dataset, names: Sequence[str]) -> Iterator[dict[str, np.ndarray]]:
    """Some variables' values, chain by chain, in full precision."""
    arrays = {name: posterior[name].to_numpy() for name in names}
    places = np.ndindex(posterior.sizes["chain"], posterior.sizes["draw"])
    kinds = {k: float if v.dtype.kind == "f" else np.int64 for k, v in arrays.items()}
    return ({k: np.asarray(v[at], kinds[k]) for k, v in arrays.items()} for at in places)


def like(posterior: xr.Dataset, values: Any, **axes: Any) -> xr.DataArray:
    """A value for each draw, in the order of ``each_draw``, with the labels of its axes."""
    coords: dict[str, Any] = {name: posterior[name] for name in ("chain", "draw")}
    coords |= {name: list(labels) for name, labels in axes.items()}
    shape = [len(labels) for labels in coords.values()]
    return xr.DataArray(np.reshape(values, shape), coords, dims=list(coords))
