"""The default priors of format 1, whose files have them only as rounded text.

Each entry had a prior of its own, scaled by its column as it stood. So an outlier could narrow it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from choicezoo.core.specification import Specification
from choicezoo.data.checks.outliers import is_dummy
from choicezoo.data.design import Design
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.formulas.identification import geometry
from choicezoo.data.screens import Screens
from choicezoo.parameters.base import Parameter, Vector
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.covariance import Covariance
from choicezoo.parameters.cutoff_use import RATE, Use
from choicezoo.parameters.cutoffs import Means
from choicezoo.parameters.errors import ErrorScales
from choicezoo.parameters.hierarchy import Effects, varying_stages
from choicezoo.parameters.inclusive_value import WithInclusiveValue
from choicezoo.parameters.priors import Prior
from choicezoo.parameters.scalars import Scalar
from choicezoo.parameters.scaling import spread
from choicezoo.parameters.segments import BySegment


class _Scales(NamedTuple):
    """Of one stage."""

    units: np.ndarray  # the coefficient at which each column has an effect of 1
    priors: dict[str, Prior]  # by label
    level: float  # the width of the level that the columns add


def records(model: Specification) -> dict[str, Any]:
    """Each parameter's record, with those defaults wherever the user gave no prior."""
    scales = _scales_by_stage(model)
    return {
        name: _record(each, model, scales)
        for name, each in model.parameters.items()
        if name not in (Use.name, RATE)  # every household had every cutoff
    }


def narrowed(model: Specification) -> list[str]:
    """The default priors whose widths differ from those that today's rules give each entry."""
    scales, found = _scales_by_stage(model), []
    for name, each in _unsegmented(model).items():
        if isinstance(each, Coefficients):
            found += _differing(each, scales[name].priors)
        elif isinstance(each, Means):
            found += _differing(each, _of_cutoffs(model)[name])
        elif isinstance(each, Effects):
            if str(_of_slopes(each, model, scales)) != str(each.record()[0]):
                found.append(name)
        elif isinstance(each, Covariance) and (not each.wishart or each.wishart.adapts):
            stages = varying_stages(model.parameters)
            if not all(np.allclose(x.stage.units / scales[x.name].units, 1) for x in stages):
                found.append(name)
    return found


def _differing(parameter: Vector, then: Mapping[str, Prior]) -> list[str]:
    now = Vector.default_entries(parameter)
    return [f"{parameter.name}[{x}]" for x in then if x in now and str(then[x]) != str(now[x])]


def _unsegmented(model: Specification) -> dict[str, Parameter]:
    return {k: x.inner if isinstance(x, BySegment) else x for k, x in model.parameters.items()}


def _scales_by_stage(model: Specification) -> dict[str, _Scales]:
    """Utility comes first, as a nested logit's incidence must be able to offset its level."""
    stages = {k: x for k, x in _unsegmented(model).items() if isinstance(x, Coefficients)}
    scales: dict[str, _Scales] = {}
    for name in sorted(stages, key=lambda name: name != "utility"):
        stage = stages[name]
        offset = scales["utility"].level if isinstance(stage, WithInclusiveValue) else 0.0
        scales[name] = _scales(stage, model.terms.formulas[name], model.design, offset)
    return scales


def _scales(stage: Coefficients, formula: Formula, design: Design, offset: float) -> _Scales:
    """The constants can offset the level that the other columns add, and a further ``offset``."""
    mask, terms = design.cells_of(formula.stage), design.terms_at(formula.stage, {})
    if formula.differences:
        varying = geometry(terms, mask, "occasion")
    else:
        varying = geometry(terms, mask)[1:, 1:]
    sds = np.linalg.norm(varying, axis=0) / np.sqrt(mask.sum())
    cells = (column[mask] for column in terms.each_column())
    facts = [(spread(x, sd), x.mean(), is_dummy(x)) for x, sd in zip(cells, sds, strict=True)]
    widths, means, are_dummies = map(np.array, zip(*facts, strict=True))

    sigmas = stage.sigma / widths
    is_constant = np.isin([each.term for each in formula.columns], ["alternative", "Intercept"])
    level = float(np.linalg.norm((sigmas * means)[~are_dummies & ~is_constant]))
    if not formula.differences:
        sigmas[is_constant] = np.linalg.norm([stage.sigma, level, offset])
    priors = {
        label: Prior("Normal", mu=0, sigma=sigma)
        for label, sigma in zip(formula.labels, sigmas, strict=True)
    }
    beyond_formula = stage.stage.units[len(widths) :]
    return _Scales(np.concatenate([1 / widths, beyond_formula]), priors, level)


