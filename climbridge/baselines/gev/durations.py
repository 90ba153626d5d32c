"""Intensity-duration-frequency (IDF) curves, from a model for each duration."""

import numpy as np
import xarray as xr

from climbridge.baselines.gev import flags
from climbridge.baselines.gev.flags import Flag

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
    fitted = curves.return_level
    for name in [str(name) for name in curves if "return_level" in str(name)]:
        depth = curves[name] = curves[name].copy(data=consistent(curves[name].values, np.array(hours)))
        about = {
            "long_name": f"{depth.long_name}, as a mean intensity",
            "units": f"{depth.units} h-1".removeprefix("1 "),
        }
        curves[name.replace("return_level", "intensity")] = (depth / axis).drop_attrs(deep=False).assign_attrs(about)
    moved = (abs(curves.return_level / fitted - 1) > _NOTICEABLE).any("return_period")
    return flags.raised(curves, Flag.ADJUSTED_BETWEEN_DURATIONS, moved)


def consistent(depths: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """(duration, ...) depths, moved so that they rise with the duration and their intensities fall.

    Each rule is met by an isotonic regression of the logarithms, and the second keeps the first. Such a regression
    keeps the order of any two curves, so return periods and the ends of intervals stay in order too.
    """
    log_hours = np.log(hours).reshape(-1, *[1] * (depths.ndim - 1))
    log_depths = _rising(np.log(np.maximum(depths, 1e-30)))  # the lower end of an interval can be below zero
    return np.exp(log_hours - _rising(log_hours - log_depths))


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
