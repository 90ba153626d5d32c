"""Block maxima of rain from hourly or daily series, with the weather at the time of each."""

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from typing import Literal, NamedTuple

import dask
import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import DAY, Days, from_seconds, seconds
from climbridge.data.io.daily_files import open_steps
from climbridge.data.io.paths import Source, label
from climbridge.data.io.read_options import ReadOptions
from climbridge.data.spatial.coordinates import Region, same_places
from climbridge.data.timesteps import HOUR, time_step

Block = Literal["week", "month", "season", "year"]
_COMPLETE = 0.9  # the share of a block's steps that must have values


class _BlockSteps(NamedTuple):
    year: int
    steps: np.ndarray  # positions along the time axis
    needed: float  # how many must have values
    first_day: int  # since 1970


def open_series(source: Source, weather: Sequence[str], region: Region | None, options: ReadOptions) -> xr.Dataset:
    """Rain at its own time step, with the `weather` at the end of each step."""
    arrays = open_steps(source, ["pr", *dict.fromkeys(weather)], region, options)
    rain = arrays["pr"]
    step = rain.attrs["step"]

    def slots(array: xr.DataArray) -> np.ndarray:
        """The number of each day, or of the end of each shorter step."""
        return seconds(array) // step if step == DAY else -(-seconds(array) // step)

    rain_slots = slots(rain)
    variables = {}
    for name, array in arrays.items():
        if array.attrs["step"] != step or not same_places(array, rain):
            raise ClimbridgeError(f"{label(source)}: {name} and pr differ in grid or time step. Give them the same.")
        own_slots = slots(array)
        if not np.array_equal(own_slots, rain_slots):
            found = np.searchsorted(own_slots, rain_slots).clip(max=len(array) - 1)
            array = array.isel(time=found).where(xr.DataArray(own_slots[found] == rain_slots, dims="time"))
        variables[name] = xr.Variable(array.dims, array.data, {"units": array.attrs.get("units", "1")})
    return xr.Dataset(variables, rain.coords)


def block_maxima(
    data: xr.Dataset, block: Block = "year", *, hours: float | None = None, months: Sequence[int] | None = None
) -> xr.Dataset:
    """The largest rain total over `hours` (by default, one time step) in each block, as `pr_max` in mm.

    `data` holds `pr` in mm d-1, and may be lazy: it is read a chunk at a time. Every other variable is taken at the
    end of the wettest window. A `block` is a "week", "month", "season" or "year", and only `months` count. December
    belongs to the next year's winter. A whole year has 52 weeks, and other months are cut evenly into spells of about
    seven days. A block that lacks a tenth of its steps is NaN, so that its year keeps its count of blocks. It is
    dropped if it is a whole year, lies at an end of the record, or is of a time of year that the record hardly has.
    """
    stamps = seconds(data)
    step = time_step(stamps, "The rain")
    if hours is not None and (hours <= 0 or round(hours * HOUR) % step):
        raise ClimbridgeError(f"hours={hours} is not a multiple of the data's {step / HOUR:g}-hour step. Change it.")
    window = round(hours * HOUR) // step if hours else 1
    blocks = _complete_blocks(data, stamps, step, block, list(months or range(1, 13)))

    data = data.transpose("time", ...)
    weather = [name for name in data if name != "pr"]
    longest = data.pr.data.chunksize[0] if data.pr.chunks else len(stamps)
    tasks = []
    for each in blocks:
        if len(each.steps) < each.needed:
            tasks.append(np.full((1 + len(weather), *data.pr.shape[1:]), np.nan, data.pr.dtype))
            continue
        peaks = []
        for stretch in _stretches(each.steps, longest):
            reach = slice(max(stretch[0] - window + 1, 0), stretch[-1] + 1)  # a window may begin before the stretch
            fields = [data[name].data[reach] for name in ("pr", *weather)]
            peaks.append(dask.delayed(_peak)(fields, stamps[reach], window, step, len(stretch)))
        tasks.append(dask.delayed(_highest_peak)(peaks, each.needed))
    totals, *weather_at_peaks = np.stack(dask.compute(*tasks), axis=1)

    about = {"long_name": f"{block} maximum of {window * step / HOUR:g}-hour precipitation", "units": "mm"}
    arrays: dict[Hashable, tuple] = {"pr_max": (data.pr.dims, totals, about)}
    for name, values in zip(weather, weather_at_peaks):
        arrays[name] = (data.pr.dims, values, data[name].attrs)
    first_days = from_seconds(np.array([each.first_day * DAY for each in blocks]), data)
    years = ("time", [each.year for each in blocks])
    return xr.Dataset(arrays, {**data.isel(time=0, drop=True).coords, "time": first_days, "year": years})


