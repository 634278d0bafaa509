"""Which columns of a design the data can tell apart."""

from collections.abc import Sequence

import numpy as np

from choicezoo.support.messages import quoted

_TOLERANCE = 1e-6  # above the rounding of data that were once stored in single precision


def deviations(design: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The cells in ``mask`` (N, J) of ``design`` (N, J, K), less their occasion's mean."""
    count = np.maximum(mask.sum(axis=1), 1)
    return (design - (design.sum(axis=1) / count[:, None])[:, None, :])[mask]


def select(
    stage: str,
    design: np.ndarray,
    mask: np.ndarray,
    labels: Sequence[str],
    expendability: Sequence[int],
    differences: bool,
) -> np.ndarray:
    """Which columns to keep. One that adds nothing is dropped if expendable, and else refused."""
    size = np.linalg.norm(design[mask], axis=0)
    cells = deviations(design, mask) if differences else design[mask]
    spread = np.linalg.norm(cells, axis=0)
    # R has the columns' geometry, in K rows.
    unit = np.linalg.qr(cells / np.where(spread > 0, spread, 1), mode="r")
    kept: list[int] = []
    for k in np.argsort(expendability, kind="stable"):
        flat = spread[k] <= 1e-10 * size[k]
        weights = np.linalg.lstsq(unit[:, kept], unit[:, k])[0]
        if not flat and np.linalg.norm(unit[:, k] - unit[:, kept] @ weights) > _TOLERANCE:
            kept.append(int(k))
        elif expendability[k]:
            continue
        elif flat:
            raise _flat(stage, labels[k], is_zero=size[k] == 0)
        else:
            partners = [labels[j] for j, w in zip(kept, weights, strict=True) if abs(w) > 1e-4]
            raise ValueError(
                f"In `{stage}`, '{labels[k]}' is collinear with {quoted(partners)}, so their "
                "coefficients cannot be told apart. Drop one of these terms."
            )
    return np.isin(np.arange(len(labels)), kept)


def redundant(stage: str, term: str) -> ValueError:
    return ValueError(
        f"In `{stage}`, '{term}' takes one value only, so the other terms leave it nothing to "
        "explain. Drop it."
    )


def _flat(stage: str, label: str, is_zero: bool) -> ValueError:
    if is_zero:
        return ValueError(
            f"In `{stage}`, '{label}' is 0 on every scored occasion, so it never varies and the "
            "data say nothing about its coefficient. Drop it."
        )
    name = label.partition("[")[0]
    cure = "alternative" if label == "Intercept" else f"alternative:{name}"
    return ValueError(
        f"In `{stage}`, '{label}' never varies within an occasion. Only differences between "
        f"alternatives affect a choice, so it has no effect. Drop it, or write `{cure}` for an "
        "effect on each alternative."
    )
