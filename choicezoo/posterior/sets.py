"""The sizes of sets, and how often each alternative is in one."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from choicezoo.core.specification import Specification
from choicezoo.data.design import Design
from choicezoo.ops.base import Tensor
from choicezoo.ops.sets import set_sizes
from choicezoo.posterior import full_consideration
from choicezoo.posterior.draws import PosteriorOnData
from choicezoo.posterior.tables import noted
from choicezoo.rules.base import Rule
from choicezoo.rules.mixture import Mixture, segment_means

_MOST_DRAWS = 1000


def caveat(model: Specification) -> str | None:
    """What inferred sets rest on, unless the model could also have said that all is considered."""
    if not model.infers_sets:
        return None
    if not full_consideration.has_answer(model):
        return (
            "This fit cannot say whether consideration is limited: its sets are weights, and a "
            "change in utility would look the same. For a test, run `cz.null_check(fit)`."
        )
    if assumed := full_consideration.assumptions(model):
        return full_consideration.cannot_say(assumed)
    return None


def with_caveat(table: Any, model: Specification) -> Any:
    note = caveat(model)
    return noted(table, note) if note and isinstance(table, pd.DataFrame) else table


def _sizes(design: Design) -> range:
    return range(int(not design.has_outside), len(design.inside) + 1)


def _size_probabilities(design: Design, rule: Rule) -> Tensor:
    """(N, size), of one segment's rule."""
    weight, chance = rule.memberships()
    count = len(design.inside)
    each = set_sizes(chance[..., :count].reshape((-1, count)))[:, _sizes(design).start :]
    total = (weight[..., None] * each.reshape((*weight.shape, -1))).sum(axis=1)
    return total / total.sum(axis=1, keepdims=True)


def sizes(applied: PosteriorOnData) -> xr.DataArray:
    """Draws of the share of each segment's occasions that have a set of each size."""
    design = applied.design
    means = functools.partial(segment_means, design, functools.partial(_size_probabilities, design))
    axes = {"size": _sizes(design), "segment": applied.fit.segments}
    return applied.labelled(means, axes, _MOST_DRAWS)


def mean_size(applied: PosteriorOnData, most: int) -> float:
    """Over all occasions, and so many draws. An outside option is not counted."""
    design = applied.design

    def mean(rule: Rule) -> Tensor:
        mixture = Mixture.of(rule, design)
        table = mixture.average([_size_probabilities(design, each) for each in mixture.rules])
        return design.importance @ table @ np.array(_sizes(design), float)

    return float(applied.predictor(mean).average(applied.draws(most)))


def shares(applied: PosteriorOnData) -> xr.Dataset:
    """Draws of each alternative's mean probability of being ``considered``, and ``chosen``."""
    design = applied.design

    def means(rule: Rule) -> Tensor:
        tables = rule.rescaled_inclusion(), rule.probabilities()
        return pt.stack([design.importance @ each for each in tables], axis=1)

    axes = {"alternative": design.alternatives, "measure": ["considered", "chosen"]}
    return applied.labelled(means, axes).to_dataset("measure")
