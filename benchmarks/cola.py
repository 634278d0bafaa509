"""What ``NoPurchaseProbit`` recovers from simulated cola, and how it predicts new households.

python benchmarks/cola.py coverage --panels 10
python benchmarks/cola.py held-out
"""

import argparse
import warnings
from typing import Any

import pandas as pd

import choicezoo as cz

STOCK = "inventory(quantity, rate=consumption_rate)"
INCIDENCE = {
    cz.NoPurchaseProbit: f"each(price) + each(display) + each(feature) + {STOCK}",
    cz.NestedLogit: STOCK,
}


def fit(kind: Any, data: cz.ChoiceData) -> cz.Fit:
    utility = "alternative + price + display + feature"
    priors = {"household_centring": None}  # the simulation's covariances are of uncentred prices
    model = kind(data, incidence=INCIDENCE[kind], utility=utility, priors=priors)
    return model.fit(draws=300, tune=100, chains=2, random_seed=0, progressbar=False)


def coverage(panels: int) -> None:
    truth, tables = cz.datasets.truth("cola"), []
    for seed in range(panels):
        table = fit(cz.NoPurchaseProbit, cz.datasets.simulated_cola(random_seed=seed)).summary()
        table = table.loc[truth.index].assign(truth=truth)
        lower, upper = table.filter(like="hdi").to_numpy().T
        tables.append(table.assign(covered=table.truth.between(lower, upper)))
        print(f"panel {seed}: {tables[-1].covered.sum()} of {len(table)} covered", flush=True)
    rows = pd.concat(tables)
    means = rows.groupby(level=0, sort=False)[["truth", "mean", "sd", "covered"]].mean()
    print(means.round(3).to_string())
    print(rows.groupby(lambda row: row.partition("[")[0]).covered.agg(["sum", "size"]))


def held_out() -> None:
    data = cz.datasets.simulated_cola(random_seed=0)
    train, test = data.split(households=112 / 312, random_seed=0)
    scores = {kind.__name__: fit(kind, train).score(test) for kind in INCIDENCE}
    print(pd.DataFrame(scores).round(3))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["coverage", "held-out"])
    parser.add_argument("--panels", type=int, default=10)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cz.ConvergenceWarning)  # short chains serve for these averages
    if arguments.study == "coverage":
        coverage(arguments.panels)
    else:
        held_out()


if __name__ == "__main__":
    main()
