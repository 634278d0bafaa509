"""A table of numbers as text, laid out for a journal."""

import re
from typing import Any

import pandas as pd

_SYMBOLS = {
    "\\": "textbackslash",
    "~": "textasciitilde",
    "^": "textasciicircum",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
    "†": "textdagger",
}
# At the start of a row, LaTeX would read [ and * as options of the line break before it.
_ESCAPES = str.maketrans(
    {x: f"\\{x}" for x in "&%$#_{}"}
    | {x: f"\\{name}{{}}" for x, name in _SYMBOLS.items()}
    | {"[": "{[}", "*": "{*}", "\n": " "}
)
_NUMBER = r"(-?[\d,]*\d(?:\.\d+)?)"
_CELL = re.compile(rf"{_NUMBER}(?: \[{_NUMBER}, {_NUMBER}\]| \({_NUMBER}\))?((?: [†?])*)")


def typeset(table: pd.DataFrame, *arguments: Any, **options: Any) -> Any:
    """As ``to_latex``. Each number of a cell gets a column, aligned on the decimal point."""
    table = table[options.pop("columns", None) or table.columns]
    options.pop("escape", None)  # labels always are
    parts = {_escaped(name): _columns(cells) for name, cells in table.items()}
    body = pd.concat(parts, axis=1).set_axis(table.index.map(_escaped_labels))
    layout = "l" * table.index.nlevels * options.get("index", True)
    layout += "".join("r" + "@{\\ }r" * (len(each.columns) - 1) for each in parts.values())
    header = options.pop("header", True)
    names = map(_escaped, header) if isinstance(header, list | tuple) else parts
    spans = [
        f"\\multicolumn{{{len(each.columns)}}}{{c}}{{{name}}}"
        for name, each in zip(names, parts.values(), strict=True)
    ]
    # pandas gives a header cell to each column, so a fit's columns go to it as one.
    joined = body.T.groupby(level=0, sort=False).agg(" & ".join).T.set_axis(spans, axis=1)
    defaults = {"column_format": layout, "multirow": False, "header": bool(header)}
    with pd.option_context("display.max_colwidth", None):
        return joined.to_latex(*arguments, escape=False, **defaults | options)


def _escaped(label: Any) -> str:
    return str(label).translate(_ESCAPES)


def _escaped_labels(key: Any) -> Any:
    return tuple(map(_escaped, key)) if isinstance(key, tuple) else _escaped(key)


def _columns(cells: pd.Series) -> pd.DataFrame:
    """The estimate, and then its interval's ends or its standard deviation."""
    matches = [_CELL.fullmatch(str(cell)) for cell in cells]
    columns = {}
    for k, form in enumerate(["{}", "[{},", "{}]", "({})"], 1):
        numbers = [match and match[k] for match in matches]
        if any(numbers) or k == 1:
            most = max((len(_fraction(each)) for each in numbers if each), default=0)
            columns[k] = [_padded(form, each, most) if each else "" for each in numbers]
    for row, (cell, match) in enumerate(zip(cells, matches, strict=True)):
        if not match:
            columns[1][row] = _escaped(cell)
        elif match[5]:
            columns[max(columns)][row] += f"\\rlap{{{_escaped(match[5].replace(' ', ''))}}}"
    return pd.DataFrame(columns)


def _fraction(number: str) -> str:
    return "".join(number.partition(".")[1:])


def _padded(form: str, number: str, most: int) -> str:
    """With a true minus sign, and blank space for the decimals that others in its column have."""
    missing = ".".ljust(most, "0")[len(_fraction(number)) : most]
    text = form.format(number.replace("-", "$-$"))
    return f"{text}\\phantom{{{missing}}}" if missing else text
