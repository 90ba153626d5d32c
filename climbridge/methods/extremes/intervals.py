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
# A record without a great storm has a low level and a low standard error too, most of all where places share their
# storms. So the ends are moved up, by amounts that vanish with many years. They were calibrated on simulated records,
# and benchmarks/skill/coverage.py checks them on others.
_SKEW_BELOW, _SKEW_ABOVE = 1.0, 2.0  # standard errors, times the root of the years
_MOST_LIFT = 0.45  # the same, for the shape, which the upper end first raises by its own standard error
_HEAVIEST = 0.7  # no end goes to a heavier shape, which would only be absurd


def interval(
    level: Callable[[np.ndarray], np.ndarray], estimate: np.ndarray, members: np.ndarray, years: np.ndarray | float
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
    t = special.stdtrit(freedom, ONE_SIDED) * np.sqrt(years / (years - 1))
    down, up = t - _SKEW_BELOW / np.sqrt(years), t + _SKEW_ABOVE / np.sqrt(years)
    _, scale_variance, shape_variance = (deviations**2).sum(0) / count
    lift = np.array(
        [0 * scale_variance, scale_variance, np.minimum(np.sqrt(shape_variance), _MOST_LIFT / np.sqrt(years))]
    )

    def at(parameters: np.ndarray) -> np.ndarray:
        parameters[2] = np.minimum(parameters[2], np.maximum(estimate[2], _HEAVIEST))
        return level(parameters)

    return np.minimum(at(estimate - down * one_error), centre), np.maximum(at(estimate + lift + up * one_error), centre)
