"""The cracker scanner panel."""

from importlib import resources

import pandas as pd

from choicezoo.data.choice_data import ChoiceData


def cracker() -> ChoiceData:
    """3,292 purchases of saltine crackers by 136 households in Rome, Georgia.

    The brands are sunshine, keebler, nabisco and private (the store's label). ``price`` is in
    dollars, and ``display`` and ``feature`` are 0 or 1. Occasions number each household's
    purchases from 1.

    Nabisco's price is 0 on three occasions, on each of which it was bought: household 14,
    occasions 4 and 6, and household 44, occasion 23. They are kept, as in the source, so
    ``log(price)`` is refused until you change them.

    The data are ``Cracker`` from the R package Ecdat (Croissant and Graves; GPL-2 or later),
    collected by Information Resources Incorporated. See ``choicezoo/datasets/NOTICE``.
    """
    with resources.files("choicezoo.datasets").joinpath("cracker.csv").open() as file:
        table = pd.read_csv(file)
    table = table.replace({"choice": {"kleebler": "keebler"}})
    for old, new in {"kleebler": "keebler", "disp.": "display.", "feat.": "feature."}.items():
        table.columns = table.columns.str.replace(old, new)
    brands = ["sunshine", "keebler", "nabisco", "private"]
    data = ChoiceData.from_wide(table, household="id", choice="choice", alternatives=brands)
    return data.assign(price=lambda frame: frame["price"] / 100)
