"""What a choice says of the set that it was made from."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt

from choicezoo.data.labels import text
from choicezoo.posterior.draws import PosteriorOnData


def given_choice(applied: PosteriorOnData) -> pd.DataFrame:
    """Each alternative's probability of being in the set, for households with values of their own.

    A choice that the fit has not seen also says which of the household's draws are likely.
    """
    design = applied.design
    seen = {tuple(map(text, each)) for each in applied.model.design.occasions}
    is_new = np.array([tuple(map(text, each)) not in seen for each in design.occasions])

    def weighted(rule: Any) -> Any:
        log_weight = pt.where(is_new, rule.log_probability(design.choice), 0)[:, None]
        log_joint = log_weight + pt.log(rule.inclusion(design.choice))
        return pt.concatenate([log_joint, log_weight], axis=1)

    total = functools.reduce(np.logaddexp, applied.predictor(weighted).each(applied.draws()))
    with np.errstate(invalid="ignore"):
        return design.table(np.exp(total[:, :-1] - total[:, -1:]))
