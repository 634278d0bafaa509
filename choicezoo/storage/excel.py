"""Tables as a workbook that people can read. Text is never taken for a formula."""

import hashlib
import io
import math
import numbers
import os
import re
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from choicezoo.data.labels import text

_MAKER = "choicezoo"
# XML has no way to hold these.
_BARRED = re.compile(r"[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_LONG = 1e11  # from which a spreadsheet shows a whole number rounded, and soon keeps it so
_WIDTHS = (11, 60)  # of a column, in characters
_HEADER = 4  # the row


class Sheet(NamedTuple):
    title: str
    about: str  # a line that says what the table shows
    table: pd.DataFrame
    is_percent: bool = False  # whether its fractions are shares


def target(path: str | os.PathLike, overwrite: bool) -> Path:
    """Refuses before any report is computed."""
    try:
        import openpyxl  # noqa: F401
    except ImportError as error:
        raise ImportError("To write a workbook, run: pip install 'choicezoo[files]'") from error
    path = Path(path).expanduser()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent}. Create it first.")
    if path.exists() and path.stat().st_size and not (overwrite or _is_ours(path)):
        raise FileExistsError(
            f"{path} exists, and is not a workbook just as `to_excel` wrote it. Choose another "
            "name, or pass overwrite=True."
        )
    return path


def _is_ours(path: Path) -> bool:
    """The zip file's comment has a digest of its contents, which no edit keeps true."""
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == _seal(archive)
    except (OSError, zipfile.BadZipFile):
        return False


def _seal(archive: zipfile.ZipFile) -> bytes:
    members = [(each.filename, each.file_size, each.CRC) for each in archive.infolist()]
    return f"{_MAKER} {hashlib.sha256(repr(members).encode()).hexdigest()}".encode()


def write(path: Path, sheets: Iterable[Sheet], warning: str | None) -> None:
    """A ``warning`` heads every sheet."""
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    book.properties.creator = book.properties.lastModifiedBy = _MAKER
    for sheet in sheets:
        _fill(book.create_sheet(sheet.title), sheet, warning)
    content = io.BytesIO()
    book.save(content)
    with zipfile.ZipFile(content, "a") as archive:
        archive.comment = _seal(archive)
    path.write_bytes(content.getvalue())


def _fill(page: Any, sheet: Sheet, warning: str | None) -> None:
    from openpyxl.styles import Alignment, Font, PatternFill
    from openpyxl.utils import get_column_letter

    table = sheet.table
    _put(page, 1, 1, sheet.title).font = Font(bold=True, size=14)
    _put(page, 2, 1, sheet.about).font = Font(italic=True, color="555555")
    _put(page, 3, 1, warning).font = Font(bold=True, color="C00000")
    labels: list[Any] = [
        (name or "", _whole(table.index.get_level_values(k)))
        for k, name in enumerate(table.index.names)
    ]
    for c, (name, values) in enumerate([*labels, *table.items()], 1):
        is_number = c > len(labels) and values.dtype.kind in "iuf"
        head = _put(page, _HEADER, c, text(name))
        head.font, head.fill = Font(bold=True), PatternFill("solid", fgColor="E7ECF2")
        head.alignment = Alignment("right" if is_number else "left", wrap_text=True)
        for r, value in enumerate(values, _HEADER + 1):
            cell = _put(page, r, c, value)
            if is_number:
                cell.number_format = _format(
                    value, values.dtype.kind, sheet.is_percent and name != "cutoff"
                )
            else:
                cell.alignment = Alignment("left", "top", wrap_text=True)
        width = max(len(text(x)) for x in ([name] if is_number else [name, *values])) + 2
        page.column_dimensions[get_column_letter(c)].width = int(np.clip(width, *_WIDTHS))
    page.freeze_panes = page.cell(_HEADER + 1, len(labels) + 1)
    page.sheet_view.showGridLines = False
    page.page_setup.orientation, page.page_setup.fitToHeight = "landscape", 0
    page.sheet_properties.pageSetUpPr.fitToPage = True


def _whole(labels: pd.Index) -> pd.Index:
    """As text, if any is a number so long that two ids could be rounded to one."""
    is_long = any(isinstance(x, numbers.Real) and abs(float(x)) >= _LONG for x in labels)
    return pd.Index([text(each) for each in labels]) if is_long else labels


def _format(value: Any, kind: str, is_percent: bool) -> str:
    if kind != "f":
        return "#,##0"
    if is_percent:
        return "0.0%"
    return "0.00E+00" if 0 < abs(value) < 0.001 else "#,##0.000"


def _put(page: Any, row: int, column: int, value: Any) -> Any:
    cell = page.cell(row, column)
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, float | int):
        cell.value = value if math.isfinite(value) else None
    elif value is not None:
        cell.value = _BARRED.sub(lambda match: repr(match[0])[1:-1], text(value))
        cell.data_type, cell.quotePrefix = "s", cell.value.startswith(("=", "+", "-", "@"))
    return cell
