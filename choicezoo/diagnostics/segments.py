"""Whether the data hold as many segments as the model."""

import itertools

import numpy as np

from choicezoo.parameters.segments import SHARE, BySegment
from choicezoo.posterior.draws import Posterior
from choicezoo.posterior.prediction import Predictor, thin
from choicezoo.rules.mixture import log_probabilities


def spare_segment(fit: Posterior) -> str | None:
    """A finding, if merging two segments loses less than BIC charges for one."""
    model = fit.model
    if model.segments == 1:
        return None
    design = model.design
    draws = thin(fit.draws, 100)
    predictor = Predictor(model, design, lambda x: log_probabilities(x.rules, design.choice))
    shares = draws[SHARE].stack(sample=("chain", "draw")).to_numpy().T
    losses = [
        _least_loss(np.add.reduceat(terms, design.edges[:-1]), share)
        for terms, share in zip(predictor.each(draws), shares, strict=True)
    ]
    split = [each for each in model.parameters.values() if isinstance(each, BySegment)]
    charge = (1 + sum(each.varies.sum() for each in split)) * np.log(len(design.households)) / 2
    if (loss := np.median(losses)) > charge:
        return None
    return (
        f"The data do not seem to hold {model.segments} segments: merging two of them typically "
        f"costs {max(loss, 0):.1f} in log-likelihood, and a segment should earn {charge:.1f}. Do "
        f"not interpret the segments one by one. Fit again with segments={model.segments - 1}."
    )


def _least_loss(sequences: np.ndarray, share: np.ndarray) -> float:
    """In log-likelihood, if one segment's share goes to another. ``sequences`` is (H, S)."""
    odds = np.exp(sequences - sequences.max(axis=1, keepdims=True))
    whole = odds @ share
    losses = []
    for source, target in itertools.permutations(range(len(share)), 2):
        merged = whole + share[source] * (odds[:, target] - odds[:, source])
        losses.append(np.log(whole / np.maximum(merged, 1e-300)).sum())
    return min(losses)
