"""Store visits from the Complete Journey."""

import contextlib
from importlib import resources

from choicezoo.data.choice_data import ChoiceData


def soft_drinks() -> ChoiceData:
    """A year of 300 households' store visits, with their purchases of canned soft drinks.

    The alternatives are three makers, a ``private`` label and ``none``. ``price`` is in dollars a
    pack, ``display`` and ``feature`` are 0 or 1, and ``quantity`` counts the packs bought. A day
    with several makers bought has an occasion for each, and ``visit`` is the date.

    The data are derived from 84.51°'s Complete Journey. Prices are the chain's weekly medians, and
    no shelf prices. **Their origin is in doubt:** the R package ``completejourney`` calls them
    retail transactions, and the Python package that we took them from calls them simulated, and for
    teaching only. See ``choicezoo/datasets/NOTICE``.
    """
    folder = resources.files("choicezoo.datasets")
    with contextlib.ExitStack() as stack:
        purchases, shelf, visits = (
            stack.enter_context(folder.joinpath(f"soft_drinks_{name}.csv.gz").open("rb"))
            for name in ("purchases", "shelf", "visits")
        )
        return ChoiceData.from_transactions(
            purchases, shelf, visits, visit="date", quantity="quantity"
        )
