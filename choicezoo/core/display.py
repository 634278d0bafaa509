"""Models as text, and as HTML for Jupyter."""

import inspect
from html import escape
from typing import Any

from choicezoo.core import typesetting
from choicezoo.core.specification import Specification

# Without these classes, Jupyter would typeset a label such as "$1 to $2" as mathematics.
PLAIN = '<div class="mathjax_ignore tex2jax_ignore">{}</div>'


def model_text(model: Specification) -> str:
    priors = model.priors()
    width = max(map(len, priors))
    return "\n".join(
        [
            title(model),
            *(f"  {name} = {value!r}" for name, value in _settings(model).items()),
            "Priors",
            *(f"  {name:<{width}} ~ {prior}" for name, prior in priors.items()),
        ]
    ).replace("Ω", "Omega")  # which Windows' Western code page cannot print


def model_html(model: Specification, kind: type) -> str:
    return PLAIN.format(f"<p><b>{escape(title(model))}</b></p>{details_html(model, kind)}")


def title(model: Specification) -> str:
    return f"{model.name} of {len(model.design.choice):,} occasions"


def _settings(model: Specification) -> dict[str, Any]:
    settings = {name: each.source for name, each in model.terms.by_name.items()}
    options = {name: value for name, value in model.options.items() if value is not None}
    return settings | options | {"base": model.base}


def equations_html(kind: type) -> str:
    """They come from the docstring of the user's class, so that they are stated once."""
    return typesetting.as_html(
        inspect.cleandoc(kind.__doc__ or "").partition("\nParameters\n---")[0]
    )


def details_html(model: Specification, kind: type) -> str:
    return "".join(
        [equations_html(kind), _table("Setting", _settings(model)), _table("Prior", model.priors())]
    )


def _table(title: str, values: dict[str, Any]) -> str:
    cell = '<td style="text-align: left"><code>{}</code></td>'
    rows = "".join(
        f"<tr>{cell.format(escape(name))}{cell.format(escape(str(value)))}</tr>"
        for name, value in values.items()
    )
    return f'<table><tr><th colspan="2" style="text-align: left">{title}s</th></tr>{rows}</table>'
