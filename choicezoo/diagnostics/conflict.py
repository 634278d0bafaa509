"""Whether the data contradict a default prior.

On a scale where the prior is N(0, I), a posterior of covariance S has a mean that the prior expects
to vary with covariance I − S. So a mean far outside that range shows a conflict, both where the
data are strong and where a prior that is far too narrow has hardly let the posterior move.
"""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from choicezoo.parameters.joint import Joint
from choicezoo.parameters.priors import Prior
from choicezoo.support.messages import listing

_SURPRISE = 3  # standard deviations
_LEAST_VARIANCE = 0.1  # of I − S, which is known only to within Monte Carlo error
_PULL = 0.25  # posterior standard deviations, below which the conflict changes no conclusion
_LEAST_DRAWS = 100


def finding(
    draws: pd.DataFrame, priors: Mapping[str, Prior], joints: Iterable[Joint] = ()
) -> str | None:
    """``draws`` has a column for each row of the summary. Normal and log-normal priors count.

    A Student t needs no check: it gives way to data that contradict it.
    """
    scores = pd.DataFrame(
        {
            name: _standardized(draws[name], prior)
            for name, prior in priors.items()
            if name in draws and prior.distribution in ("Normal", "LogNormal")
        },
        draws.index,
    )
    for joint in joints:
        if labels := [label for label in joint.normal_labels if label in draws]:
            scores[labels] = joint.only(labels).scores(draws[labels].to_numpy())
    if scores.empty or len(scores) < max(_LEAST_DRAWS, 3 * scores.shape[1]):
        return None
    variances, axes = np.linalg.eigh(scores.cov())
    expected = np.maximum(1 - variances, _LEAST_VARIANCE)
    shifts = scores.mean().to_numpy() @ axes
    is_surprising = abs(shifts) > _SURPRISE * np.sqrt(expected)
    is_pulled = abs(shifts) * np.sqrt(abs(variances)) > _PULL * expected
    if not (conflicts := is_surprising & is_pulled).any():
        return None
    parts = pd.Series(abs(axes[:, conflicts] @ shifts[conflicts]), scores.columns)
    names = parts[parts > parts.max() / 3].sort_values(ascending=False).index
    return (
        f"The data conflict with the default prior of {listing(names, len(names))}, which holds "
        "these estimates back: do not report them as they are. Look for outliers in those columns, "
        "and centre any that lies far from 0. If the effect is real, give it a wider prior."
    )


def _standardized(values: pd.Series, prior: Prior) -> np.ndarray:
    given = {"mu": 0, "sigma": 1} | prior.parameters
    scale = given["tau"] ** -0.5 if "tau" in given else given["sigma"]
    normal = np.log(values) if prior.distribution == "LogNormal" else values
    return np.asarray((normal - given["mu"]) / scale)
