"""The perfect-model experiment (Lanzante et al., 2019): a coarsened copy plays the model, so the truth is known."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from scipy import ndimage

from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import Days
from climbridge.data.streaming import by_days

# Ranks from each end of a month's sample, counted from zero; the fifth category is every day.
CATEGORIES = ("min", "2-3", "4-6", "7-10", "all", "10-7", "6-4", "3-2", "max")
_RANKS = (slice(0, 1), slice(1, 3), slice(3, 6), slice(6, 10))
POINTS = ("in bounds", "out of bounds", "all points")
TAIL_WEIGHTS = np.array([1, 2, 3, 4, 0, 4, 3, 2, 1])


def coarsened(data: xr.Dataset, factor: int) -> xr.Dataset:
    """Means over squares of `factor` cells, interpolated back to the fine grid."""
    if any(array.ndim != 3 for array in data.values()):
        raise ClimbridgeError("The perfect-model protocol needs a grid, and these are stations. Use protocol=split.")

    def smooth(fields: np.ndarray) -> np.ndarray:
        known = np.isfinite(fields)
        parts = [np.where(known, fields, 0), known.astype(fields.dtype)]
        for axis in (1, 2):
            size = fields.shape[axis]
            parts = [np.add.reduceat(part, np.arange(0, size, factor), axis).repeat(factor, axis) for part in parts]
            parts = [
                ndimage.convolve1d(part, _box(factor), axis, mode="nearest").take(range(size), axis) for part in parts
            ]
        return parts[0] / np.where(known, parts[1], np.nan)

    def run(array: xr.DataArray) -> xr.DataArray:
        values = by_days(array).data
        return array.copy(data=values.map_blocks(smooth, dtype=array.dtype) if array.chunks else smooth(values))

    return data.assign({name: run(array) for name, array in data.items()})


def _box(width: int) -> np.ndarray:
    """A centred running mean, which turns steps of this width into straight lines between their centres."""
    return np.ones(width) / width if width % 2 else np.concatenate([[0.5], np.ones(width - 1), [0.5]]) / width


def biweight_mean(values: np.ndarray, censor: float = 7.5) -> np.ndarray:
    """Down the first axis, skipping NaN (Lanzante, 1996). Values `censor` median deviations out have no weight."""

    def median(x: np.ndarray) -> np.ndarray:
        ordered, count = np.sort(x, axis=0), np.isfinite(x).sum(0, keepdims=True)
        middle = np.concatenate([(count - 1) // 2, count // 2]).clip(min=0)
        return np.take_along_axis(ordered, middle, 0).mean(0)

    centre = median(values)
    offsets = values - centre
    u = offsets / (censor * median(np.abs(offsets)) + 1e-30)
    weights = np.where(np.abs(u) < 1, (1 - np.minimum(np.abs(u), 1) ** 2) ** 2, 0)
    return centre + np.nansum(weights * offsets, axis=0) / np.maximum(weights.sum(0), 1e-30)


def tail_errors(
    corrected: np.ndarray, truth: np.ndarray, raw: np.ndarray, outside: np.ndarray, days: Days
) -> Iterator[np.ndarray]:
    """For each month, the biweight mean absolute error as (points, category, cell). Series are (day, cell).

    Days are ranked by the raw model's value, as that is what decides how a method treats them.
    """
    for month in np.unique(days.month):
        own = days.month == month
        errors = np.abs(corrected - truth)[own]
        rising, falling = np.argsort(raw[own], axis=0), np.argsort(-raw[own], axis=0)
        picks = [*(rising[ranks] for ranks in _RANKS), rising, *(falling[ranks] for ranks in reversed(_RANKS))]
        kinds = (np.where(outside[own], np.nan, errors), np.where(outside[own], errors, np.nan), errors)
        yield np.array([[biweight_mean(np.take_along_axis(kind, pick, 0)) for pick in picks] for kind in kinds])


def skill(errors: np.ndarray, raw_errors: np.ndarray) -> np.ndarray:
    """In percent (eq. 4), from errors stacked over months and members along the first axis."""
    known = np.isfinite(errors + raw_errors)
    total = np.where(known, raw_errors, 0).sum(0)
    return 100 * (1 - np.where(known, errors, 0).sum(0) / np.where(total > 0, total, np.nan))
