"""What ``NoPurchaseProbit`` recovers from simulated cola, and how it predicts new households.

python -m benchmarks.studies.cola coverage --panels 5 [--independent-at centre]
python -m benchmarks.studies.cola held-out
"""

import argparse
import warnings
from typing import Any

import numpy as np
import pandas as pd

import choicezoo as cz
from choicezoo.datasets import _cola
from choicezoo.fit.front import posterior_of
from choicezoo.parameters.draws import as_rows

STOCK = "inventory(quantity, rate=consumption_rate)"
UTILITY = "alternative + price + display + feature"
CONSTANT = "incidence_sd[Intercept at the centre of the data]"
INCIDENCE = {
    cz.NoPurchaseProbit: f"each(price) + each(display) + each(feature) + {STOCK}",
    cz.NestedLogit: STOCK,
}


def fit(kind: Any, data: cz.ChoiceData) -> cz.Fit:
    model = kind(data, incidence=INCIDENCE[kind], utility=UTILITY)
    return model.fit(draws=300, tune=100, chains=2, random_seed=0, progressbar=False)


def independent_at_the_centre(seed: int) -> tuple[cz.ChoiceData, pd.Series]:
    """Cola and its truth, but with buying in a usual week unrelated to a household's slopes."""
    model = cz.NoPurchaseProbit(
        cz.datasets.simulated_cola(random_seed=seed),
        incidence=INCIDENCE[cz.NoPurchaseProbit],
        utility=UTILITY,
    )
    labels, truth = _cola.COEFFICIENTS.index, cz.datasets.truth("cola")
    cov = _cola.household_covariance()
    cov[0, 1:] = cov[1:, 0] = 0
    cov[0, 0] = 0.5**2
    truth[CONSTANT] = 0.5
    uncentring = np.eye(len(cov))
    uncentring[0, 1:] = -_cola.usual_week()[1:]
    params: dict[str, Any] = {
        name: {k.partition("[")[2][:-1]: x for k, x in truth.items() if k.startswith(f"{name}[")}
        for name in ("incidence", "utility", "error_sd", "incidence_cov")
    }
    params["household_cov"] = pd.DataFrame(uncentring @ cov @ uncentring.T, labels, labels)
    return model.simulate(params, random_seed=seed), truth


def coverage(panels: int, is_centred: bool) -> None:
    tables = []
    for seed in range(panels):
        if is_centred:
            data, truth = independent_at_the_centre(seed)
        else:
            data, truth = cz.datasets.simulated_cola(random_seed=seed), cz.datasets.truth("cola")
        posterior = posterior_of(fit(cz.NoPurchaseProbit, data))
        draws = as_rows(posterior.model.estimated(posterior.draws))[truth.index]
        table = pd.DataFrame({"truth": truth, "mean": draws.mean(), "sd": draws.std()})
        covered = truth.between(draws.quantile(0.025), draws.quantile(0.975))
        tables.append(table.assign(covered=covered))
        print(f"panel {seed}: {covered.sum()} of {len(table)} covered", flush=True)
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
    parser.add_argument("--panels", type=int, default=5)
    parser.add_argument("--independent-at", choices=["0", "centre"], default="0")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", cz.ConvergenceWarning)  # short chains serve for these averages
    if arguments.study == "coverage":
        coverage(arguments.panels, arguments.independent_at == "centre")
    else:
        held_out()


if __name__ == "__main__":
    main()
