"""A 90% interval for a return level, from a bootstrap's members.

The members' percentiles do not cover: a record that lacks a great storm gives both a low level and a small spread, and
a few members cannot show a 5% tail. So the members only measure the covariance S of the parameters, which are
(loc, ln scale, shape). Each end lies t standard errors from the estimate, along the direction S g, where g is the
level's gradient. The level is far from linear in the parameters, and that makes the interval lopsided as it should be.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

ONE_SIDED = 0.95
_NUDGE = 1e-3  # of a member's deviation, for a finite difference
# A low estimate comes with a low standard error. So the upper end starts from a log scale and a shape that are higher
# by these multiples of their variances. They were calibrated on simulated records; see benchmarks/skill/coverage.py.
_LIFT = (0.0, 2.0, 1.0)
_HEAVIEST = 1.0  # a shape from which on the mean is infinite


def interval(
    level: Callable[[np.ndarray], np.ndarray], estimate: np.ndarray, members: np.ndarray, years: int
) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper end, for a (3, block, ...) `estimate` and (member, 3, block, ...) `members`.

    `level` takes such parameters to levels, which lack the axis of blocks. `years` were resampled.
    """
    deviations = members - estimate
    known = np.isfinite(deviations).all(1).any(1)  # (member, ...): a resampled short record may have no fit
    deviations = np.nan_to_num(deviations)
    count = np.where(known.sum(0) >= 2, known.sum(0), np.nan)

    centre = level(estimate)
    responses = np.array([level(estimate + _NUDGE * deviation) - centre for deviation in deviations])
    length = np.sqrt(count * (responses**2).sum(0))
    weights = responses / np.where(length == 0, 1, length)
    one_error = np.einsum("m...,mpb...->pb...", weights, deviations)  # S g / sqrt(g' S g)

    # Student's t allows for few members and for few years. A bootstrap of n years also lacks 1 / n of their variance.
    freedom = 1 / (1 / count + 1 / (years - 1))
    reach = special.stdtrit(freedom, ONE_SIDED) * np.sqrt(years / (years - 1)) * one_error
    lift = np.einsum("p,mp...->p...", _LIFT, deviations**2) / count

    def at(parameters: np.ndarray) -> np.ndarray:
        parameters[2] = np.minimum(parameters[2], np.maximum(estimate[2], _HEAVIEST))
        return level(parameters)

    return np.minimum(at(estimate - reach), centre), np.maximum(at(estimate + lift + reach), centre)
