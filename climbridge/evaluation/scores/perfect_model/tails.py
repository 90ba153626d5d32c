"""Skill in the tails, in a perfect-model experiment (Lanzante et al., 2019, section 2.3)."""

from collections.abc import Iterator

import numpy as np

from climbridge.data.calendars import Days

# Ranks from each end of a month's sample, counted from zero; the fifth category is every day.
CATEGORIES = ("min", "2-3", "4-6", "7-10", "all", "10-7", "6-4", "3-2", "max")
_RANKS = (slice(0, 1), slice(1, 3), slice(3, 6), slice(6, 10))
POINTS = ("in bounds", "out of bounds", "all points")
TAIL_WEIGHTS = np.array([1, 2, 3, 4, 0, 4, 3, 2, 1])  # the count of ranks in each category of the tails


def biweight_mean(values: np.ndarray, censor: float = 7.5) -> np.ndarray:
    """A mean down the first axis that skips NaN, in which values `censor` median deviations out have no weight."""

    def median(x: np.ndarray) -> np.ndarray:
        ordered = np.sort(x, axis=0)
        count = np.isfinite(x).sum(0, keepdims=True)
        middle = np.concatenate([(count - 1) // 2, count // 2]).clip(min=0)
        return np.take_along_axis(ordered, middle, 0).mean(0)

    centre = median(values)
    offsets = values - centre
    u = offsets / (censor * median(np.abs(offsets)) + 1e-30)
    weights = np.where(np.abs(u) < 1, (1 - np.minimum(np.abs(u), 1) ** 2) ** 2, 0)
    return centre + np.nansum(weights * offsets, axis=0) / np.maximum(weights.sum(0), 1e-30)


def tail_errors(
    corrected: np.ndarray, reference: np.ndarray, raw: np.ndarray, outside: np.ndarray, days: Days
) -> Iterator[np.ndarray]:
    """For each month, the biweight mean absolute error as (points, category, cell). Series are (day, cell).

    Days are ranked by the raw model's value, as that is what decides how a method treats them.
    """
    for month in np.unique(days.month):
        in_month = days.month == month
        errors = np.abs(corrected - reference)[in_month]
        rising, falling = np.argsort(raw[in_month], axis=0), np.argsort(-raw[in_month], axis=0)
        lower_tail = [rising[ranks] for ranks in _RANKS]
        upper_tail = [falling[ranks] for ranks in reversed(_RANKS)]
        categories = [*lower_tail, rising, *upper_tail]
        in_bounds = np.where(outside[in_month], np.nan, errors)
        out_of_bounds = np.where(outside[in_month], errors, np.nan)
        yield np.array(
            [
                [biweight_mean(np.take_along_axis(points, days, 0)) for days in categories]
                for points in (in_bounds, out_of_bounds, errors)
            ]
        )


def tail_errors_by_year(corrected: np.ndarray, reference: np.ndarray, raw: np.ndarray, days: Days) -> np.ndarray:
    """(year, cell): the sum of the absolute errors on each year's days that are in a tail of their month."""
    in_tail = np.zeros(raw.shape, bool)
    for month in np.unique(days.month):
        in_month = np.flatnonzero(days.month == month)
        for order in (np.argsort(raw[in_month], axis=0), np.argsort(-raw[in_month], axis=0)):
            np.put_along_axis(in_tail, in_month[order[: _RANKS[-1].stop]], True, axis=0)
    errors = np.where(in_tail, np.nan_to_num(np.abs(corrected - reference)), 0)
    return np.array([errors[days.climate_year == year].sum(0) for year in np.unique(days.climate_year)])


def skill(errors: np.ndarray, raw_errors: np.ndarray) -> np.ndarray:
    """The percentage of the raw model's error that is removed (eq. 4), from errors whose first axis is to be summed."""
    known = np.isfinite(errors + raw_errors)
    total = np.where(known, raw_errors, 0).sum(0)
    return 100 * (1 - np.where(known, errors, 0).sum(0) / np.where(total > 0, total, np.nan))
