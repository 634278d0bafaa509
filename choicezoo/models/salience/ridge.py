"""Terms of salience that utility has too.

Where π is small, log π is nearly s − θ, so only the sum of such a term's two coefficients matters.
"""

import numpy as np

from choicezoo.data.design import Design
from choicezoo.data.formulas.formula import Formula
from choicezoo.data.formulas.identification import geometry
from choicezoo.support.messages import quoted, warn

_ROUNDING = 1e-6


def warn_of_any(salience: Formula, utility: Formula, design: Design) -> None:
    """The paper's few price tiers are exempt, as its other terms move π past its bend."""
    both = design.terms_at("utility", {}).beside(design.terms_at("consideration", {}))
    shape = geometry(both, design.available, "occasion")
    sizes = np.linalg.norm(shape, axis=0)
    own, others = np.split(shape / np.where(sizes > 0, sizes, 1), [len(utility.columns)], axis=1)
    weights = np.linalg.lstsq(own, others)[0]
    left = np.linalg.norm(others - own @ weights, axis=0)
    is_ridge = (left < _ROUNDING) & (sizes[len(utility.columns) :] > _ROUNDING * sizes.max())
    is_ridge &= [not column.term.startswith("tier(") for column in salience.columns]
    if not is_ridge.any():
        return
    terms = dict.fromkeys(salience.columns[k].term for k in np.flatnonzero(is_ridge))
    is_partner = (abs(weights[:, is_ridge]) > 1e-4).any(axis=1)
    partners = dict.fromkeys(utility.columns[k].term for k in np.flatnonzero(is_partner))
    warn(
        f"In `consideration`, {quoted(terms)} makes a ridge with {quoted(partners)} in `utility`: "
        "a salience logit adds the two stages, so the choices tell little but their sum. The fit "
        "will be slow, and the prior will divide the effect. Keep each term in one stage, or use "
        "`cz.ConsiderationLogit`, whose stages can share terms."
    )
