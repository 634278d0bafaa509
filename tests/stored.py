"""The fits that are kept on disk, and the reports that must come back from them."""

from functools import partial

import numpy as np
import pandas as pd
import zoo
from panels import long_table

import choicezoo as cz

LABELS = ["$5 $off", "<b>", "=1+1 [é.茶]", "none"]
UTILITY = "alternative + `prix [€]`"
CASES = {kind.__name__: partial(zoo.build, kind, utility=UTILITY) for kind in zoo.CLASSES}
CASES["defaults"] = partial(cz.MultinomialProbit, utility=UTILITY, heteroskedastic=True)
CASES["demographics"] = partial(
    cz.ScreeningProbit,
    utility="1 + price",
    screen=[cz.AtMost("price", continuous=True)],
    demographics="year",
)
CASES["shared"] = partial(
    cz.MultinomialLogit, utility="1 + price", heterogeneity="full", shared="price"
)
CASES["signed"] = partial(
    cz.ConsiderationLogit,
    consideration="display",
    attention_only=True,
    utility="C(alternative, contr.sum) + 1 + price",
    heterogeneity="full",
    shared={"utility": "1"},
    signs={"price": -1},
)
CASES["two_stages"] = partial(cz.ConsiderationProbit, consideration="display", utility="1 + price")
CASES["weighted"] = lambda data: cz.MultinomialLogit(
    cz.ChoiceData.from_long(
        data.to_frame().assign(w=lambda t: t.year - 2014), outside="none", weights="w"
    ),
    utility="1 + price",
)
#: What format 1 got wrong in each.
FAULTS = {
    "yes_no": "I(shown + dear) + price",
    "extra_argument": "maximum(price, 1, 2 * display) + alternative",
    "twin_names": "I(`prix [€]` + 2 * prix____)",
    "outlier": "alternative + slip",
    "interaction": "alternative + alternative:year",
}
CASES |= {name: partial(cz.MultinomialLogit, utility=source) for name, source in FAULTS.items()}
POOLED = {
    "MultinomialLogit",
    "ConsiderationProbit",
    "SalienceLogit",
    "ConsiderationLogit",
    "defaults",
    "weighted",
    *FAULTS,
}


def data(seed=0):
    """Another seed gives other households."""
    table = long_table(5, 5, LABELS, seed)
    table = table.assign(
        occasion=pd.Timestamp("2024-01-01") + pd.to_timedelta(7 * table.occasion, "D"),
        household=f"h{seed} " + table.household.astype(str),
        year=2015 + table.household,
        shown=table.display == 1,
        dear=table.price > 1.5,
        slip=table.price.mask(table.index == table.index[table.choice == 0][4], 9999),
        prix____=table.display,
        **{"prix [€]": table.price},
    )
    return cz.ChoiceData.from_long(table, outside="none").initialize(first=1)


def reports(fit):
    """Those under "new" are simulated, and come with their Monte Carlo errors."""
    exact = {
        "predict": fit.predict(),
        "loo": fit.loo()["elpd"],
        "newton_raftery": fit.log_marginal_likelihood("newton_raftery"),
    }
    if "household" not in fit.idata["posterior"].dims:
        exact["bridge"] = fit.log_marginal_likelihood()
    if "weights" in fit.model.data.to_frame():
        exact["shares"] = fit.shares()["share"]
    score, shares = fit.score(data(1)), fit.shares(data(1), draws=True)
    # A new household's chain is autocorrelated, so the error comes from batches of draws.
    batches = shares.coarsen(draw=5).mean().stack(batch=["chain", "draw"])
    new = [
        [score["household_log_likelihood"], *batches.mean("batch").values],
        [
            score["household_log_likelihood_mcse"],
            *batches.std("batch", ddof=1).values / np.sqrt(batches.sizes["batch"]),
        ],
    ]
    numbers = {name: np.round(np.asarray(x), 7).tolist() for name, x in exact.items()}
    return numbers | {"new": np.round(new, 7).tolist(), "model": repr(fit.model)}
