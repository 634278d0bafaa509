"""For the site: equations, and links to files outside ``docs/``, as copies in plain text."""

import re
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File

import choicezoo
from choicezoo.core.display import equations_html

_DOCS, _OUTSIDE = Path(__file__).parent, re.compile(r"\]\(\.\./([^)#]+)\)")
_EQUATIONS = re.compile(r"^\[The equations of `(\w+)`\]\(.*\)$", re.M)


def on_files(files: Any, config: Any) -> None:
    names = {name for page in _DOCS.glob("*.md") for name in _OUTSIDE.findall(page.read_text())}
    for name in names:
        source = str(_DOCS.parent / name)
        files.append(File.generated(config, f"source/{name}.txt", abs_src_path=source))


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Read as plain Markdown, a page has a link to the docstring where the site shows it."""
    markdown = _EQUATIONS.sub(_equations, markdown)
    return _OUTSIDE.sub(r"](source/\1.txt)", markdown)


def _equations(link: re.Match[str]) -> str:
    """Without the docstring's first sentence, as the page has its own introduction."""
    return re.sub(r"<p>.*?</p>", "", equations_html(getattr(choicezoo, link[1])), count=1)
