"""Whether a two-stage probit of 100 simulated brands recovers its price coefficient of −2.

    python benchmarks/constants.py [--draws 300] [--wide]

It prints figures in docs/priors.md.
"""

import argparse

from cases import CASES


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=300, help="of one chain")
    parser.add_argument("--wide", action="store_true", help="each constant has its own prior")
    arguments = parser.parse_args()
    model = CASES["many-two-stage"](priors={"utility_spread": None} if arguments.wide else None)
    fit = model.fit(draws=arguments.draws, tune=100, chains=1, random_seed=0, progressbar=False)
    print(fit.summary().loc[["utility[price]", "consideration[Intercept]"]].round(2).to_string())


if __name__ == "__main__":
    main()
