"""Wording that errors and warnings share."""

import difflib
import inspect
import numbers
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any


def brief(value: Any, most: int = 160) -> str:
    """Its text, without the middle if that is so long as to bury the message around it."""
    whole = str(value)
    return whole if len(whole) <= most else f"{whole[: most // 2]} ... {whole[-most // 4 :]}"


def listing(items: Iterable[Any], total: int | None = None, separator: str = ", ") -> str:
    """The first few items, and how many more there are."""
    texts = [str(item) for item in items]
    shown = [brief(each) for each in texts[: 12 if total is None else 5]]
    rest = (len(texts) if total is None else total) - len(shown)
    return separator.join(shown) + (f"{separator}and {rest} more" if rest else "")


def quoted(names: Iterable[Any]) -> str:
    return listing(f"'{name}'" for name in names)


def unknown(what: str, name: Any, known: Iterable[Any]) -> ValueError:
    """The error for a name that is not among ``known``, with the nearest that is."""
    names = [str(each) for each in known]
    name = brief(name)
    folded = {brief(each).casefold(): brief(each) for each in names}
    nearest = difflib.get_close_matches(name.casefold(), folded, n=1, cutoff=0.65)
    guess = f" Did you mean '{folded[nearest[0]]}'?" if nearest else ""
    return ValueError(f"Unknown {what} '{name}'.{guess} Choose from {quoted(names)}.")


def check_count(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(
            f"`{name}` must be a whole number, {least} or more, not {brief(repr(value))}."
        )


def check_flag(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"`{name}` must be True or False, not {brief(repr(value))}.")
    return bool(value)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the user's own line, however deep in the package we are."""
    package = Path(__file__).parents[1]
    level = 1
    frame: Any = inspect.currentframe()
    while frame.f_back and Path(frame.f_code.co_filename).is_relative_to(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)
