"""The probability of a new household's whole sequence of choices, by importance sampling.

That is an integral over its coefficients: equation A9 of Chib, Seetharaman and Strijnev (2004). Few
draws from the population come near a long sequence's likelihood, so the log of their mean is biased
low. Here the draws come from the population times a normal approximation of that likelihood.
"""

import itertools
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt
from scipy import special

from choicezoo.core.specification import Specification
from choicezoo.data.design import Design
from choicezoo.parameters import params
from choicezoo.parameters.hierarchy import population_normals, varying_stages
from choicezoo.parameters.stage import COMPONENT_SHARE, Theta
from choicezoo.posterior.draws import PosteriorOnData
from choicezoo.posterior.households import earlier_occasions, own_design
from choicezoo.posterior.prediction import each_draw, thin
from choicezoo.samplers.curvature import downward_curvature
from choicezoo.support.graphs import Compiled, Gradient
from choicezoo.support.messages import listing, warn

_POPULATIONS = 500  # posterior draws, taken again if there are fewer
# Each gives a sample under each of these powers of the approximation. The lower ones cover a
# skewed likelihood's tail, and 0, the population itself, bounds the weights.
_POWERS = np.array([1, 1, 0.8, 0.55, 0.25, 0])
_LEAST_EFFECTIVE = 4  # draws, below which the error cannot be estimated either


