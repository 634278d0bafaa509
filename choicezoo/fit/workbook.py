"""Which of a fit's reports go into its workbook."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from choicezoo.core import conjoint, display
from choicezoo.data.choice_data import ChoiceData, panel_of
from choicezoo.diagnostics import readable, verdict
from choicezoo.diagnostics.convergence import UNCONVERGED
from choicezoo.fit.front import posterior_of
from choicezoo.posterior.sets import caveat
from choicezoo.posterior.tables import with_intervals
from choicezoo.storage import excel
from choicezoo.storage.excel import Sheet
from choicezoo.support.messages import warn
from choicezoo.support.version import __version__


def write(
    fit: Any, path: str | os.PathLike, market: ChoiceData | None, price: str, overwrite: bool
) -> None:
    target = excel.target(path, overwrite)
    if market is not None:
        panel_of(market)
    diagnosis = verdict.of(posterior_of(fit))
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as said:
        sheets = [*_estimates(fit, price), *_market(fit, market, price), *_sets(fit)]
        sheets += _households(fit)
    notes = list(dict.fromkeys(str(x.message) for x in said or () if x.category is UserWarning))
    for note in notes:  # the client must read them too
        warn(note)
    about = _about(fit, str(diagnosis), notes, sheets)
    excel.write(target, [about, *sheets], None if diagnosis.converged else UNCONVERGED)


def _about(fit: Any, diagnosis: str, notes: list[str], sheets: list[Sheet]) -> Sheet:
    model = posterior_of(fit).model
    rows = {
        "Model": display.title(model),
        "Households": f"{len(model.design.households):,}",
        **{f"Terms of {name}": str(each.source) for name, each in model.terms.by_name.items()},
        "Survey weights": model.panel.roles.get("weights", "none"),
        "Convergence": diagnosis,
        "Caution": caveat(model),
        **{f"Warning {k}": note for k, note in enumerate(notes, 1)},
        "Intervals": "The truth lies between 'lower' and 'upper' with a probability of 95%.",
        **{f"Sheet: {each.title}": each.about for each in sheets},
        "Made by": f"choicezoo {__version__}",
    }
    table = pd.Series(rows, name="value").dropna().rename_axis("item").to_frame()
    return Sheet("About", "What was fitted, and what each sheet shows.", table)


def _estimates(fit: Any, price: str) -> Iterator[Sheet]:
    with contextlib.suppress(ValueError):  # a model may have no attributes
        about = "Each attribute's share of the range of a household's utility."
        yield Sheet("Importances", about, fit.importances(), True)
        about = "What each level adds to utility, against the mean level of its attribute."
        yield Sheet("Part-worths", about, fit.part_worths())
    with contextlib.suppress(ValueError):  # nor a price that enters as one linear term
        about = f"What each term is worth to the median household, in the units of {price}."
        yield Sheet("Willingness to pay", about, fit.willingness_to_pay(price).rename_axis("term"))
    yield Sheet("Estimates", "The model's parameters.", readable.estimates(posterior_of(fit)))
    score = fit.score().rename(lambda name: name.replace("_", " ")).rename_axis("measure")
    yield Sheet("Scores", "How well it predicts the fitted choices.", score.to_frame("value"))
    if conjoint.is_conjoint(model := posterior_of(fit).model):
        counts = fit.model.data.counts(conjoint.with_few_levels(model) or None)
        yield Sheet("Counts", "How often each level was shown and chosen.", counts, True)


def _market(fit: Any, market: ChoiceData | None, price: str) -> Iterator[Sheet]:
    """Positions on a screen have no shares worth showing."""
    model = posterior_of(fit).model
    if market is None and conjoint.has_positions(model):
        return
    where = "the fitted data" if market is None else "the market"
    yield Sheet("Shares", f"Expected shares of the choices in {where}.", fit.shares(market), True)
    with contextlib.suppress(ValueError):  # the model may have no such column
        own = fit.elasticities(price, market, draws=True).dropna("alternative", how="all")
        about = f"The % change in the column's demand, if the row's {price} rises by 1%."
        yield Sheet("Elasticities", about, with_intervals(own))


def _sets(fit: Any) -> Iterator[Sheet]:
    model = posterior_of(fit).model
    for title, method, about in fit._sheets:  # noqa: SLF001
        with contextlib.suppress(ValueError):  # some are only for some kinds of cutoff
            yield Sheet(title, about, getattr(fit, method)(), True)
    if model.equations.errors_within_sets or "tried" in model.terms.by_name:
        if not conjoint.has_positions(model):
            about = "How often each alternative is considered, and chosen."
            yield Sheet("Consideration", about, fit.consideration_shares(intervals=True), True)
        sizes = fit.set_sizes(intervals=True).rename(columns=lambda name: f"segment {name}")
        if model.segments == 1:
            sizes.columns = ["share", "lower", "upper"]
        yield Sheet("Set sizes", "How often so many products are considered.", sizes, True)


def _households(fit: Any) -> Iterator[Sheet]:
    model = posterior_of(fit).model
    if model.segments > 1:
        table = fit.segments().rename(columns=lambda name: f"segment {name}")
        yield Sheet("Segments", "Each household's probability of being in each.", table, True)
    if not model.is_pooled:
        table = fit.households()
        means = table[[name for name in table if not name.endswith(("_lower", "_upper"))]]
        yield Sheet("Households", "Each household's own estimates.", means.rename_axis("household"))
    if "household_cov" in model.parameters:
        about = "Of the households' coefficients."
        yield Sheet("Correlations", about, fit.correlation().rename_axis("coefficient"))
