"""Intensity-duration-frequency (IDF) curves, from a model for each duration."""

from itertools import product

import numpy as np
import xarray as xr

from climbridge.methods.extremes import flags
from climbridge.methods.extremes.flags import Flag

_NOTICEABLE = 0.01  # the relative change of a level that is flagged


def idf_curves(by_hours: dict[int, xr.Dataset]) -> xr.Dataset:
    """The depths of rain that `with_return_levels` gives for each duration, along `duration`, and their intensities.

    Each duration has its own fit, so the curves could cross. But a longer storm cannot bring less rain, nor be more
    intense. Levels that break either rule are moved, and so no longer follow from their parameters.
    """
    hours = sorted(by_hours)
    axis = xr.DataArray(hours, dims="duration", name="duration", attrs={"long_name": "duration", "units": "h"})
    curves = xr.concat(
        [by_hours[h] for h in hours], axis, data_vars="all", coords="minimal", compat="override", join="override"
    )
    for prefix in ("", "overall_") if "overall_return_level" in curves else ("",):
        curves, moved = uncrossed(curves, f"{prefix}return_level")
        curves = flags.raised(curves, Flag.ADJUSTED_BETWEEN_DURATIONS, moved)
    return with_intensities(curves, {"return_level": "intensity"})


def uncrossed(curves: xr.Dataset, name: str) -> tuple[xr.Dataset, xr.DataArray]:
    """The curves with consistent depths `name`, whose first dimension is the duration, and where those have moved."""
    fitted, hours = curves[name], curves.duration.values
    depths = _in_order_of_periods(fitted.copy(data=consistent(fitted.values, hours)))
    curves = curves.assign({name: depths})
    if f"{name}_upper" in curves:  # an interval only ever widens
        for end, widest, above in ((f"{name}_lower", np.minimum, False), (f"{name}_upper", np.maximum, True)):
            curves[end] = curves[end].copy(data=_bounding(widest(curves[end].values, depths.values), hours, above))
    return curves, (abs(depths - fitted) > _NOTICEABLE * fitted).any("return_period")


def with_intensities(curves: xr.Dataset, words: dict[str, str]) -> xr.Dataset:
    """Each depth that has one of the `words` in its name is added as an intensity, with the other word in its place."""
    for name, (word, new_word) in product(list(map(str, curves)), words.items()):
        if word in name:
            depth = curves[name]
            about = {
                "long_name": f"{depth.long_name}, as a mean intensity",
                "units": f"{depth.units} h-1".removeprefix("1 "),
            }
            intensity = (depth / curves.duration).drop_attrs(deep=False).assign_attrs(about)
            curves = curves.assign({name.replace(word, new_word): intensity})
    return curves


def _in_order_of_periods(levels: xr.DataArray) -> xr.DataArray:
    """Only dry levels can come out of order, since they take no part in the regression."""
    rising = levels.sortby("return_period")
    rising.values = np.maximum.accumulate(rising.values, axis=rising.get_axis_num("return_period"))
    return rising.isel(return_period=np.argsort(np.argsort(levels.return_period.values)))


def _bounding(depths: np.ndarray, hours: np.ndarray, above: bool) -> np.ndarray:
    """The nearest (duration, ...) depths that obey both rules and are nowhere below these, or nowhere above."""
    ratios = (hours[:, None] / hours).reshape(len(hours), len(hours), *[1] * (depths.ndim - 1))
    # What the depth of each duration (columns) implies for every other (rows).
    implied = np.maximum(depths, 0) * (np.minimum(ratios, 1) if above else np.maximum(ratios, 1))
    return np.where(np.isnan(depths), np.nan, (np.fmax if above else np.fmin).reduce(implied, axis=1))


def consistent(depths: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """(duration, ...) depths, moved so that they rise with the duration and their intensities fall.

    Each rule is met by an isotonic regression of the logarithms, and the second keeps the first. Such a regression
    keeps the order of any two curves, so return periods stay in order too.
    """
    log_hours = np.log(hours).reshape(-1, *[1] * (depths.ndim - 1))
    dry = depths <= 0
    log_depths = _rising(np.log(np.where(dry, np.nan, depths)))
    wet = np.exp(log_hours - _rising(log_hours - log_depths))
    return _bounding(np.where(dry, 0, wet), hours, above=True)


def _rising(values: np.ndarray) -> np.ndarray:
    """The nearest values that never fall along the first axis: at k, the max over i <= k of the min over j >= k of
    the mean of values i to j. Gaps are passed over, and stay."""
    known = np.isfinite(values)
    out = np.full(values.shape, -np.inf)
    for i in range(len(values)):
        with np.errstate(invalid="ignore"):
            means = np.nancumsum(values[i:], 0) / np.cumsum(known[i:], 0)
        lowest_ahead = np.fmin.accumulate(means[::-1])[::-1]
        out[i:] = np.fmax(out[i:], lowest_ahead)
    return np.where(known, out, np.nan)