def _complete_blocks(
    data: xr.Dataset, stamps: np.ndarray, step: int, block: Block, months: list[int]
) -> list[_BlockSteps]:
    # Every day of the years about the data, to know how long each block should be.
    day_numbers = np.arange(stamps[0] // DAY - 366, stamps[-1] // DAY + 367)
    calendar = Days.of(xr.Dataset(coords={"time": from_seconds(day_numbers * DAY, data)}))
    counted = np.isin(calendar.month, months)
    key_of_day = np.full(len(calendar), -1)
    key_of_day[counted] = _block_keys(calendar[counted], block)
    key_of_step = key_of_day[stamps // DAY - day_numbers[0]]

    blocks = {}
    for key in dict.fromkeys(key_of_day[counted].tolist()):
        days = day_numbers[key_of_day == key]
        blocks[key] = _BlockSteps(
            key // 100, np.flatnonzero(key_of_step == key), _COMPLETE * len(days) * DAY / step, days[0]
        )
    complete = [key for key, each in blocks.items() if len(each.steps) >= each.needed]
    if partial := sum(0 < len(each.steps) < each.needed for each in blocks.values()):
        warn(f"Blocks left out: dropped {partial} partial {block} block(s).")
    if not complete:
        raise ClimbridgeError(f"The record has no complete {block} in months {months}. Choose other blocks or months.")

    years = {key // 100 for key in complete}
    half_there = [key for key, each in blocks.items() if len(each.steps) >= each.needed / 2]
    years_with = Counter(key % 100 for key in half_there)  # by time of year
    start, end = blocks[complete[0]].first_day, blocks[complete[-1]].first_day
    return [
        each
        for key, each in blocks.items()
        if key in complete
        or (start < each.first_day < end and each.year in years and years_with[key % 100] > len(years) / 4)
    ]


def _block_keys(days: Days, block: Block) -> np.ndarray:
    """For each day, 100 times its block's year, plus the block's number within that year."""
    if block == "season":
        return 100 * (days.year + (days.month == 12)) + days.season
    if block == "month":
        return 100 * days.climate_year + days.month
    if block == "week":
        return 100 * days.climate_year + _weeks(days)
    return 100 * days.climate_year


def _weeks(days: Days) -> np.ndarray:
    """Each day's week within its year. No week is cut short by the end of the chosen months."""
    if len(np.unique(days.month)) == 12:
        return np.minimum(days.day_of_year // 7, 51)
    weeks = np.empty(len(days), int)
    for year in np.unique(days.climate_year):
        of_year = np.flatnonzero(days.climate_year == year)
        first_week = 0
        for spell in np.split(of_year, np.flatnonzero(~days.follows[of_year])[1:]):
            count = max(1, round(len(spell) / 7))
            weeks[spell] = first_week + np.arange(len(spell)) * count // len(spell)
            first_week += count
    return weeks


def _stretches(steps: np.ndarray, longest: int) -> Iterator[np.ndarray]:
    """Consecutive steps, no more than `longest` at a time."""
    for consecutive in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1):
        yield from np.array_split(consecutive, math.ceil(len(consecutive) / longest))


def _peak(
    fields: list[np.ndarray], stamps: np.ndarray, window: int, step: int, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Every variable at the wettest window that ends in the last `count` steps, and how many of those have values."""
    rain, *weather = fields
    totals = np.full(rain.shape, -np.inf, rain.dtype)
    if len(rain) >= window:
        sums = np.lib.stride_tricks.sliding_window_view(rain, window, axis=0).sum(-1) * (step / DAY)
        unbroken = stamps[window - 1 :] - stamps[: len(sums)] < (window - 0.5) * step
        totals[window - 1 :][unbroken] = np.nan_to_num(sums[unbroken], nan=-np.inf)
    when = totals[-count:].argmax(0)[None]
    found = [np.take_along_axis(field[-count:], when, 0)[0] for field in (totals, *weather)]
    return np.stack(found), np.isfinite(rain[-count:]).sum(0)


def _highest_peak(stretches: list[tuple[np.ndarray, np.ndarray]], needed: float) -> np.ndarray:
    """(variable, *space): the wettest of the stretches' peaks, and NaN where too few steps have values."""
    peaks = np.stack([peak for peak, _ in stretches])
    wettest = peaks[:, :1].argmax(0)[None]
    highest = np.take_along_axis(peaks, wettest, 0)[0]
    complete = sum(count for _, count in stretches) >= needed
    return np.where(complete & np.isfinite(highest[0]), highest, np.nan)
