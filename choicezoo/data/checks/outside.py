"""Slips with the outside option, whose utility is 0 whatever its rows hold."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from choicezoo.data.panel import Panel
from choicezoo.support.messages import quoted, warn


def warn_of_ignored_values(panel: Panel, columns: Iterable[str]) -> None:
    """Of an outside option that has attributes of its own, as a status quo has."""
    if panel.outside is None:
        return
    rows = panel.row[panel.scored]
    ignored = []
    for name in sorted(set(map(panel.column_name, columns)) - set(panel.roles)):
        codes = np.where(rows >= 0, pd.factorize(panel.table[name])[0][rows], -1)
        own = codes[:, -1]
        others = codes[:, :-1]
        # A household's column is in the outside option's rows too, and means nothing there.
        is_own = (own >= 0) & ((others >= 0) & (others != own[:, None])).any(axis=1)
        if len(np.unique(own[is_own])) > 1:
            ignored.append(name)
    if ignored:
        warn(
            f"Column {quoted(ignored)} varies in the rows of the outside option, "
            f"'{panel.outside}', and is ignored there: that option's utility is always 0. If it is "
            "a real product, such as the current one, leave out `outside=` to make it an ordinary "
            "alternative."
        )
