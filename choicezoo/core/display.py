"""Models as text, and as HTML for Jupyter."""

import inspect
from html import escape
from typing import Any

from choicezoo.core import typesetting
from choicezoo.core.specification import Specification

# Without these classes, Jupyter would typeset a label such as "$1 to $2" as mathematics.
PLAIN = '<div class="mathjax_ignore tex2jax_ignore">{}</div>'

_WHY_A_CONSTANT = {
    "utility": "to compete with the outside option. To do without, write `0 +`.",
    "consideration": "so that all can be considered. To do without, write `0 +`.",
}
_WHY_IN_UTILITY = (
    "so that a change in liking is not taken for attention. If a term works through attention "
    "alone, name it in `attention_only`."
)


def model_text(model: Specification) -> str:
    priors, further = model.priors(), added(model)
    width = max(map(len, priors))
    return "\n".join(
        [
            title(model),
            *(f"  {name} = {value!r}" for name, value in _settings(model).items()),
            *(["Added", *(f"  {k}: {v}" for k, v in further.items())] if further else []),
            "Priors",
            *(f"  {name:<{width}} ~ {prior}" for name, prior in priors.items()),
            *(f"  where unit = {each}" for each in _unit(model).values()),
        ]
    ).replace("Ω", "Omega")  # which Windows' Western code page cannot print


def model_html(model: Specification, kind: type) -> str:
    return PLAIN.format(f"<p><b>{escape(title(model))}</b></p>{details_html(model, kind)}")


def title(model: Specification) -> str:
    return f"{model.name} of {len(model.design.choice):,} occasions"


def _settings(model: Specification) -> dict[str, Any]:
    settings = {name: each.source for name, each in model.terms.by_name.items()}
    options = {name: value for name, value in model.options.items() if value is not None}
    if model.components == 1:
        options.pop("components", None)
    return settings | options | {"base": model.base}


def _unit(model: Specification) -> dict[str, str]:
    """That of ``Theta.unit``, if any prior is measured in it."""
    if not any(each.needs_unit for each in model.parameters.values()):
        return {}
    factors = {"utility_scale": "utility_scale", "error_sd": "the geometric mean of error_sd"}
    return {"unit": " * ".join(words for k, words in factors.items() if k in model.parameters)}


def added(model: Specification) -> dict[str, str]:
    """The terms that are in no formula of the user's, each stage's with their reason."""
    found = {}
    for stage, formula in model.terms.formulas.items():
        terms = dict.fromkeys(x.term for x in formula.columns if x.label in formula.added)
        if "Intercept" in terms:
            del terms["Intercept"]
            found[f"1, to {stage}"] = _WHY_A_CONSTANT[stage]
        if terms:
            found[f"{' + '.join(terms)}, to {stage}"] = _WHY_IN_UTILITY
    return found


def equations_html(kind: type) -> str:
    """They come from the docstring of the user's class, so that they are stated once."""
    return typesetting.as_html(
        inspect.cleandoc(kind.__doc__ or "").partition("\nParameters\n---")[0]
    )


def details_html(model: Specification, kind: type) -> str:
    tables = {
        "Setting": _settings(model),
        "Added term": added(model),
        "Prior": model.priors() | _unit(model),
    }
    return equations_html(kind) + "".join(_table(k, v) for k, v in tables.items() if v)


def _table(title: str, values: dict[str, Any]) -> str:
    cell = '<td style="text-align: left"><code>{}</code></td>'
    rows = "".join(
        f"<tr>{cell.format(escape(name))}{cell.format(escape(str(value)))}</tr>"
        for name, value in values.items()
    )
    return f'<table><tr><th colspan="2" style="text-align: left">{title}s</th></tr>{rows}</table>'