def _record(parameter: Parameter, model: Specification, scales: Mapping[str, _Scales]) -> Any:
    """None in a pair stands for a joint prior, of which that format had none."""
    match parameter:
        case BySegment():
            return _record(parameter.inner, model, scales), None
        case Coefficients():
            return _with_defaults(parameter, scales[parameter.name].priors), None
        case ErrorScales():
            return Vector.record(parameter), None
        case Covariance():
            return _of_covariance(parameter, model, scales)
        case Effects():
            return _of_slopes(parameter, model, scales), None
        case Means():
            return _with_defaults(parameter, _of_cutoffs(model)[parameter.name])
        case Scalar() if _is_default_threshold(parameter, model):
            return Prior("Normal", mu=0, sigma=np.hypot(4, scales["consideration"].level))
    return parameter.record()


def _is_default_threshold(parameter: Scalar, model: Specification) -> bool:
    """The salience logit's, which must be able to offset the level of salience."""
    has_threshold = any(each.has_threshold for each in model.terms.formulas.values())
    return has_threshold and "threshold" in parameter.defaults()


def _with_defaults(parameter: Vector, defaults: Mapping[str, Prior]) -> Any:
    if isinstance(given := Vector.record(parameter), Prior):
        return given
    left_alone = Vector.default_entries(parameter)
    return given | {label: prior for label, prior in defaults.items() if label in left_alone}


def _of_covariance(
    covariance: Covariance, model: Specification, scales: Mapping[str, _Scales]
) -> dict[str, Any]:
    """That format had no shared or signed coefficients among households."""
    record, stages = covariance.record(), varying_stages(model.parameters)
    if covariance.wishart and covariance.wishart.adapts:
        units = np.concatenate([scales[each.name].units for each in stages])
        record["wishart"] = {"nu": len(units) + 3, "scale": 8 * np.diag(units**2), "adapts": True}
    for each in stages:
        pairs = zip(each.labels, scales[each.name].units, strict=True)
        defaults = {label: Prior("HalfNormal", sigma=2.5 * unit) for label, unit in pairs}
        name = f"{each.name}_sd"
        record["deviations"][name] = _with_defaults(covariance.deviations[name], defaults)
    return record


def _of_slopes(effects: Effects, model: Specification, scales: Mapping[str, _Scales]) -> Prior:
    if not effects.joint:  # the user's
        return effects.record()[0]
    assert model.design.demographics is not None
    values = model.design.demographics[:, 1:]
    units = scales[effects.name.removesuffix("_demographics")].units
    return Prior("Normal", mu=0, sigma=np.outer(2 / spread(values, values.std(axis=0)), units))


def _of_cutoffs(model: Specification) -> dict[str, dict[str, Prior]]:
    """By parameter and label. A compensatory cutoff's priors never depended on the data."""
    screens, design = model.terms.by_name.get("screen"), model.design
    means, sds = {}, {}
    for m, each in enumerate(screens.cutoffs if isinstance(screens, Screens) else ()):
        if not each.grid:
            x = design.terms["screen"][design.offered, m]
            means[each.label] = Prior("Normal", mu=each.sign * x.mean(), sigma=3 * x.std())
            sds[each.label] = Prior("LogNormal", mu=np.log(x.std()), sigma=0.75)
    return {"cutoff_mean": means, "cutoff_sd": sds}
