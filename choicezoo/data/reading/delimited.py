"""Delimited text: its delimiter, and where its header is."""

import csv
import itertools
import re
from collections.abc import Collection
from typing import Any

import pandas as pd

from choicezoo.data.labels import fold
from choicezoo.data.reading.headers import find_header, whole_header
from choicezoo.data.reading.sources import Plain
from choicezoo.support.messages import brief

_DELIMITERS = ",;\t| "
_SAMPLE = 300  # lines


def read(
    source: Plain, labels: Collection[str], wanted: Collection[str], encoding: str, has_points: bool
) -> tuple[pd.DataFrame, str]:
    """The cells under the header, and the delimiter.

    They are text. But between commas, if the file ``has_points``, pandas reads plain numbers.
    """
    try:
        with source.path.open(encoding=encoding) as file:
            lines = [line.lstrip("\ufeff") for line in itertools.islice(file, _SAMPLE)]
        stated = re.match(r'"?sep=(.)', "".join(lines[:1]), re.IGNORECASE)
        splits = {x: list(_reader(lines, x)) for x in (stated[1] if stated else _DELIMITERS)}
        found = {mark: find_header(rows, wanted) for mark, rows in splits.items()}
        mark = max(found, key=lambda mark: (found[mark][0], mark != " ", found[mark][1]))
        if not found[mark][1]:
            raise ValueError(f"{source} holds no table.")
        header, first = whole_header(splits[mark], found[mark][2], wanted)
        body = [row for row in splits[mark][first:] if row]
        header = ["", *header] if _has_row_names(header, body) else header
        width, keys = max(map(len, [header, *body])), set(map(fold, labels))
        plain = [k for k, x in enumerate(header) if fold(x) not in keys and mark == ","]
        reader = _reader(lines, mark)
        list(itertools.islice(reader, first))  # a quoted cell can span lines
        with source.path.open(encoding=encoding) as file:
            list(itertools.islice(file, reader.line_num))
            cells = pd.read_csv(
                file,
                sep=r"\s+" if mark == " " else mark,
                names=range(width),
                dtype={k: object for k in range(width) if not (has_points and k in plain)},
                keep_default_na=False,
                na_values=[""],
                skipinitialspace=True,
                low_memory=False,
            )
    except (UnicodeError, LookupError) as error:
        raise ValueError(
            f"{source} is not text in {encoding} ({brief(error)}). Name its encoding, as in "
            "encoding='cp1250'."
        ) from None
    except (pd.errors.ParserError, csv.Error) as error:
        raise _ragged(source, str(error).strip().rpartition("error: ")[2]) from None
    for k in cells.columns[len(header) :]:
        if (extra := cells[k].fillna("").map(fold) != "").any():
            raise _ragged(source, f"row {extra.argmax() + 1} has more cells than the header")
    return cells.iloc[:, : len(header)].set_axis(header, axis=1), mark


def _reader(lines: list[str], mark: str) -> Any:
    lines = [line.strip() + "\n" for line in lines] if mark == " " else lines
    return csv.reader(lines, delimiter=mark, skipinitialspace=True)


def _has_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """R's ``write.table`` numbers the rows, and leaves that column out of the header."""
    is_longer = all(len(row) == len(header) + 1 and row[-1] and row[0].isdigit() for row in rows)
    return is_longer and len({row[0] for row in rows}) == len(rows) > 1


def _ragged(source: Plain, reason: str) -> ValueError:
    return ValueError(
        f"{source} is not an even table: under its header, {reason}. Put quotes around any cell "
        "that holds the delimiter, such as a decimal comma."
    )
