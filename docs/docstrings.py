"""For the reference page: docstrings in a form that its renderer reads rightly."""

import re
from typing import Any

import griffe

_ROLE = re.compile(r":\w+:(?=`)")
_SHARED_ENTRY = re.compile(r"^(\w+(?:, \*{0,2}\w+)+)\n((?: {4}.*\n?)+)", re.M)
_RETURNS = re.compile(r"^Returns\n-+\n", re.M)


class Plain(griffe.Extension):
    def on_instance(self, *, obj: Any, **_: Any) -> None:
        if obj.docstring:
            text = _ROLE.sub("", obj.docstring.value)
            text = _RETURNS.sub("**Returns.** ", text)  # ours are sentences, and not entries
            obj.docstring.value = _SHARED_ENTRY.sub(_one_each, text)


def _one_each(entry: re.Match[str]) -> str:
    """An entry such as "draws, tune" would show the first one's type and default for both."""
    return "".join(f"{name}\n{entry[2].rstrip()}\n" for name in entry[1].split(", "))
