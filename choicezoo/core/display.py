"""Models and fits as text, and as HTML for Jupyter."""

import inspect
import re
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from choicezoo.diagnostics.convergence import Diagnosis

if TYPE_CHECKING:
    from choicezoo.models.base import ChoiceModel
    from choicezoo.posterior.draws import Draws

# Without these classes, Jupyter would typeset a label such as "$1 to $2" as mathematics.
_PLAIN = '<div class="mathjax_ignore tex2jax_ignore">{}</div>'


def model_text(model: "ChoiceModel") -> str:
    given = priors(model)
    width = max(map(len, given))
    return "\n".join(
        [
            _title(model),
            *(f"  {name} = {value!r}" for name, value in _settings(model).items()),
            "Priors",
            *(f"  {name:<{width}} ~ {prior}" for name, prior in given.items()),
        ]
    )


def model_html(model: "ChoiceModel") -> str:
    return _PLAIN.format(f"<p><b>{escape(_title(model))}</b></p>{_specification(model)}")


def fit_html(fit: "Draws", summary: pd.DataFrame, diagnosis: Diagnosis) -> str:
    sizes = fit._posterior.sizes
    (verdict, *findings) = str(diagnosis).split("\n- ")
    title = f"Fit of {_title(fit.model)}: {sizes['chain']} chains of {sizes['draw']:,} draws"
    table = summary.drop(columns=["mcse_mean", "mcse_sd", "ess_tail"]).to_html(
        float_format="{:.3f}".format, formatters={"ess_bulk": "{:,.0f}".format}, border=0
    )
    return _PLAIN.format(
        f"<p><b>{escape(title)}</b></p><p>{escape(verdict)}</p>"
        f"<ul>{''.join(f'<li>{escape(each)}</li>' for each in findings)}</ul>{table}"
        f"<details><summary>Equations and priors</summary>{_specification(fit.model)}</details>"
    )


def _title(model: "ChoiceModel") -> str:
    return f"{type(model).__name__} of {len(model.data):,} occasions"


def _settings(model: "ChoiceModel") -> dict[str, Any]:
    settings = {stage: formula.source for stage, formula in model._terms.items()}
    options = {name: value for name, value in model._options.items() if value is not None}
    return settings | options | {"base": model.base}


def priors(model: "ChoiceModel") -> dict[str, Any]:
    return {k: v for each in model._parameters.values() for k, v in each.priors().items()}


def _specification(model: "ChoiceModel") -> str:
    """The equations come from the docstring, so that they are stated once."""
    about = inspect.cleandoc(type(model).__doc__ or "").partition("\nParameters\n---")[0]
    parts = []
    for block in filter(str.strip, escape(about).split("\n\n")):
        tag = "pre" if block.startswith(" ") else "p"
        block = re.sub(r"(?::\w+:)?`+([^`]+)`+", r"<code>\1</code>", block)
        parts.append(f"<{tag}>{block}</{tag}>")
    return "".join([*parts, _table("Setting", _settings(model)), _table("Prior", priors(model))])


def _table(title: str, values: dict[str, Any]) -> str:
    cell = '<td style="text-align: left"><code>{}</code></td>'
    rows = "".join(
        f"<tr>{cell.format(escape(name))}{cell.format(escape(str(value)))}</tr>"
        for name, value in values.items()
    )
    return f'<table><tr><th colspan="2" style="text-align: left">{title}s</th></tr>{rows}</table>'
