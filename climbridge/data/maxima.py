"""Block maxima of rain from hourly or daily series, with the weather at the time of each."""

import logging
from collections.abc import Sequence
from typing import Literal

import dask
import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import DAY, Days, from_seconds, seconds
from climbridge.data.coordinates import Region, same_places
from climbridge.data.opening import ReadOptions, open_steps
from climbridge.data.sources import Source, label
from climbridge.data.timesteps import HOUR, time_step

log = logging.getLogger(__name__)
Block = Literal["week", "month", "season", "year"]
_COMPLETE = 0.9  # the share of a block's steps that must have values


def open_series(source: Source, weather: Sequence[str], region: Region | None, options: ReadOptions) -> xr.Dataset:
    """Rain at its own time step, with the `weather` at the end of each step."""
    arrays = open_steps(source, ["pr", *dict.fromkeys(weather)], region, options)
    rain = arrays["pr"]
    step = rain.attrs["step"]
    for name, array in arrays.items():
        if array.attrs["step"] != step or not same_places(array, rain):
            raise ClimbridgeError(f"{label(source)}: {name} and pr differ in grid or time step. Give them the same.")
        slots = [seconds(a) // step if step == DAY else -(-seconds(a) // step) for a in (array, rain)]
        found = np.searchsorted(*slots).clip(max=len(array) - 1)
        if not np.array_equal(*slots):
            array = array.isel(time=found).where(xr.DataArray(slots[0][found] == slots[1], dims="time"))
        arrays[name] = array.drop_attrs(deep=False).assign_attrs(units=array.attrs.get("units", "1"))
    return xr.Dataset({name: array.variable for name, array in arrays.items()}, rain.coords)


def block_maxima(
    data: xr.Dataset, block: Block = "year", *, hours: int | None = None, months: Sequence[int] | None = None
) -> xr.Dataset:
    """The largest rain total over `hours` (by default, one time step) in each block, as `pr_max` in mm.

    `data` holds `pr` in mm d-1, and may be lazy: it is read a chunk at a time. Every other variable is taken at the
    end of the wettest window. Only `months` count. December belongs to the next year's winter, and a week is one of
    52 in its year. A block that lacks a tenth of its steps is dropped, or is NaN if only some cells lack them.
    """
    stamps = seconds(data)
    step = time_step(stamps, "The rain")
    if hours is not None and (hours <= 0 or hours * HOUR % step):
        raise ClimbridgeError(f"hours={hours} is not a multiple of the data's {step / HOUR:g}-hour step. Change it.")
    window = hours * HOUR // step if hours else 1
    chosen = list(months or range(1, 13))
    # Every day of the years about the record, to know how long each block should be.
    calendar = np.arange(stamps[0] // DAY - 366, stamps[-1] // DAY + 367)
    days = Days.of(xr.Dataset(coords={"time": from_seconds(calendar * DAY, data)}))
    wanted = np.isin(days.month, chosen)
    years = days[wanted].climate_year if block != "season" else (days.year + (days.month == 12))[wanted]
    parts = {"week": np.minimum(days.day_of_year // 7, 51), "month": days.month, "season": days.season}
    within = parts.get(block, 0 * days.year)[wanted]
    keys = np.full(len(calendar), -1)
    keys[wanted] = years * 100 + within
    own = keys[stamps // DAY - calendar[0]]

    blocks, dropped = [], 0
    for key in dict.fromkeys(own[own >= 0].tolist()):
        steps, needed = np.flatnonzero(own == key), _COMPLETE * np.count_nonzero(keys == key) * DAY / step
        if len(steps) >= needed:
            blocks.append((key // 100, steps, needed))
        else:
            dropped += 1
    if dropped:
        log.warning("Dropped %d partial %s block(s).", dropped, block)
    if not blocks:
        raise ClimbridgeError(f"The record has no complete {block} in months {chosen}. Choose other blocks or months.")

    data = data.transpose("time", ...)
    names = ["pr", *(str(name) for name in data if name != "pr")]
    longest = data.pr.data.chunksize[0] if data.pr.chunks else len(stamps)
    peaks = []
    for _, steps, needed in blocks:
        pieces = []
        for run in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1):
            for part in np.array_split(run, -(-len(run) // longest)):
                cut = slice(max(part[0] - window + 1, 0), part[-1] + 1)
                pieces.append(
                    dask.delayed(_peak)([data[n].data[cut] for n in names], stamps[cut], window, step, len(part))
                )
        peaks.append(dask.delayed(_best)(pieces, needed))
    values = np.stack(dask.compute(*peaks), axis=1)

    about = {"long_name": f"{block} maximum of {window * step / HOUR:g}-hour precipitation", "units": "mm"}
    arrays = {"pr_max": (data.pr.dims, values[0], about)}
    arrays |= {name: (data.pr.dims, field, data[name].attrs) for name, field in zip(names[1:], values[1:])}
    starts = from_seconds(np.array([stamps[steps[0]] // DAY * DAY for _, steps, _ in blocks]), data)
    coords = {**data.isel(time=0, drop=True).coords, "time": starts, "year": ("time", [year for year, *_ in blocks])}
    return xr.Dataset(arrays, coords)


def _peak(
    fields: list[np.ndarray], stamps: np.ndarray, window: int, step: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Every variable at the wettest window that ends in the last `count` steps, and how many of those have values."""
    rain = fields[0]
    totals = np.full(rain.shape, -np.inf, rain.dtype)
    if len(rain) >= window:
        sums = np.lib.stride_tricks.sliding_window_view(rain, window, axis=0).sum(-1) * (step / DAY)
        unbroken = stamps[window - 1 :] - stamps[: len(sums)] < (window - 0.5) * step
        totals[window - 1 :][unbroken] = np.nan_to_num(sums[unbroken], nan=-np.inf)
    when = totals[-count:].argmax(0)[None]
    found = [np.take_along_axis(field[-count:], when, 0)[0] for field in (totals, *fields[1:])]
    return np.stack(found), np.isfinite(rain[-count:]).sum(0)


def _best(pieces: list[tuple[np.ndarray, np.ndarray]], needed: float) -> np.ndarray:
    peaks = np.stack([peak for peak, _ in pieces])
    best = np.take_along_axis(peaks, peaks[:, :1].argmax(0)[None], 0)[0]
    return np.where((sum(count for _, count in pieces) >= needed) & np.isfinite(best[0]), best, np.nan)
