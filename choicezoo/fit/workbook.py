"""Which of a fit's reports go into its workbook."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from choicezoo.core import conjoint, display
from choicezoo.data.answers import WORST
from choicezoo.data.choice_data import ChoiceData
from choicezoo.data.panel import Panel
from choicezoo.diagnostics import headline, readable, verdict
from choicezoo.diagnostics.convergence import UNCONVERGED, Diagnosis
from choicezoo.fit.front import panel_if_any, posterior_of
from choicezoo.market.columns import used_column
from choicezoo.posterior import full_consideration
from choicezoo.posterior.tables import with_intervals
from choicezoo.storage import excel
from choicezoo.storage.excel import Sheet
from choicezoo.support.messages import warn
from choicezoo.support.version import __version__


def write(
    fit: Any,
    path: str | os.PathLike,
    market: ChoiceData | None,
    data: ChoiceData | None,
    price: str,
    overwrite: bool,
) -> None:
    target = excel.target(path, overwrite)
    posterior, held_out = posterior_of(fit), panel_if_any(data)
    panel_if_any(market)
    if price != "price":  # a model need not have the default
        used_column(posterior.model, posterior.model.panel, price)
    absent: dict[str, str] = {}
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as said:
        sheets = [*_worths(fit, price, absent), *_estimates(fit, held_out)]
        sheets += _market(fit, market, price, absent)
        report = full_consideration.report_of(posterior)
        sheets += [*_sets(fit, report, absent), *_households(fit)]
    notes = list(dict.fromkeys(str(x.message) for x in said or () if x.category is UserWarning))
    for note in notes:  # the client must read them too
        warn(note)
    diagnosis = verdict.in_full(posterior, report)
    about = _about(fit, diagnosis, notes, sheets, absent)
    excel.write(target, [about, *sheets], None if diagnosis.converged else UNCONVERGED)


@contextlib.contextmanager
def _if_it_has(title: str, absent: dict[str, str]) -> Iterator[None]:
    """Notes why a model has no such sheet."""
    try:
        yield
    except ValueError as error:
        absent[title] = str(error)


def _about(
    fit: Any, diagnosis: Diagnosis, notes: list[str], sheets: list[Sheet], absent: dict[str, str]
) -> Sheet:
    model = posterior_of(fit).model
    rows = {
        **({"Is consideration limited?": diagnosis.lead} if diagnosis.lead else {}),
        "Model": display.title(model),
        "Households": f"{len(model.design.households):,}",
        **{f"Terms of {name}": str(each.source) for name, each in model.terms.by_name.items()},
        **{f"Added: {terms}": why for terms, why in display.added(model).items()},
        "Survey weights": model.panel.roles.get("weights", "none"),
        "Convergence": diagnosis.opening,
        **{f"Finding {k}": finding for k, finding in enumerate(diagnosis.listed, 1)},
        **{f"Warning {k}": note for k, note in enumerate(notes, 1)},
        "Intervals": "From 'lower' to 'upper' is the central 95% of the posterior.",
        **{f"Sheet: {each.title}": each.about for each in sheets},
        **{f"No sheet: {title}": reason for title, reason in absent.items()},
        "Made by": f"choicezoo {__version__}",
    }
    table = pd.Series(rows, name="value").rename_axis("item").to_frame()
    return Sheet("About", "What was fitted, and what each sheet shows.", table)


def _worths(fit: Any, price: str, absent: dict[str, str]) -> Iterator[Sheet]:
    answers = posterior_of(fit).model.panel.answers
    if answers and answers.kind == WORST:
        with _if_it_has("Items", absent):
            about = "Each item's share of preference. They sum to 100."
            yield Sheet("Items", about, fit.item_shares())
    with _if_it_has("Importances and part-worths", absent):
        about = "Each attribute's share of the range of a household's utility."
        yield Sheet("Importances", about, fit.importances(), True)
        about = "What each level adds to utility, against the mean level of its attribute."
        yield Sheet("Part-worths", about, fit.part_worths())
    with _if_it_has(title := "Willingness to pay", absent):
        about = f"What each term is worth to the median household, in the units of {price}."
        yield Sheet(title, about, fit.willingness_to_pay(price).rename_axis("term"))


def _estimates(fit: Any, held_out: Panel | None) -> Iterator[Sheet]:
    posterior = posterior_of(fit)
    model = posterior.model
    yield Sheet("Estimates", "The model's parameters.", readable.with_marks(posterior))
    scores = headline.all_scores(posterior, held_out)
    table = pd.DataFrame(scores, scores[headline.FITTED].index)
    about = "How well it predicts. Judge by the first column, as the fitted choices flatter it."
    if table.iloc[:, 0].isna().all():
        about = "Leave-one-out is unreliable here, and the fitted choices flatter a model."
    yield Sheet("Scores", about, table.rename(lambda x: x.replace("_", " ")).rename_axis("measure"))
    if conjoint.is_conjoint(model):
        counts = fit.model.data.counts(conjoint.with_few_levels(model) or None)
        yield Sheet("Counts", "How often each level was shown and chosen.", counts, True)


def _market(
    fit: Any, market: ChoiceData | None, price: str, absent: dict[str, str]
) -> Iterator[Sheet]:
    if market is None and conjoint.has_positions(posterior_of(fit).model):
        absent["Shares and elasticities"] = "Positions on a screen have none. Pass `market=`."
        return
    where = "the fitted data" if market is None else "the market"
    yield Sheet("Shares", f"Expected shares of the choices in {where}.", fit.shares(market), True)
    with _if_it_has("Elasticities", absent):
        own = fit.elasticities(price, market, together=False, draws=True)
        about = f"The % change in the column's demand, for each 1% that the row's {price} rises."
        about = f"{about} {own.attrs.get('note', '')}".strip()
        yield Sheet("Elasticities", about, with_intervals(own.dropna("alternative", how="all")))


def _sets(fit: Any, report: pd.DataFrame | None, absent: dict[str, str]) -> Iterator[Sheet]:
    """``report`` is that on full consideration, if the model has one."""
    model = posterior_of(fit).model
    if report is not None:
        about = f"What would change if everyone considered everything. {report.attrs['note']}"
        yield Sheet("Full consideration", about, report.rename(lambda x: x.replace("_", " ")), True)
    for title, method, about in fit._sheets:  # noqa: SLF001
        with _if_it_has(title, absent):  # some are only for some kinds of cutoff
            yield Sheet(title, about, getattr(fit, method)(), True)
    infers_sets = model.equations.errors_within_sets and model.equations.has_sets
    if infers_sets or "tried" in model.terms.by_name:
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
    if model.components > 1:
        table = fit.components().rename(columns=lambda name: f"component {name}")
        yield Sheet("Components", "The share and the means of each normal in the mixture.", table)
    if not model.is_pooled:
        table = fit.households()
        means = table[[name for name in table if not name.endswith(("_lower", "_upper"))]]
        yield Sheet("Households", "Each household's own estimates.", means.rename_axis("household"))
    if "household_cov" in model.parameters:
        about = "Of the households' coefficients."
        yield Sheet("Correlations", about, fit.correlation().rename_axis("coefficient"))
