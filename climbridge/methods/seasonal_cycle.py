"""The course of the seasons within each month, which a correction by month gets wrong.

Such a correction gives a month the right values, but the model's own rise or fall from its first day to its last. The
difference returns as a step at the start of the next month. So the values are put in another order within the month,
which changes neither its mean nor its extremes.
"""

from functools import cache

import numpy as np
from scipy import linalg

from climbridge.core.kernels.series import row_means
from climbridge.core.kernels.ties import largest_ties
from climbridge.data.calendars import MONTH_LENGTHS

_MONTH_OF_DAY = np.repeat(np.arange(12), MONTH_LENGTHS)
_LARGEST_SHARE = 0.9  # of a month's standard deviation, that its course can have


def month_statistics(samples: np.ndarray) -> np.ndarray:
    """(cell, 3), from a month's (cell, rank) samples: the mean, the standard deviation, and the largest tie's share."""
    means = row_means(samples)
    spreads = np.sqrt(row_means((samples - means) ** 2))
    return np.hstack([means, spreads, largest_ties(samples)[:, None]])


def course_of(statistics: np.ndarray) -> np.ndarray:
    """(day of year, *space): the smooth cycle less its month's mean, in that month's standard deviations.

    `statistics` are a record's `month_statistics` as (month, statistic, *space), with NaN in a month that it lacks.
    """
    means, spreads, tied = statistics.reshape(12, 3, -1).swapaxes(0, 1)
    course = np.zeros((365, means.shape[1]), np.float32)
    known = np.isfinite(means)
    patterns = (1 << np.arange(12)) @ known  # cells that have the same months share their weights
    for pattern in np.unique(patterns[patterns > 0]):
        cells = np.flatnonzero(patterns == pattern)
        months = np.flatnonzero(known[:, cells[0]])
        course[:, cells] = _course_weights(tuple(months)) @ means[months][:, cells]

    for month, of_month in enumerate(np.split(course, np.cumsum(MONTH_LENGTHS[:-1]))):
        spread = np.maximum(spreads[month], of_month.std(0) / _LARGEST_SHARE)
        following = 1 - tied[month]  # days on a floor do not follow the seasons
        of_month *= np.divide(following, spread, out=np.zeros_like(spread), where=spread > 0)
    return course.reshape(365, *statistics.shape[2:])


@cache
def _course_weights(months: tuple[int, ...]) -> np.ndarray:
    """(day of year, month): from these months' means to the course within each of them.

    Of all yearly cycles with those means, this takes the one with the least squared curvature. With only part of the
    year, that would carry the means' sampling noise on to its ends, ever steeper, so it takes the least squared slope.
    """
    in_month = np.array(months)[:, None] == _MONTH_OF_DAY
    averaging = in_month / in_month.sum(1, keepdims=True)
    stencil = np.r_[-2, 1, np.zeros(362), 1] if len(months) == 12 else np.r_[-1, 1, np.zeros(363)]
    roughness = linalg.circulant(stencil)
    # Lagrange's conditions for the minimum.
    system = np.block([[roughness.T @ roughness, averaging.T], [averaging, np.zeros((len(months), len(months)))]])
    cycle = linalg.solve(system, np.vstack([np.zeros((365, len(months))), np.eye(len(months))]))[:365]
    return cycle - in_month.T
