"""A .cho file, which is lines of whole numbers."""

import re

import numpy as np
import pandas as pd

from choicezoo.data.reading import sources
from choicezoo.data.reading.files import Source
from choicezoo.data.reading.sawtooth.study import MOST, Study, Task


def read_cho(source: Source) -> Study:
    """A respondent's header and extra variables, and then each task's concepts and its answer."""
    if not sources.is_file(source):
        raise TypeError("Pass a .cho file, or a table of responses with its `design=`.")
    with sources.plain(source) as file:
        content = file.path.read_bytes()
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    lines = _Lines(content.decode(encoding, errors="replace").rstrip("\x1a"), file.name)
    tasks: list[Task] = []
    traits: dict[int, list[int]] = {}
    width = 0
    while not lines.is_done():
        respondent, extras, attributes, count, flag = lines.take(5, "a respondent's header")
        lines.respondent = respondent
        if flag == 2:
            raise lines.fault("has dual response, which is read only from the two-file export")
        if flag not in (0, 1) or not (0 < attributes < MOST and min(extras, count) >= 0):
            raise lines.fault("is no header: id, extra variables, attributes, tasks, and 0 or 1")
        if respondent in traits or attributes != (width := width or attributes):
            raise lines.fault(f"repeats an id, or has other than the first's {width} attributes")
        traits[respondent] = lines.take(extras, "the extra variables") if extras else []
        for number in range(1, count + 1):
            levels, choice = _read_task(lines, width, bool(flag))
            tasks.append(Task(respondent, number, levels, choice, bool(flag)))
    if not tasks:
        raise ValueError(f"{file} holds no task.")
    table = pd.DataFrame(list(traits.values()), list(traits))
    table = table.rename(columns=lambda k: f"extra{k + 1}")
    return Study(tasks, [f"att{k + 1}" for k in range(width)], table)


def _read_task(lines: "_Lines", width: int, offers_none: bool) -> tuple[np.ndarray, int]:
    concepts, depth = lines.take(2, "a task's count of concepts")
    if not 0 < concepts < MOST or depth != 1:
        raise lines.fault("should start a task, with its count of concepts and a 1")
    rows = []
    for _ in range(concepts):
        rows.append(lines.take(width, "a concept's levels"))
        if not 0 <= min(rows[-1]) <= max(rows[-1]) < MOST:
            raise lines.fault("has a level that cannot be")
    choice, _ = lines.take(2, "a task's answer and its seconds")
    if not 0 <= choice <= concepts + offers_none:
        raise lines.fault(f"chooses {choice}, in a task of {concepts} concepts")
    return np.array(rows), choice


class _Lines:
    """A record starts on a new line, so a number too many or too few shows where it is."""

    def __init__(self, content: str, name: str) -> None:
        numbered = enumerate(re.split(r"\r\n|\r|\n", content), 1)
        self._lines = [(number, line.split()) for number, line in numbered if line.strip()]
        self._name = name
        self._next = 0
        self.respondent: int | None = None

    def is_done(self) -> bool:
        return self._next == len(self._lines)

    def take(self, count: int, what: str) -> list[int]:
        """Only the extra variables may run on over several lines."""
        cells: list[str] = []
        while not cells or (len(cells) < count and "extra" in what):
            if self.is_done():
                raise self.fault(f"is the last, and {what} should follow")
            cells += self._lines[self._next][1]
            self._next += 1
        if len(cells) != count or not all(re.fullmatch(r"-?[0-9]{1,18}", x) for x in cells):
            found = " ".join(cells)[:40]
            raise self.fault(f"should have {what}, {count} whole numbers, and has {found!r}")
        return list(map(int, cells))

    def fault(self, what: str) -> ValueError:
        number = self._lines[self._next - 1][0]
        who = "" if self.respondent is None else f", at respondent {self.respondent}"
        cure = "Export the file again." if who else "A table of responses needs its `design=`."
        return ValueError(f"In {self._name}{who}, line {number} {what}. {cure}")