def log_probabilities(applied: PosteriorOnData) -> np.ndarray:
    """Two arrays (draw, household) for the new households, in logs.

    The first's mean estimates the probability of all their choices, and the second's that of the
    choices that are not scored.
    """
    model, panel, design = applied.model, applied.panel, applied.design
    labels = design.households[applied.new_households]
    rng = np.random.default_rng(0)
    owner = panel.owner
    earlier = earlier_occasions(model, panel, labels)
    posterior = thin(applied.fit.draws, _POPULATIONS)
    names = model.names("pooled", "population")
    draws = list(each_draw(posterior, names))
    draws = [each for each in draws for _ in range(max(_POPULATIONS // len(draws), 1))]
    result = np.zeros((2, len(draws), len(labels)))
    for part, occasions in zip(
        result, (earlier | (panel.scored & owner.isin(labels)), earlier), strict=True
    ):
        if (has_some := labels.isin(owner[occasions])).any():
            own = own_design(model, panel, design, occasions, labels[has_some])
            part[:, has_some] = _Integral(model, own, draws, rng).log_weights()
    with np.errstate(invalid="ignore"):  # NaN where no draw allows the choices
        effective = 1 / (special.softmax(result[0], axis=0) ** 2).sum(axis=0)
    if (is_poor := ~(effective > _LEAST_EFFECTIVE)).any():
        warn(
            "household_log_likelihood rests on very few draws for household "
            f"{listing(labels[is_poor], is_poor.sum())}, whose choices the population makes very "
            "unlikely. It may be too low by more than its Monte Carlo error."
        )
    return result


class _Approximation(NamedTuple):
    """Each household's log-likelihood is about shift'β − β' curvature β / 2, plus a constant."""

    shift: np.ndarray  # (H, K)
    curvature: np.ndarray  # (H, K, K)


class _Integral:
    """Households' other values, such as cutoffs, are plain draws from their population."""

    def __init__(
        self,
        model: Specification,
        design: Design,
        draws: list[params.Values],
        rng: np.random.Generator,
    ) -> None:
        self._model = model
        self._design = design
        self._draws = draws
        self._rng = rng
        self._seeds = itertools.count(1)  # so that a simulator's error averages out
        self._stages = stages = varying_stages(model.parameters)
        self._columns = {each.stage.variable: each.columns for each in stages}
        self._drawer = params.Drawer(
            model.parameters, model.names("household"), draws[0], design, rng
        )
        example = self._theta(draws[0])
        inputs = {k: pt.tensor(k, shape=v.shape, dtype=v.dtype) for k, v in example.items()}
        self._inputs = list(inputs)
        free = Theta(model.stages, inputs)
        reported = {x.stage: x.of_households(free[x.stage.variable], free) for x in stages}
        theta = free.updated({x.variable: x.link.in_utility(own) for x, own in reported.items()})
        terms = model.rule(design, theta).log_probability(pt.as_tensor(design.choice))
        self._terms = Compiled(list(inputs.values()), terms)
        if stages:
            moving = [inputs[name] for name in self._columns]
            self._gradient = Gradient([terms], moving, list(inputs.values()))
            normals = population_normals(stages, model.components, free, design)
            self._normals = [Compiled(list(inputs.values()), list(each)) for each in normals]

    def log_weights(self) -> np.ndarray:
        """(draw, household): the log of the mean weight under each posterior draw."""
        approximation = self._approximate() if self._columns else None
        result = []
        for draw in self._draws:
            shares = draw.get(COMPONENT_SHARE, np.ones(1))
            parts = [self._log_weight(draw, c, approximation) for c in range(len(shares))]
            result.append(special.logsumexp(np.log(shares)[:, None] + parts, axis=0))
        return np.array(result)

    def _log_weight(
        self, draw: params.Values, c: int, approximation: _Approximation | None
    ) -> np.ndarray:
        """(H,), in one component."""
        thetas = [self._theta(draw) for _ in _POWERS]
        log_ratios = np.zeros((len(_POWERS), 1))
        if approximation:
            mean, chol = self._component(thetas[0], c)
            samples, log_ratios = self._propose(mean, chol, approximation)
            thetas = [each | self._split(x) for each, x in zip(thetas, samples, strict=True)]
        weights = log_ratios + [self._log_likelihood(each) for each in thetas]
        return special.logsumexp(weights, axis=0) - np.log(len(_POWERS))

    def _theta(self, draw: params.Values) -> params.Values:
        """A posterior draw and new households from it, whose coefficients are free values."""
        values = draw | self._drawer(draw)
        stages = [each.stage for each in self._stages]
        free = {each.variable: each.to_free(values[each.variable]) for each in stages}
        return self._model.theta(values) | free | {"seed": np.array([next(self._seeds)])}

    def _split(self, x: np.ndarray) -> params.Values:
        return {name: x[:, columns].copy() for name, columns in self._columns.items()}

    def _by_household(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self._design.household, terms)

    def _log_likelihood(self, theta: params.Values) -> np.ndarray:
        return self._by_household(self._terms(*(theta[name] for name in self._inputs)))

    def _component(self, theta: params.Values, c: int) -> list[np.ndarray]:
        """The mean, and the Cholesky factor of the covariance."""
        return [np.array(x) for x in self._normals[c](*(theta[name] for name in self._inputs))]

    def _population(self, theta: params.Values) -> tuple[np.ndarray, np.ndarray]:
        """The same of all components together."""
        shares = theta.get(COMPONENT_SHARE, [1.0])
        mean = np.sum([x * self._component(theta, c)[0] for c, x in enumerate(shares)], axis=0)
        return mean, theta["household_cov"]

    def _propose(
        self, mean: np.ndarray, chol: np.ndarray, approximation: _Approximation
    ) -> tuple[np.ndarray, np.ndarray]:
        """Samples (power, H, K), and the log of the population's density over their mixture's."""
        # Along these axes the population is standard normal, and the curvature diagonal.
        curvature, axes = np.linalg.eigh(chol.T @ approximation.curvature @ chol)
        axes = chol @ axes
        slope = approximation.shift - np.einsum("hkm,hm->hk", approximation.curvature, mean)
        precision = 1 + _POWERS[:, None, None] * np.maximum(curvature, 0)
        center = _POWERS[:, None, None] * np.einsum("hk,hkm->hm", slope, axes) / precision
        x = center + self._rng.standard_normal(center.shape) / np.sqrt(precision)
        log_parts = (np.log(precision) - precision * (x[:, None] - center) ** 2).sum(axis=-1) / 2
        log_mixture = special.logsumexp(log_parts, axis=1) - np.log(len(_POWERS))
        return mean + np.einsum("hkm,phm->phk", axes, x), -(x**2).sum(axis=-1) / 2 - log_mixture

    def _approximate(self) -> _Approximation:
        """Newton's method toward each household's mode, under the mean posterior draw."""
        center = {k: np.mean([each[k] for each in self._draws], axis=0) for k in self._draws[0]}
        theta = self._with_likely_cutoffs({k: np.asarray(v) for k, v in center.items()})
        self._gradient.fix(theta)
        mean, chol = self._population(theta)
        precision = np.linalg.inv(chol @ chol.T)
        scale = np.linalg.norm(chol, axis=1)

        def likelihood(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            (terms,), gradients = self._gradient(*self._split(x).values())
            return self._by_household(terms), np.hstack(gradients)

        def log_posterior(x: np.ndarray) -> np.ndarray:
            return likelihood(x)[0] - ((x - mean) @ precision * (x - mean)).sum(axis=1) / 2

        x = mean
        households = np.arange(len(mean))
        for _ in range(40):
            curvature = downward_curvature(likelihood, x, scale, 1e-4)
            slope = likelihood(x)[1] - (x - mean) @ precision
            step = np.linalg.solve(curvature + precision, slope[..., None])[..., 0]
            # Far from its mode a likelihood is nearly straight, and the full step far too long.
            trials = x + np.array([0, 1, 0.4, 0.1, 0.02, 0.003])[:, None, None] * step
            values = np.nan_to_num([log_posterior(each) for each in trials], nan=-np.inf)
            x = trials[values.argmax(axis=0), households]
            if (values.max(axis=0) < values[0] + 0.01).all():
                break
        shift = (x - mean) @ precision + np.einsum("hkm,hm->hk", curvature, x)
        return _Approximation(shift, curvature)

    def _with_likely_cutoffs(self, draw: params.Values) -> params.Values:
        """A theta whose other household values allow each household's choices, if any drawn do."""
        theta = self._theta(draw)
        if others := [k for k in self._model.names("household") if k not in self._columns]:
            central = self._split(self._population(theta)[0])
            thetas = [self._theta(draw) | central for _ in range(50)]
            best = np.argmax([self._log_likelihood(each) for each in thetas], axis=0)
            for name in others:
                theta[name] = np.array([thetas[k][name][h] for h, k in enumerate(best)])
        return theta
