"""The digital-camera conjoint study."""

from importlib import resources

import pandas as pd

from choicezoo.data.choice_data import ChoiceData
from choicezoo.support.messages import check_flag


def camera(*, by_brand: bool = False) -> ChoiceData:
    """332 respondents, each choosing 16 times among four digital cameras and ``none``.

    This is not the study of Gilbride and Allenby (2004), whose data are not public.

    The alternatives 1 to 4 are positions in the task. ``brand`` is canon, sony, nikon or panasonic,
    and a task may show a brand more than once. ``pixels``, ``zoom``, ``video``, ``swivel`` and
    ``wifi`` are 1 for the better of two levels. ``price`` is in hundreds of dollars.

    ``by_brand`` keeps the 2,784 tasks that show each brand once, with brands as the alternatives.

    The data are ``camera`` from Rossi's R package bayesm (GPL-2 or later), and come from Allenby,
    Brazell, Howell and Rossi (2014). See ``choicezoo/datasets/NOTICE``.
    """
    with resources.files("choicezoo.datasets").joinpath("camera.csv").open() as file:
        table = pd.read_csv(file)
    table["brand"] = pd.Categorical(table["brand"], ["canon", "sony", "nikon", "panasonic"])
    if check_flag("by_brand", by_brand):
        brands = table.groupby(["respondent", "task"])["brand"].transform("nunique")
        table = table[brands == 4].assign(position=table["brand"])
    return ChoiceData.from_long(
        table, household="respondent", occasion="task", alternative="position", outside="none"
    )
