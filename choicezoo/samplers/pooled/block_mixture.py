"""A rough gradient of a logit with segments, from its rule's kernel for blocks of households."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from choicezoo.data.design import Design
from choicezoo.ops import blocks
from choicezoo.samplers.density import Density
from choicezoo.samplers.households.layout import Layout
from choicezoo.samplers.households.products import Arranged, Products
from choicezoo.samplers.pooled.modes import Mode
from choicezoo.samplers.pooled.places import Places

_TOLERANCE = 0.02  # in log density, over a standard deviation


class BlockMixture:
    """It is in the segments' values and shares. All else, such as a decay, is held.

    ``products`` gives the first segment's (N, C), from the vector of a ``Density``.
    """

    def __init__(
        self,
        kind: Any,
        products: Callable[[np.ndarray], np.ndarray],
        members: np.ndarray,
        prior: Density,
        design: Design,
        places: Places,
    ) -> None:
        self._kind = kind
        self._products = products
        self._members = np.array(members, bool)
        self._prior = prior
        self._design = design
        self._places = places
        self._layout = Layout(np.diff(design.edges), places.entries.shape[1])
        self._is_real = self._layout.is_real.astype(float)
        self._units = np.eye(places.entries.shape[1])[:, None]
        #: The coordinates in which it has the gradient.
        self.moving = np.union1d(places.entries, places.logits)

    def prepare(self, density: Density, mode: Mode) -> bool:
        """Read the priors and the terms off the graph. Returns whether the gradients then agree.

        They do under normal priors, if no sign is imposed.
        """
        x = mode.center + mode.chol @ np.random.default_rng(0).standard_normal(len(mode.center))
        if not (self._read_prior(len(x)) and self._read_terms(mode.center, x)):
            return False
        self.hold(x)
        gap = (self.gradient(x) - density.gradient(x)) * np.linalg.norm(mode.chol, axis=1)
        return bool(abs(gap[self.moving]).max() < _TOLERANCE)

    def hold(self, x: np.ndarray) -> None:
        """Take from x what does not move."""
        for k in self._fading:
            self._arranged.replace(k, self._products_at(x, self._units[k]))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        entries, logits = self._places
        shares = self._places.shares(x)
        slopes, counts = blocks.mixture_slopes(
            x[entries], shares, self._is_real, self._rows, self._kind
        )
        gradient = np.bincount(entries.ravel(), slopes.ravel(), len(x))
        gradient[logits] = self._places.logit_slopes(counts, shares)
        return gradient + self._pull + self._stiffness * self._lever(x, shares)

    def _read_prior(self, size: int) -> bool:
        """A normal prior's gradient is a straight line in x, and a Dirichlet's in the shares."""
        points = [np.zeros(size), np.ones(size), 3 * np.random.default_rng(0).normal(size=size)]
        pulls = [self._prior.gradient(x) for x in points]
        levers = [self._lever(x, self._places.shares(x)) for x in points]
        self._pull, self._stiffness = pulls[0], (pulls[1] - pulls[0]) / levers[1]
        expected = self._pull + self._stiffness * levers[2]
        return np.allclose(expected[self.moving], pulls[2][self.moving], rtol=1e-8, atol=0)

    def _lever(self, x: np.ndarray, shares: np.ndarray) -> np.ndarray:
        lever = x.copy()
        lever[self._places.logits] = shares[:-1] - shares[-1]
        return lever

    def _read_terms(self, x: np.ndarray, elsewhere: np.ndarray) -> bool:
        function = partial(self._products_at, x)
        varies = np.zeros(len(self._units), bool)
        if (found := Products.read(self._kind, function, varies, self._design)) is None:
            return False
        self._arranged = Arranged(found, self._layout, np.float32)
        self._rows = self._arranged.rows(self._members, self._design.choice)
        self._fading = [
            k
            for k, unit in enumerate(self._units)
            if not np.array_equal(function(unit), self._products_at(elsewhere, unit))
        ]
        return True

    def _products_at(self, x: np.ndarray, beta: np.ndarray) -> np.ndarray:
        """With the first row of ``beta`` for the first segment's values."""
        x = x.copy()
        x[self._places.entries[0]] = beta[0]
        return self._products(x)
