"""A docstring's equations as HTML, for notebooks and for the manual."""

import re
from html import escape

_NUMBER = re.compile(r"\s{2,}(\([\w,.– ]+\))$")
_SUBSCRIPT = re.compile(r"_(?:\{([^}]*)\}|([A-Za-z0-9]+))")
# A letter alone is a variable. In running words, "a" is an article.
_VARIABLE = re.compile(r"(?<![^\W\d_α-ω])((?!a )[A-Za-z]|[α-ω])(?![^\W\d_α-ω])")
_STYLE = "font-family: 'STIX Two Math', 'Cambria Math', serif; font-size: 115%"
_CELL = "border: none; background: none; padding: 0.25em 1em"


def as_html(about: str) -> str:
    """Paragraphs, and a table for each indented block, with an equation and its number in a row."""
    parts = []
    for block in filter(str.strip, about.split("\n\n")):
        if block.startswith(" "):
            parts.append(f"<table>{''.join(map(_row, block.splitlines()))}</table>")
        else:
            words = re.sub(r"(?::\w+:)?`+([^`]+)`+", r"<code>\1</code>", escape(block, quote=False))
            pieces = re.split(r"(<code>.*?</code>)", words, flags=re.S)
            pieces[::2] = [
                re.sub(r"(?<=\b\w)" + _SUBSCRIPT.pattern, _lowered, x) for x in pieces[::2]
            ]
            parts.append(f"<p>{''.join(pieces)}</p>")
    return "".join(parts)


def _row(line: str) -> str:
    equation, number, *_ = [*_NUMBER.split(line.strip()), ""]
    equation = _VARIABLE.sub(
        r"<i>\1</i>", re.sub(r"\s{2,}", "\u2003", escape(equation, quote=False))
    )
    equation = re.sub(r"_(?:\{([^}]*)\}|((?:<i>\w</i>|[A-Za-z0-9])+))", _lowered, equation)
    equation = equation.replace("'", "′").replace(" ~ ", " ∼ ").replace("*", "<sup>*</sup>")
    # Few fonts place a combining bar over an italic letter.
    equation = re.sub("<i>(.)</i>\u0304", r'<i style="text-decoration: overline">\1</i>', equation)
    cells = f'<td style="{_CELL}; text-align: left; white-space: normal; {_STYLE}">{equation}</td>'
    if number:
        cells += f'<td style="{_CELL}; text-align: right">{escape(number)}</td>'
    return f"<tr>{cells}</tr>"


def _lowered(match: re.Match[str]) -> str:
    return f"<sub>{match[1] or match[2]}</sub>"
