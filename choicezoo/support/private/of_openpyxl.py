"""What openpyxl does not tell of a sheet that it opened read-only."""

import re
from typing import Any

_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')


def merged_down(sheet: Any) -> list[tuple[str, int, int]]:
    """Each range that is merged within one column: its letters, first row and last row.

    The public ``merged_cells`` needs a writable workbook, which makes every cell of every range.
    """
    with sheet._get_source() as part:  # noqa: SLF001
        ranges = _MERGED_DOWN.findall(part.read())
    return [(letters.decode(), int(first), int(last)) for letters, first, last in ranges]
