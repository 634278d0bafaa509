"""All the findings on a fit, gathered into one verdict."""

import numpy as np
import pandas as pd
import xarray as xr

from choicezoo.diagnostics import conflict, convergence, prior_influence, signs
from choicezoo.diagnostics.convergence import Diagnosis
from choicezoo.diagnostics.segments import spare_segment
from choicezoo.parameters.draws import as_rows
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.sets import caveat
from choicezoo.support import compat
from choicezoo.support.messages import quoted

_INTERVAL = 0.95


def summary(fit: Posterior) -> pd.DataFrame:
    return compat.arviz_summary(xr.Dataset(fit.model.estimated(fit.draws)), _INTERVAL)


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
    doubts = [
        conflict.finding(as_rows(model.estimated(draws)).join(as_rows(more)), defaults),
        signs.finding(fit),
        convergence.stuck_households(draws[model.names("household")]),
        spare_segment(fit),
        *(each.doubt(draws) for each in parameters),
    ]
    return diagnosis.adding(*filter(None, doubts), doubts=any(doubts))


def in_full(fit: Posterior) -> Diagnosis:
    """Also what is only worth knowing, and takes longer to find."""
    remarks = [each.remark() for each in fit.model.parameters.values()]
    findings = [*prior_influence.modes(fit), *prior_influence.from_prior(fit), *remarks]
    findings.append(caveat(fit.model))
    return of(fit).adding(*filter(None, findings))
