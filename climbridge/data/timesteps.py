"""Time steps: what interval each value stands for, and daily values from shorter ones."""

import numpy as np
import xarray as xr
from dask.array.utils import meta_from_array

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import DAY, from_seconds, seconds

HOUR = 3600


def time_step(stamps: np.ndarray, where: str) -> int:
    """The usual spacing in seconds, which gaps do not change."""
    gaps = np.diff(np.unique(stamps))
    if not len(gaps):
        return DAY
    sizes, counts = np.unique(np.rint(gaps / 60) * 60, return_counts=True)
    step = int(sizes[counts.argmax()])
    if sizes[0] > 1.5 * DAY:
        kind = "monthly data" if 28 * DAY <= step <= 31 * DAY else f"one value every {step / DAY:g} days"
        raise ClimbridgeError(f"{where}: holds {kind}, and daily or hourly data is needed. Download the daily files.")
    if step < DAY and (step == 0 or DAY % step):
        raise ClimbridgeError(f"{where}: its time step of {step} s does not divide a day. Resample it first.")
    return min(step, DAY)


def to_daily(array: xr.DataArray, step: int, how: str, where: str) -> xr.DataArray:
    """Reduce whole days, stamped at midnight. A day with a missing step is dropped; a NaN spoils its day."""
    if step == DAY:
        return array
    per_day = DAY // step
    day = seconds(array) // DAY
    days, counts = np.unique(day, return_counts=True)
    whole = days[counts == per_day]
    if (counts > per_day).any():
        raise ClimbridgeError(f"{where}: mixes time steps. Give files with one time step.")
    if not len(whole):
        raise ClimbridgeError(f"{where}: has no complete day of {per_day} steps. Download every step of the day.")
    if len(whole) < len(days):
        warn(f"Days left out: {where}: dropped {len(days) - len(whole)} incomplete day(s).")
    values = array.data[np.flatnonzero(np.isin(day, whole))]
    values = values.rechunk({0: max(1, values.chunksize[0] // per_day) * per_day})
    daily_chunks = ([steps // per_day for steps in values.chunks[0]], *values.chunks[1:])
    daily = values.map_blocks(_reduce_days, per_day, how, chunks=daily_chunks, meta=meta_from_array(values))
    coords = {**array.isel(time=0, drop=True).coords, "time": from_seconds(whole * DAY, array)}
    return xr.DataArray(daily, coords, array.dims, array.name, array.attrs)


def _reduce_days(chunk: np.ndarray, per_day: int, how: str) -> np.ndarray:
    return getattr(np, how)(chunk.reshape(-1, per_day, *chunk.shape[1:]), axis=1)
