"""Whether a two-stage probit of 100 simulated brands recovers its price coefficient of −2.

python -m benchmarks.studies.constants [--draws 300]
"""

import argparse

from benchmarks.cases import CASES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=300, help="of one chain")
    arguments = parser.parse_args()
    model = CASES["many-two-stage"]()
    fit = model.fit(draws=arguments.draws, tune=100, chains=1, random_seed=0, progressbar=False)
    print(fit.summary().loc[["utility[price]", "consideration[Intercept]"]].round(2).to_string())


if __name__ == "__main__":
    main()
