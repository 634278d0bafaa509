"""A .cho file, which is lines of whole numbers."""

import re

import numpy as np
import pandas as pd

from choicezoo.data.reading.sawtooth.study import ALLOCATIONS, MOST, Study, Task
from choicezoo.data.reading.sources import Plain


def is_cho(file: Plain) -> bool:
    """It starts with a line of numbers, in any of the encodings that we know."""
    return bool(re.match(rb"[\s\0\xef\xbb\xbf\xfe\xff]*\d[\d \t\0]*[\r\n]", file.start(999)))


def read_cho(file: Plain, encoding: str | None) -> Study:
    """A respondent's header and extra variables, and then each task's concepts and its answer."""
    lines = _Lines(file.path.read_text(file.encoding(encoding)).strip("\ufeff\x1a"), file.name)
    tasks, traits, width = [], {}, 0
    while lines.left:
        respondent, extras, attributes, count, flag = lines.take(5, "a respondent's header")
        lines.place = f"{file}, at respondent {respondent}"
        if flag == 2:
            raise lines.fault("has dual response, which is read only from the two-file export")
        if flag not in (0, 1) or not (0 < attributes < MOST and min(extras, count) >= 0):
            raise lines.fault("is no header: id, extra variables, attributes, tasks, and 0 or 1")
        if respondent in traits or attributes != (width := width or attributes):
            raise lines.fault(f"repeats an id, or has other than the first's {width} attributes")
        traits[respondent] = lines.take(extras, "the extra variables") if extras else []
        for number in range(1, count + 1):
            tasks.append(Task(respondent, number, *_read_task(lines, width, flag), bool(flag)))
    table = pd.DataFrame(list(traits.values()), list(traits))
    table = table.rename(columns=lambda k: f"extra{k + 1}")
    return Study(tasks, [f"att{k + 1}" for k in range(width)], table)


def _read_task(lines: "_Lines", width: int, offers_none: int) -> tuple[np.ndarray, int]:
    if lines.left and len(lines.left[-1][1]) == 1:  # as in a .chs file
        raise ValueError(f"{lines.place}, {ALLOCATIONS}")
    concepts, depth = lines.take(2, "a task's count of concepts")
    if not 0 < concepts < MOST or depth != 1:
        raise lines.fault("should start a task, with its count of concepts and a 1")
    levels = np.array([lines.take(width, "a concept's levels") for _ in range(concepts)])
    if not 0 <= levels.min() <= levels.max() < MOST:
        raise lines.fault("ends a task with a level that cannot be")
    choice, _ = lines.take(2, "a task's answer and its seconds")
    if not 0 <= choice <= concepts + offers_none:
        raise lines.fault(f"chooses {choice}, in a task of {concepts} concepts")
    return levels, choice


class _Lines:
    """A record starts on a new line, so a number too many or too few shows where it is."""

    def __init__(self, content: str, place: str) -> None:
        numbered = enumerate(content.split("\n"), 1)
        self.left = [(number, line.split()) for number, line in numbered if line.strip()][::-1]
        self.place, self._number = place, 0

    def take(self, count: int, what: str) -> list[int]:
        """Only the extra variables may run on over several lines."""
        cells: list[str] = []
        while not cells or (len(cells) < count and "extra" in what):
            if not self.left:
                raise self.fault(f"is the last, and {what} should follow")
            self._number, more = self.left.pop()
            cells += more
        if len(cells) != count or not all(re.fullmatch(r"-?[0-9]{1,18}", x) for x in cells):
            found = " ".join(cells)[:40]
            raise self.fault(f"should have {what}, {count} whole numbers, and has {found!r}")
        return list(map(int, cells))

    def fault(self, what: str) -> ValueError:
        return ValueError(f"In {self.place}, line {self._number} {what}. Export the file again.")
