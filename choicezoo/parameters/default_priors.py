"""The default prior of a stage's coefficients.

**Tails.** Each term's coefficients are a Student t, so their common scale is learnt: a large
effect is not held back, and many small ones do not add up to a push for a larger scale of utility.

**Brands alike.** The prior is stated as if the base had coefficients too, and ``Columns.fold`` then
gives the differences from it. So another base changes the labels and nothing else.

**Many constants.** Choices say little about the scale of utility, and over many brands even that
push adds up. Their deviations from their mean get a narrow scale, with very heavy tails.

**Consideration.** Its likelihood levels off once all is considered, so there its prior decides.
That is normal, and gives the index at the centre of the data a level of its own, which is about
as likely to let everything in as to leave much out. The brands' deviations from it have a learnt
scale. Under a wide one, sets that leave out all brands alike would be too unlikely to be believed.
"""

import numpy as np

from choicezoo.parameters.joint import Joint, Part, untangled
from choicezoo.parameters.scaling import Columns, Widths

NU = 4.0  # the least whole number at which the draws' standard deviation is steady
FEW = 15  # constants, up to which they have the wide prior
MANY_NU, MANY_SCALE = 2.0, 0.5

# Between "nearly full" and "limited" lies a chance of 2% that the best alternative is left out.
_BORDER = 2.0  # in standard deviations of the index and its error
_TYPICAL = 0.7  # the index's spread in the median draw, over its root mean square
_SMALL_SETS, _REACH = -2.0, 1.2  # a level that lies so many standard deviations below the border
_OUTSIDE = 0.25  # the same, of the prior's centre, where a set matters only to those who buy


def of_coefficients(columns: Columns, widths: Widths, nu: float, is_scaled: bool) -> Joint:
    K = len(columns.labels)
    parts = _by_term(columns, widths, nu)
    return Joint.of(columns.labels, np.zeros(K), parts, np.full(K, is_scaled))


def of_consideration(columns: Columns, widths: Widths, error_sd: float, has_outside: bool) -> Joint:
    """``error_sd`` is that of the error which is added to the index."""
    level, means = columns.level, columns.means
    assert level is not None
    centring = np.eye(len(level)) - np.outer(level, means)
    parts = _by_term(columns, widths, np.inf, (NU, MANY_SCALE * error_sd))
    parts = [Part(centring @ each.axes, each.nu) for each in parts]
    spread = np.linalg.norm([columns.spread_of(each.axes) for each in parts])
    border = _BORDER * np.hypot(error_sd, _TYPICAL * spread)
    width = (border - _SMALL_SETS * error_sd) / _REACH
    parts.append(Part(width * level[:, None]))
    centre = border - _OUTSIDE * width * has_outside
    return Joint.of(columns.labels, centre * level, parts, np.zeros(len(level), bool))


def of_covariance(
    columns: Columns, usable: np.ndarray, units: np.ndarray, varies: np.ndarray
) -> list[np.ndarray]:
    """The axes of an inverse-Wishart's scale, in parts that each have one unknown length.

    Of the coefficients that vary, the ``usable`` ones have no sign, and count as centred if their
    columns lie far from 0. The others, and any beyond the formula's, have just their ``units``.
    """
    K = len(columns.labels)
    is_usable = ~((columns.fold != 0).T @ ~usable[:K])
    shear, widening = columns.centring(is_usable)
    lengths = widening * columns.units * columns.alike
    axes = np.pad((columns.fold @ shear * lengths)[:, is_usable], [(0, len(units) - K), (0, 0)])
    is_alone = varies & ~(usable & (np.arange(len(units)) < K))
    axes = np.hstack([axes, np.diag(units)[:, is_alone]])[varies]
    return [each.axes for each in untangled([Part(axis[:, None]) for axis in axes.T])]


def _by_term(
    columns: Columns, widths: Widths, nu: float, constants: tuple[float, float] | None = None
) -> list[Part]:
    """``constants`` gives ν and the scale of the brands' deviations, even if they are few."""
    axes = columns.fold * widths.sigmas * columns.alike
    terms = np.array([each.term for each in columns.every])
    parts = []
    for term in dict.fromkeys(terms):
        own = terms == term
        narrow = (MANY_NU, MANY_SCALE) if (own & columns.is_kept).sum() > FEW else constants
        if narrow and columns.is_constant[own].all():
            tails, scale = narrow
            mean, deviations = mean_and_deviations(columns.fold[:, own])
            parts.append(Part(widths.sigmas[own].max() * mean, nu))
            parts.append(Part(np.hypot(scale, widths.offsets[own].max()) * deviations, tails))
        else:
            parts.append(Part(axes[:, own], nu))
    return parts


def mean_and_deviations(places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The axes of those, for constants whose own axes are ``places``."""
    return places.sum(axis=1, keepdims=True), places - places.mean(axis=1, keepdims=True)
