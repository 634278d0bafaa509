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
    tables = {
        mode: pd.DataFrame(
            {
                "weight": len(own) / len(rows),
                "mean": own.mean(),
                "sd": own.std(),
                "lower": own.quantile((1 - _INTERVAL) / 2),
                "upper": own.quantile((1 + _INTERVAL) / 2),
            }
        )
        for mode, own in rows.groupby(prior_influence.mode_of_draws(fit))
    }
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
    found = full_consideration.report_of(fit)
    return replace(of(fit, table), lead=caveat(fit.model) if found is None else found.attrs["note"])


def in_full(fit: Posterior) -> Diagnosis:
    """Also what is only worth knowing, and takes longer to find."""
    return with_lead(fit).adding(*prior_influence.findings(fit))
