"""The density of a model with segments on the fast route, by which its long paths steer."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply

from choicezoo.ops.base import PythonOp, Tensor
from choicezoo.ops.precision import IN_FORCE
from choicezoo.samplers.blocks import Blocks
from choicezoo.samplers.density import Density
from choicezoo.samplers.households.layout import Layout


class Steering(NamedTuple):
    density: Density
    held: np.ndarray  # the entries of its vector in which it lacks the likelihood's slopes


class MixtureOfBlocks(PythonOp):
    """Σ_h log Σ_s ψ_s L_h(β_s), from β (S, K), log ψ (S,) and the decays, which have no slopes."""

    is_thread_safe = False

    def __init__(self, blocks: Blocks, layout: Layout) -> None:
        self._blocks = blocks
        self._counts = layout.counts

    def make_node(self, beta: Tensor, log_shares: Tensor, decays: Tensor) -> Apply:
        return Apply(
            self, [beta, log_shares, decays], [pt.scalar(), beta.type(), log_shares.type()]
        )

    def perform(self, node: Apply, inputs: Sequence[np.ndarray], storage: Sequence[list]) -> None:
        beta, log_shares, decays = inputs
        self._blocks.fade(decays, with_slopes=False)
        B, width = self._counts.shape
        copies = np.empty((len(beta), B, beta.shape[1], width))
        copies[:] = beta[:, None, :, None]
        values, slopes, _ = zip(*(self._blocks(x, IN_FORCE.get()) for x in copies), strict=True)
        logs = np.array(values) + log_shares[:, None, None]
        odds = np.exp(logs - (peak := logs.max(axis=0)))
        membership = odds * (self._counts / (total := odds.sum(axis=0)))
        storage[0][0] = np.asarray(np.vdot(peak + np.log(total), self._counts))
        storage[1][0] = np.einsum("sbw,sbkw->sk", membership, slopes)
        storage[2][0] = membership.sum(axis=(1, 2))

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        return [cotangents[0] * outputs[1], cotangents[0] * outputs[2], inputs[2].zeros_like()]
