"""All the findings on a fit, gathered into one verdict."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.diagnostics import conflict, convergence, prior_influence, signs
from choicezoo.diagnostics.convergence import Diagnosis
from choicezoo.diagnostics.segments import spare_segment
from choicezoo.parameters.draws import as_rows
from choicezoo.posterior import full_consideration
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.sets import caveat
from choicezoo.posterior.tables import intervals
from choicezoo.support import compat
from choicezoo.support.messages import quoted

_INTERVAL = 0.95


def summary(fit: Posterior) -> pd.DataFrame:
    return compat.arviz_summary(xr.Dataset(fit.model.estimated(fit.draws)), _INTERVAL)


def marked(fit: Posterior, table: pd.DataFrame) -> pd.DataFrame:
    """The ``summary``, with the rows marked that only the prior bounds."""
    return table.assign(prior_bound=prior_influence.bounded_by_prior(fit).any(axis=1).to_numpy())


def by_mode(fit: Posterior) -> pd.DataFrame:
    rows = as_rows(fit.model.estimated(fit.draws))
    tables = {}
    for mode, own in rows.groupby(prior_influence.mode_of_draws(fit)):
        draws = xr.DataArray(own, dims=("draw", "parameter")).expand_dims("chain")
        table = intervals(draws, "mean").assign(weight=len(own) / len(rows), sd=own.std())
        tables[mode] = table[["weight", "mean", "sd", "lower", "upper"]]
    return pd.concat(tables, names=["mode", "parameter"])


def judged(fit: Posterior, table: pd.DataFrame | None = None) -> pd.DataFrame:
    """The ``summary``, which may be at hand, and the further rows that must converge."""
    table = summary(fit) if table is None else table
    if more := _also_judged(fit):
        return pd.concat([table, compat.arviz_summary(xr.Dataset(more), _INTERVAL)])
    return table


def _also_judged(fit: Posterior) -> dict[str, xr.DataArray]:
    parameters = fit.model.parameters.values()
    return {k: v for each in parameters for k, v in each.also_judged(fit.draws).items()}


def of(fit: Posterior, table: pd.DataFrame | None = None) -> Diagnosis:
    """What calls for a warning. ``table`` is ``judged``, if that is at hand."""
    model, draws = fit.model, fit.draws
    parameters = model.parameters.values()
    table = judged(fit) if table is None else table
    more = _also_judged(fit)
    diagnosis = convergence.diagnose(table, fit.stats)
    if asked := draws.attrs.get("incomplete"):
        note = f"The fit is incomplete: it lacks some of its {asked}."
        diagnosis = Diagnosis(False, (note, *diagnosis.findings))
    if thinning := draws.attrs.get("thinning"):
        diagnosis = diagnosis.adding(f"The chains ran on, and one draw in {thinning} is kept.")
    if narrow := [name for name, each in draws.items() if each.dtype == np.float32]:
        note = f"To save memory, the draws of {quoted(narrow)} are kept in single precision."
        diagnosis = diagnosis.adding(note)

    defaults = {name: prior for each in parameters for name, prior in each.defaults().items()}
    joints = filter(None, (each.joint_default() for each in parameters))
    doubts = [
        *prior_influence.modes(fit),
        conflict.finding(as_rows(model.estimated(draws)).join(as_rows(more)), defaults, joints),
        signs.finding(fit),
        convergence.stuck_households(draws[model.names("household")]),
        spare_segment(fit),
        *(each.doubt(draws) for each in parameters),
    ]
    return diagnosis.adding(*filter(None, doubts), doubts=any(doubts))


def with_lead(fit: Posterior, table: pd.DataFrame | None = None) -> Diagnosis:
    """What a printed fit says: first whether consideration is limited, and then ``of``."""
    return replace(of(fit, table), lead=_lead(fit))


def in_full(fit: Posterior, report: pd.DataFrame | None = None) -> Diagnosis:
    """Also what is only worth knowing, and takes longer to find.

    ``report`` is that on full consideration, if it is at hand.
    """
    lead = _lead(fit) if report is None else report.attrs["note"]
    return replace(of(fit), lead=lead).adding(*prior_influence.findings(fit))


def _lead(fit: Posterior) -> str | None:
    if not full_consideration.has_answer(fit.model):
        return caveat(fit.model)
    if assumed := full_consideration.assumptions(fit.model):  # which no draw could change
        return full_consideration.cannot_say(assumed)
    return full_consideration.table(fit.on(None)).attrs["note"]
