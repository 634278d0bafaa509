"""The margarine scanner panel."""

from importlib import resources

import pandas as pd

from choicezoo.data.choice_data import ChoiceData


def margarine() -> ChoiceData:
    """4,470 purchases of margarine by 516 households.

    The ten products are sticks and tubs, named like ``parkay_stick``. ``price`` is in dollars.
    Occasions number each household's purchases from 1. A household has ``income``, in thousands of
    dollars a year, ``family_size``, and ``college``, ``white_collar`` and ``retired``, which are 0
    or 1.

    The data are ``margarine`` from the R package bayesm (Rossi; GPL-2 or later), after Allenby and
    Rossi (1991). See ``choicezoo/datasets/NOTICE``.
    """
    with resources.files("choicezoo.datasets").joinpath("margarine.csv").open() as file:
        table = pd.read_csv(file)
    products = [name.removeprefix("price.") for name in table.columns if name.startswith("price.")]
    return ChoiceData.from_wide(table, household="id", choice="choice", alternatives=products)
