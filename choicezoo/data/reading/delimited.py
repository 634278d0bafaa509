"""Delimited text: its encoding, its delimiter, and where its header is."""

import codecs
import csv
import itertools
import re
from collections.abc import Collection
from typing import Any

import pandas as pd

from choicezoo.data.labels import fold
from choicezoo.data.reading.headers import find_header, whole_header
from choicezoo.data.reading.sources import Plain
from choicezoo.support.messages import warn

_DELIMITERS = ",;\t| "
_SAMPLE = 300  # lines
_MARKS = {  # UTF-32's begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CONTROL = re.compile(r"[\0-\x08\x0e-\x19\x1c-\x1f\ue000-\uf8ff\ufffd]")
_PLAIN = re.compile(r"-?\d{1,15}(\.\d+)?")


def read(
    source: Plain,
    labels: Collection[str],
    wanted: Collection[str],
    encoding: str | None,
    decimal: str | None,
) -> tuple[pd.DataFrame, str]:
    """The cells under the header, as text or as plain numbers, and the delimiter."""
    _refuse_binary(source)
    encoding = source.encoding or encoding or _find_encoding(source)
    try:
        with source.path.open(encoding=encoding) as file:
            lines = [line.lstrip("\ufeff") for line in itertools.islice(file, _SAMPLE)]
        stated = re.match(r'"?sep=(.)', "".join(lines[:1]), re.IGNORECASE)
        splits = {mark: _split(lines, mark) for mark in (stated[1] if stated else _DELIMITERS)}
        found = {mark: find_header(rows, wanted) for mark, rows in splits.items()}
        mark = max(found, key=lambda mark: (found[mark][0], mark != " ", found[mark][1]))
        if not found[mark][1]:
            raise ValueError(f"{source} holds no table.")
        header, first = whole_header(splits[mark], found[mark][2], wanted)
        body = splits[mark][first:]
        if _has_row_names(header, body):
            header = ["", *header]
        types = _types(header, body, labels, mark == "," and decimal != ",")
        skipped = _count_lines(lines, mark, first)
        try:
            cells = _parse(source, encoding, mark, skipped, types)
        except ValueError:  # a column that began with plain numbers holds something else
            cells = _parse(source, encoding, mark, skipped, dict.fromkeys(types, "object"))
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"{source} is not text in {encoding} ({error}). Name its encoding, as in "
            "encoding='cp1250'."
        ) from None
    except (pd.errors.ParserError, csv.Error) as error:
        raise _ragged(source, str(error).strip().rpartition("error: ")[2]) from None
    for k in cells.columns[len(header) :]:
        if (extra := cells[k].fillna("").map(fold) != "").any():
            raise _ragged(source, f"row {extra.argmax() + 1} has more cells than the header")
    return cells.iloc[:, : len(header)].set_axis(header, axis=1), mark


def _reader(lines: list[str], mark: str) -> Any:
    return csv.reader(lines, delimiter=mark, skipinitialspace=True)


def _split(lines: list[str], mark: str) -> list[list[str]]:
    return list(_reader([line.strip() + "\n" for line in lines] if mark == " " else lines, mark))


def _count_lines(lines: list[str], mark: str, rows: int) -> int:
    """A quoted cell can span lines."""
    reader = _reader(lines, mark)
    list(itertools.islice(reader, rows))
    return reader.line_num


def _has_row_names(header: list[str], body: list[list[str]]) -> bool:
    """R's ``write.table`` numbers the rows, and leaves that column out of the header."""
    rows = [row for row in body if row]
    return (
        all(len(row) == len(header) + 1 and row[-1] and row[0].isdigit() for row in rows)
        and len({row[0] for row in rows}) == len(rows) > 1
    )


def _types(
    header: list[str], body: list[list[str]], labels: Collection[str], has_points: bool
) -> dict[int, str]:
    """Text, but for plain numbers, of which there may be millions that differ."""
    types = {}
    names = {fold(name) for name in labels}
    for k, (name, *cells) in enumerate(itertools.zip_longest(header, *body, fillvalue="")):
        types[k] = "object"
        is_safe = has_points if name else k == 0  # elsewhere, a later 1.000 may be a thousand
        if is_safe and fold(name) not in names and all(map(_PLAIN.fullmatch, filter(None, cells))):
            if any("." in cell for cell in cells):
                types[k] = "float64" if name else "object"
            elif all(cells):
                types[k] = "int64"
    return types


def _parse(
    source: Plain, encoding: str, mark: str, skipped: int, types: dict[Any, str]
) -> pd.DataFrame:
    with source.path.open(encoding=encoding) as file:
        for _ in range(skipped):
            file.readline()
        return pd.read_csv(
            file,
            sep=r"\s+" if mark == " " else mark,
            header=None,
            names=list(types),
            dtype=types,
            keep_default_na=False,
            na_values={k: ["", "NA"] for k, kind in types.items() if kind == "float64"},
            skipinitialspace=True,
        )


def _ragged(source: Plain, reason: str) -> ValueError:
    return ValueError(
        f"{source} is not an even table: under its header, {reason}. Put quotes around any cell "
        "that holds the delimiter, such as a decimal comma."
    )


def _refuse_binary(source: Plain) -> None:
    """Text in any encoding has few control characters."""
    start = source.start(4096)
    for encoding in ("latin-1", "utf-16-le", "utf-16-be", "utf-32-le"):
        content = start.decode(encoding, errors="replace")
        is_wide = encoding != "latin-1"
        has_marks = not is_wide or any(mark in content for mark in ",;\t|\n")
        if has_marks and 100 * len(_CONTROL.findall(content)) <= len(content) + 100 * (not is_wide):
            return
    raise ValueError(
        f"{source} is a binary file of an unknown kind. Save it as delimited text, "
        "xlsx, Parquet or Feather, or as a Stata, SPSS or R file."
    )


def _find_encoding(source: Plain) -> str:
    with source.path.open("rb") as file:
        start = file.read(1000)
        for mark, name in _MARKS.items():
            if start.startswith(mark):
                return name
        if 4 * start.count(0) > len(start):
            return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
        file.seek(0)
        try:
            for _ in codecs.iterdecode(iter(lambda: file.read(2**20), b""), "utf-8"):
                pass
        except UnicodeDecodeError as error:
            return _western(source, error.object[max(error.start - 20, 0) :])
    return "utf-8"


def _western(source: Plain, raw: bytes) -> str:
    """No file says which Windows code page it is in. Western text has its accents far apart."""
    content = raw.decode("cp1252", errors="replace")
    if b"\0" in raw or re.search(r"\ufffd|[^\0-\x7f\xa0€£¥]{3}", content):
        raise ValueError(
            f"{source} is not text in UTF-8, UTF-16 or the Western code page. Name its encoding, "
            "as in encoding='cp1251' for Cyrillic, or 'gbk' for Chinese."
        )
    if odd := re.search(r"\w*[^\0-\x7f\xa0€£¥–’äöüÄÖÜßéÉàâçîôáíóúñ]\w*", content):
        warn(
            f"{source} is read in the Western code page, which gives '{odd[0]}'. If that is wrong, "
            "name another, as in encoding='cp1250'. Pass encoding='cp1252' if it is right."
        )
    return "cp1252"
