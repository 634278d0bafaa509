"""What default fits say of screening, on simulated choices whose screening is known.

    python -m benchmarks.studies.false_screens [case ...] [--seeds 3] [--record FILE]

It prints a table in docs/null-check.md.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import choicezoo as cz
from benchmarks import record
from benchmarks.cases import CAMERA, FEATURES, ICE_SCREENS, ice_cream
from benchmarks.studies.null_designs import camera, camera_tastes, constants, shelves

SCREENS = [*FEATURES, cz.Levels("brand")]


def no_screens(data: cz.ChoiceData, utility: str, screen: list, truth: dict, seed: int) -> Any:
    probit = cz.MultinomialProbit(data, utility=utility, heterogeneity="full")
    return cz.ScreeningProbit(
        probit.simulate(truth, random_seed=seed), utility=utility, screen=screen
    )


def six_brands(seed: int) -> Any:
    brands = list("abcdef")
    means = constants(brands[1:], np.linspace(-0.5, 0.5, 5).tolist()) | {"price": -2.5}
    truth = {"utility": means, "utility_sd": 1}
    screen = [cz.Levels("alternative")]
    return no_screens(shelves(200, 12, brands, seed), "alternative + price", screen, truth, seed)


def ice_cream_design(seed: int) -> Any:
    logit = ice_cream(cz.MultinomialLogit)
    data = logit.data.split(households=list(logit.data.households[:100]))[1]
    labels = logit._specification.stages["utility"].labels
    means = dict(zip(labels, np.random.default_rng(seed).normal(0, 0.5, len(labels)), strict=True))
    truth = {
        "utility": means | {"price": -0.5},
        "utility_sd": dict.fromkeys(labels, 1) | {"price": 0.3},
    }
    return no_screens(data, "Brand + Flavor + C(Size) + price", ICE_SCREENS, truth, seed)


def known_screens(seed: int) -> Any:
    """30% need the zoom, and 20% reject Sony."""
    model = cz.ScreeningProbit(camera(200), utility=CAMERA, screen=SCREENS)
    shares: dict = {each.column: [1, 0, 0] for each in FEATURES}
    shares |= {f"brand[{name}]": [1, 0] for name in ("canon", "nikon", "panasonic")}
    shares |= {"zoom": [0.7, 0.3, 0], "brand[sony]": [0.8, 0.2]}
    data = model.simulate(camera_tastes() | {"cutoff_share": shares}, random_seed=seed)
    return cz.ScreeningProbit(data, utility=CAMERA, screen=SCREENS)


CASES = {
    "camera": lambda seed: no_screens(camera(200), CAMERA, SCREENS, camera_tastes(), seed),
    "six-brands": six_brands,
    "ice-cream": ice_cream_design,
    "known": known_screens,
}


def measure(case: str, seed: int, draws: int | None) -> dict[str, Any]:
    fit = CASES[case](seed).fit(draws=draws, random_seed=seed, progressbar=False)
    table = fit.screening()[["share", "lower", "upper"]].round(3)
    nothing = fit.attributes_screened().loc[0]
    return {
        "screen at all": (1 - nothing[["share", "upper", "lower"]]).round(3).tolist(),
        "largest": table.nlargest(2, "share").T.to_dict("list"),
        "converged": fit.diagnose().converged,
        "least ESS": round(fit.summary().ess_bulk.min()),
        "seconds": round(fit.idata["posterior"].attrs["sampling_time"]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="case", help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--draws", type=int, help="in each chain, so that none runs on")
    parser.add_argument("--record", type=Path, help=record.HELP)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for seed in range(arguments.seeds):
        for case in arguments.cases or CASES:
            key = f"{case}, seed {seed}"
            figures = record.once(
                arguments.record, key, partial(measure, case, seed, arguments.draws)
            )
            print(f"{key}: {figures}", flush=True)


if __name__ == "__main__":
    main()
