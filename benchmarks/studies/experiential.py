"""What ``ExperientialProbit`` recovers.

python -m benchmarks.studies.experiential recovery scales
"""

import argparse

import numpy as np
import pandas as pd

import choicezoo as cz

HOUSEHOLDS = 300
QUIET = {"random_seed": 0, "progressbar": False}


def shelves(households: int, occasions: int, brands: int, favourites: int) -> cz.ChoiceData:
    """Each household starts with a few brands of its own."""
    rng, shape = np.random.default_rng(0), (households, favourites + occasions, brands)
    keys = ["household", "occasion", "alternative"]
    table = pd.MultiIndex.from_product(map(range, shape), names=keys).to_frame(index=False)
    order = rng.permuted(np.tile(range(brands), (households, 1)), axis=1)
    choice = order[:, np.arange(shape[1]) % favourites, None] == np.arange(brands)
    days = {k: (rng.random(shape[:2]) < 0.3).repeat(brands) * 1 for k in ("sale", "holiday")}
    people = {"female": rng.integers(2, size=households), "age": rng.normal(0, 1, households)}
    table = table.assign(choice=choice.ravel(), price=rng.normal(0, 0.3, len(table)), **days)
    table = table.assign(**{name: values[table.household] for name, values in people.items()})
    return cz.ChoiceData.from_long(table).initialize(first=favourites)


def recovery() -> None:
    """The paper's size: 300 households, 10 brands, and 3 variables of each kind."""
    options = {
        "utility": "alternative + alternative:sale + alternative:holiday",
        "demographics": "female + age",
    }
    model = cz.ExperientialProbit(shelves(HOUSEHOLDS, 10, 10, 2), **options)
    terms, rows = list(model.graph.coords["utility_term"]), ["Intercept", "female", "age"]
    truth = pd.DataFrame(np.random.default_rng(1).normal(0, 0.5, (3, 30)), rows, terms)
    truth.iloc[0, :10] += 0.8
    data = model.simulate({"utility_demographics": truth, "utility_sd": 0.6}, random_seed=2)
    fit = cz.ExperientialProbit(data, **options).fit(**QUIET)
    draws = fit.demographic_effects(draws=True).to_numpy().reshape(-1, 90)
    low, high, true = *np.quantile(draws, [0.025, 0.975], axis=0), truth.to_numpy().T.ravel()
    print(f"95% intervals that hold Δ: {((low < true) & (true < high)).sum()} of 90")
    print(f"correlation with Δ: {np.corrcoef(draws.mean(axis=0), true)[0, 1]:.2f}")
    print(fit.diagnose())


def scales() -> None:
    """Whether the error scales of two simulated laundry panels are covered, from short fits."""
    truth, rows = cz.datasets.truth("laundry").filter(like="error_sd"), []
    for seed in range(2):
        model = cz.ExperientialProbit(
            cz.datasets.simulated_laundry(random_seed=seed),
            utility="alternative + alternative:sale + alternative:holiday",
            demographics="female + log(age)",
            heteroskedastic=True,
            base="ariel",
        )
        draws = model.fit(draws=400, chains=2, **QUIET).idata["posterior"]["error_sd"]
        for name, true in truth.drop("error_sd[ariel]", errors="ignore").items():
            own = draws.sel(alternative=name.removeprefix("error_sd[")[:-1]).to_numpy()
            low, middle, high = np.quantile(own, [0.025, 0.5, 0.975])
            rows.append((low < true < high, np.log(middle / true)))
        covered, errors = np.transpose(rows)
        ratio = np.exp(errors.mean())
        print(
            f"{covered.sum():.0f} of {len(rows)} covered; median over truth {ratio:.2f}", flush=True
        )


def main() -> None:
    parts = {"recovery": recovery, "scales": scales}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
