"""For the site: a link to a file outside ``docs/`` leads to a copy of it, as plain text."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

_DOCS, _OUTSIDE = Path(__file__).parent, re.compile(r"\]\(\.\./([^)#]+)\)")


def on_files(files: Any, config: Any) -> None:
    names = {name for page in _DOCS.glob("*.md") for name in _OUTSIDE.findall(page.read_text())}
    for name in names:
        source = str(_DOCS.parent / name)
        files.append(File.generated(config, f"source/{name}.txt", abs_src_path=source))


def on_page_markdown(markdown: str, **_: Any) -> str:
    return _OUTSIDE.sub(r"](source/\1.txt)", markdown)
