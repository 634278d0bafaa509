"""The ``choicezoo`` command."""

import argparse
from collections.abc import Sequence

import pandas as pd

from choicezoo import datasets
from choicezoo.models.benchmarks.probit import MultinomialProbit
from choicezoo.models.consideration.model import ConsiderationProbit
from choicezoo.support.version import __version__

_ABOUT = "Bayesian choice models in which people do not weigh every option."


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="choicezoo", description=_ABOUT)
    parser.add_argument("--version", action="version", version=f"choicezoo {__version__}")
    commands = parser.add_subparsers(dest="command")
    about = "fit the two-stage consideration probit to the cracker panel"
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
    data = datasets.cracker().initialize(first=1)
    train, test = data.split(last=2)
    model = ConsiderationProbit(
        train,
        consideration="alternative + display + feature + previous()",
        utility="alternative + price",
        base="private",
    )
    print(f"{train}\n\n{model}\n\nFitting. The first run also compiles.", flush=True)
    fit = model.fit(random_seed=seed)
    _show("Posterior", fit.summary().drop(columns=["mcse_mean", "mcse_sd", "ess_tail"]))
    print(f"\n{fit.diagnose()}")
    _show("Shares of occasions", fit.consideration_shares())
    _show("Price elasticities: the row's price, the column's demand", fit.elasticities("price"))

    print("\nFitting the one-stage probit, on the same terms.", flush=True)
    benchmark = MultinomialProbit(
        train, utility="alternative + price + display + feature + previous()", base="private"
    ).fit(random_seed=seed)
    print(benchmark.diagnose())
    scores = {"two-stage probit": fit.score(test), "one-stage probit": benchmark.score(test)}
    table = pd.DataFrame(scores).drop("household_log_likelihood_mcse")
    _show(f"Scores on {len(test)} held-out purchases (higher is better, but for share_rmse)", table)
    print(
        "\nThese sets may be only varied tastes and habit. To test that, run `cz.null_check(fit)`."
    )


def _show(title: str, table: pd.DataFrame) -> None:
    text = table.to_string(float_format="{:.3f}".format, formatters={"ess_bulk": "{:.0f}".format})
    print(f"\n{title}\n{text}", flush=True)
