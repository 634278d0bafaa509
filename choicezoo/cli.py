"""The ``choicezoo`` command."""

import argparse
from collections.abc import Sequence

import pandas as pd

from choicezoo import datasets
from choicezoo.data.screens import AtLeast
from choicezoo.models.base import ChoiceModel, FitType
from choicezoo.models.consideration.model import ConsiderationProbit
from choicezoo.models.screening.logit import ScreeningLogit
from choicezoo.support.version import __version__

_ABOUT = "Bayesian choice models in which people do not weigh every option."


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="choicezoo", description=_ABOUT)
    parser.add_argument("--version", action="version", version=f"choicezoo {__version__}")
    commands = parser.add_subparsers(dest="command")
    about = "ask of two data sets whether consideration is limited"
    options = commands.add_parser("demo", help=about, description=about)
    options.add_argument("--seed", type=_seed, default=1, help="the random seed (default: 1)")
    parsed = parser.parse_args(arguments)
    if parsed.command == "demo":
        demo(parsed.seed)
    else:
        parser.print_help()


def _seed(value: str) -> int:
    if not value.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number, 0 or more, not {value!r}")
    return int(value)


def demo(seed: int) -> None:
    print("Do people rule out cameras that lack a feature? The first run also compiles.\n")
    features = ["pixels", "zoom", "video", "swivel", "wifi"]
    screening = ScreeningLogit(
        datasets.camera(),
        utility=" + ".join(["brand", *features, "price"]),
        screen=[AtLeast(name) for name in features],
    )
    cameras = _answer(screening, seed)
    _show("The share that insists on each feature", cameras.screening().loc[:, :"at_most"])

    print("\n\nDo shoppers overlook brands of crackers? This fit takes a few minutes.\n")
    two_stages = ConsiderationProbit(
        datasets.cracker().initialize(first=1),
        consideration="alternative + display + previous()",
        utility="alternative + price",
    )
    crackers = _answer(two_stages, seed)
    _show("Posterior", crackers.summary().drop(columns=["mcse_mean", "mcse_sd", "ess_tail"]))


def _answer(model: ChoiceModel[FitType], seed: int) -> FitType:
    """Fits a model, and prints whether consideration is limited."""
    print(f"{model.data}\n\n{str(model).partition('Priors')[0]}", flush=True)
    fit = model.fit(random_seed=seed)
    print(fit.diagnose())
    _show("If everyone considered everything", fit.full_consideration())
    return fit


def _show(title: str, table: pd.DataFrame) -> None:
    text = table.to_string(float_format="{:.3f}".format, formatters={"ess_bulk": "{:.0f}".format})
    print(f"\n{title}\n{text}", flush=True)
