"""The arguments and the priors of formats 1 to 3, as today's models take them."""

import re
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np

from choicezoo.core.equations import utility_formula
from choicezoo.core.specification import Specification
from choicezoo.data.panel import Panel
from choicezoo.parameters import default_priors
from choicezoo.parameters.coefficients import Coefficients
from choicezoo.parameters.covariance import Covariance
from choicezoo.parameters.errors import ErrorScales
from choicezoo.parameters.hierarchy import Effects
from choicezoo.parameters.joint import Joint, Part
from choicezoo.parameters.segments import BySegment

_LEARNT = re.compile(r"Normal around a mean of .*beta=(.*)\)")


def keywords_for(
    kind: type, keywords: Mapping[str, Any], about: Mapping[str, Any], panel: Panel
) -> dict[str, Any]:
    """Those that give the model as it was fitted."""
    keywords = dict(keywords)
    name = kind.__name__ if about["is_builtin"] else ""
    if name in ("ConsiderationProbit", "ConsiderationLogit"):
        keywords["attention_only"] = True
    if name in ("ConsiderationProbit", "ConsiderationLogit", "SalienceLogit"):
        keywords.setdefault("heterogeneity", None)
    if panel.outside is not None and "utility" in keywords and "incidence" not in keywords:
        source = keywords["utility"]
        gains_constant = utility_formula(source, panel, panel.inside[0]).added
        if gains_constant or name == "SalienceLogit":
            keywords["utility"] = f"0 + {source}"
    if isinstance(priors := keywords.get("priors"), Mapping):
        # None asked for an earlier default. The file has those priors.
        keywords["priors"] = {key: prior for key, prior in priors.items() if prior is not None}
    return keywords


def is_learnt(printed: str) -> bool:
    """Whether a printed prior is that of many constants, which the file's records lack."""
    return bool(_LEARNT.fullmatch(printed))


def records_for(
    model: Specification, records: Mapping[str, Any], printed: Mapping[str, str]
) -> dict[str, Any]:
    result = dict(records)
    for name, record in records.items():
        match parameter := model.parameters.get(name):
            case Coefficients():
                result[name] = record, _learnt(name, record, printed)
            case BySegment() if name in model.stages:
                inner = record, _learnt(name, record, printed)
                result[name] = inner, _learnt(name, record, printed, parameter)
            case BySegment() | Effects() | ErrorScales():
                result[name] = record, None
            case Covariance() if record["wishart"]:
                wishart = dict(zip(("nu", "scale", "adapts"), record["wishart"], strict=True))
                result[name] = record | {"wishart": wishart | {"shear": record.get("shear")}}
    return result


def _learnt(
    stage: str, entries: Any, printed: Mapping[str, str], segments: BySegment | None = None
) -> tuple[Any, ...] | None:
    """The record of the constants' ``Joint``, if their spread was learnt. Segments shared it."""
    given = entries if isinstance(entries, Mapping) else {}
    if not (labels := [x for x in given if is_learnt(printed.get(f"{stage}[{x}]", ""))]):
        return None
    sigma = max(entries[label].parameters["sigma"] for label in labels)
    scale = float(_LEARNT.sub(r"\1", printed[f"{stage}[{labels[0]}]"])) ** 0.5
    labels = segments.entry_labels_of(labels) if segments else labels
    K = len(labels)
    mean, deviations = default_priors.mean_and_deviations(np.eye(K))
    parts = [Part(sigma * mean), Part(scale * deviations, nu=2)]
    return astuple(Joint.of(labels, np.zeros(K), parts, np.zeros(K, bool)))
