"""The logit behind Table 4 of Bronnenberg and Vanhonacker (1996), with two price coefficients."""

import numpy as np
import pandas as pd
from scipy import special

from choicezoo.data.design import Design
from choicezoo.data.formulas.formula import Formula
from choicezoo.support.messages import quoted, unknown

_RIDGE = 1e-8  # in standardized units: for collinear columns, and brands that are never chosen


def find_column(utility: Formula, name: str) -> int:
    """The place of the one column that a price enters."""
    labels = utility.labels
    users = [k for k, each in enumerate(utility.columns) if name in utility.reads(each)]
    if not users and name not in labels:
        raise unknown("term of `utility`,", name, labels)
    users = users or [labels.index(name)]
    if len(users) > 1 or len(utility.columns[users[0]].parts) > 1:
        raise ValueError(
            f"'{name}' enters `utility` through {quoted(labels[k] for k in users)}, and this test "
            f"splits one coefficient in two. Fit a model with a plain `{name}` or `log({name})`."
        )
    return users[0]


def table(
    design: Design,
    terms: np.ndarray,
    k: int,
    inclusion: np.ndarray,
    utility: np.ndarray,
    weights: np.ndarray,
    cutoffs: np.ndarray,
) -> pd.DataFrame:
    """One segment's rows. Price is column k of ``terms``, and ``utility`` is without it."""
    offered = design.offered
    usual = terms[..., k].sum(axis=0) / np.maximum(offered.sum(axis=0), 1) * offered
    # The usual prices stay in as a column of their own, in case the brands have no constants.
    controls = np.dstack([np.delete(terms, k, axis=2), usual])
    offset = np.where(design.available, utility + np.log(np.maximum(inclusion, 1e-300)), -np.inf)
    rows = []
    for cutoff in cutoffs:
        is_outside = offered & (inclusion < 1 - cutoff)
        prices = (terms[..., k] - usual)[..., None] * np.dstack([~is_outside, is_outside])
        estimates, errors, value = _fit(np.dstack([prices, controls]), offset, design, weights)
        rows.append(
            {
                "inside": estimates[0],
                "inside_se": errors[0],
                "outside": estimates[1],
                "outside_se": errors[1],
                "excluded": np.average(is_outside.sum(axis=1), weights=weights),
                "log_likelihood": value,
            }
        )
    return pd.DataFrame(rows, index=pd.Index(cutoffs, name="cutoff"))


def _fit(
    terms: np.ndarray, offset: np.ndarray, design: Design, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray, float]:
    """A weighted logit: its estimates, their standard errors, and its log-likelihood.

    A column that never varies gets NaN.
    """
    from scipy.optimize import minimize  # slow to import

    scale = terms.std(axis=(0, 1))
    scale[scale <= 1e-12 * abs(terms).max()] = np.inf
    x = terms / scale
    chosen = (np.arange(len(weights)), design.choice)

    def at(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        log_p = special.log_softmax(offset + x @ z, axis=1)
        return log_p, x - np.einsum("nj,njk->nk", np.exp(log_p), x)[:, None]

    def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
        log_p, gaps = at(z)
        return _RIDGE * z @ z / 2 - weights @ log_p[chosen], _RIDGE * z - weights @ gaps[chosen]

    def curvature(z: np.ndarray) -> np.ndarray:
        log_p, gaps = at(z)
        rows = (gaps * np.sqrt(weights[:, None] * np.exp(log_p))[..., None]).reshape(-1, len(z))
        return rows.T @ rows + _RIDGE * np.eye(len(z))

    z = minimize(cost, np.zeros(len(scale)), jac=True, hess=curvature, method="trust-exact").x
    scale[np.isinf(scale)] = np.nan
    errors = np.sqrt(np.diag(np.linalg.inv(curvature(z))))
    return z / scale, errors / scale, weights @ at(z)[0][chosen]
