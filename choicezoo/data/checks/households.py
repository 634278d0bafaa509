"""New data's households that may be known ones under another spelling."""

import pandas as pd

from choicezoo.data.labels import text
from choicezoo.support.messages import warn


def warn_of_lost_zeros(households: pd.Index, known: pd.Index) -> None:
    """A spreadsheet turns 007 into 7, who is then someone else."""
    names = set(map(text, known))
    bare = {name.lstrip("0"): name for name in names}
    if alike := [x for x in map(text, households) if x not in names and x.lstrip("0") in bare]:
        warn(
            f"Household '{alike[0]}' counts as new, though the model's data have "
            f"'{bare[alike[0].lstrip('0')]}'. If they are the same, spell such labels alike."
        )
