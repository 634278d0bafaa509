"""Results that are kept in a file, so that a long benchmark can stop and resume."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

HELP = "a file for the results. What it holds already is not run again."


def once(path: Path | None, key: str, measure: Callable[[], Any]) -> Any:
    """``measure`` gives something that JSON can hold."""
    lines = path.read_text().splitlines() if path and path.exists() else []
    if key in (known := dict(map(json.loads, lines))):
        return known[key]
    result = measure()
    if path:
        with path.open("a") as file:
            print(json.dumps([key, result]), file=file)
    return result
