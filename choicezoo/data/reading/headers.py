"""Which of a file's rows name its columns."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

from choicezoo.data.labels import fold, text


def find_header(rows: Iterable[Sequence[Any]], wanted: Collection[str]) -> tuple[int, int, int]:
    """The first row with the most ``wanted`` names, or else cells: those counts, and its place."""
    names = {fold(name) for name in wanted}
    best = (0, 0, 0)
    for place, row in enumerate(rows):
        cells = [fold(cell) for cell in row if fold(cell)]
        counts = len(names.intersection(cells)), len(cells)
        if counts > best[:2]:
            best = (*counts, place)
        if counts[0] == len(names) and counts[1] > (not names):  # one cell alone is a title
            break
    return best


def joined(parts: Iterable[Any]) -> str:
    """One name for a column that has a variable in one row, and an alternative in another."""
    return ".".join(x for x in map(text, parts) if x.strip() and not x.startswith("Unnamed: "))


def whole_header(
    rows: Sequence[Sequence[Any]], place: int, wanted: Collection[str]
) -> tuple[list[str], int]:
    """The columns' names, and the place of the first row under them.

    A header may take two rows, or three as pandas writes a pivot table. It is read so only if the
    row at ``place`` will not do alone.
    """
    keys = {fold(name) for name in wanted}
    own = [text(cell) for cell in rows[place]]
    filled = [fold(cell) for cell in own if fold(cell)]
    below = [*map(fold, rows[place + 1]), *[""] * len(own)] if place + 1 < len(rows) else []
    has_no_keys = bool(below) and not any(below[k] for k, x in enumerate(own) if fold(x) in keys)
    is_spanned = has_no_keys and any(b and not fold(a) for a, b in zip(own, below, strict=False))
    if keys and (is_spanned or len(set(filled)) < len(filled) or not keys <= set(filled)):
        for first, count in ((place, 3), (place - 2, 3), (place, 2), (place - 1, 2)):
            if 0 <= first <= len(rows) - count and (
                names := _merged(rows[first : first + count], keys)
            ):
                return names, first + count
    return own, place + 1


def _merged(rows: Sequence[Sequence[Any]], keys: set[str]) -> list[str] | None:
    """None unless each key stands alone in its column, and all the names then differ."""
    width = max(map(len, rows))
    top, second, *rest = ([*map(text, row), *[""] * (width - len(row))] for row in rows)
    index = [fold(cell) for cell in (rest[0] if rest else ()) if fold(cell)]
    is_index = keys.intersection(index) and not any(map(fold, top[1 : len(index) - 1]))
    if rest and not (is_index and len(index) < width and all(map(fold, rest[0][: len(index)]))):
        return None
    names, spanning = [], ""
    for k in range(width):
        if k < len(index):  # the index's name. Above it may be those of the levels.
            names.append(rest[0][k])
        elif fold(second[k]) in keys and not fold(top[k]):
            names.append(second[k])
        else:  # a merged cell has its text in its first column only
            spanning = top[k] if fold(top[k]) or not fold(second[k]) else spanning
            names.append(joined([spanning, second[k]]))
    filled = [fold(name) for name in names if name]
    return names if keys <= set(filled) and len(set(filled)) == len(filled) else None
