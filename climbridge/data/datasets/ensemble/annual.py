"""Annual maxima for some durations, from a series or from maxima that are ready-made."""

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import xarray as xr

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import build
from climbridge.data import units
from climbridge.data.calendars import DAY, Days, seconds
from climbridge.data.chunking import loaded_if_small
from climbridge.data.datasets.block_maxima import block_maxima
from climbridge.data.datasets.ensemble.checks import check_not_means, warn_of_outliers, without_false_zeros
from climbridge.data.io.daily_files import Origin, open_daily, open_steps
from climbridge.data.io.maxima_files import blocks_of, duration_column, maxima_by_duration, maxima_without_fills
from climbridge.data.io.opening.formats import as_open_file, open_file
from climbridge.data.io.paths import expand, is_table, label
from climbridge.data.io.read_options import ReadOptions
from climbridge.data.io.tables.reading import read_table
from climbridge.data.members import member_dim
from climbridge.data.spatial.coordinates import Region, holds_dates, orient
from climbridge.data.timesteps import HOUR

Quantity = Literal["pr", "tasmax", "tas"]
DAILY = 24.0  # hours
# The wettest sliding window over the wettest fixed step is about this much more than 1 (Hershfield's factor). For a
# window of n steps it is divided by n, as in Weiss's formula.
_SLIDING = 0.13
_READY_MADE = {"pr": ("pr_max", "rx1day"), "tasmax": ("tasmax_max", "txx"), "tas": ("tas_max",)}


@dataclass(frozen=True)
class Record:
    """One variable, as a series or as (time, duration, *space) maxima. Its values may not have been read yet."""

    values: xr.DataArray
    step: int | None  # of a series, in seconds
    where: str
    is_assumed_daily: bool = False  # nothing says over how long its maxima are

    def resolves(self, hours: float) -> bool:
        """Whether it has maxima over so many hours."""
        if self.step is None:
            return bool(np.isclose(self.values.duration, hours, rtol=0.01).any())
        steps = hours * HOUR / self.step
        return round(steps) >= 1 and abs(steps / round(steps) - 1) < 0.01

    @property
    def field(self) -> xr.DataArray:
        """An array with time and the places."""
        return self.values.isel(duration=0, drop=True, missing_dims="ignore")

    @property
    def years(self) -> np.ndarray:
        """Those that the time axis touches."""
        return np.unique(self.values.year if self.step is None else Days.of(self.values).year)

    def at(self, cells: np.ndarray) -> "Record":
        """Only the places with these flat indices."""
        kept = [dim for dim in ("time", "duration") if dim in self.values.dims]
        flat = self.values.data.reshape(*self.values.shape[: len(kept)], -1)[..., cells]
        coords = {
            name: self.values[name].variable for name in ("time", "year", "duration") if name in self.values.coords
        }
        return dataclasses.replace(self, values=xr.DataArray(flat, coords, (*kept, "cell"), attrs=self.values.attrs))

    def maxima(self, hours: Sequence[float], months: Sequence[int] | None = None) -> xr.DataArray:
        """(year, duration, *space), in mm or degC."""
        if lacking := [each for each in hours if not self.resolves(each)]:
            has = (
                f"steps of {self.step / HOUR:g}" if self.step else f"maxima over {self.values.duration.values.round(3)}"
            )
            raise ClimbridgeError(f"{self.where}: has {has} hours, which give no {lacking[0]:g}. Change `hours`.")
        if self.step is None:
            if months:
                warn(f"Months unused: {self.where} holds maxima already, which are taken to be of those months.")
            found = self.values.sel(duration=list(hours), method="nearest")
        else:
            # The highest of single days needs no sum, so a temperature can stand in for the rain.
            series = loaded_if_small(self.values.to_dataset(name="pr"))
            whole_steps = [round(each * HOUR / self.step) * self.step / HOUR for each in hours]
            parts = [block_maxima(series, "year", hours=each, months=months).pr_max for each in whole_steps]
            found = xr.concat(parts, "duration", coords="minimal", compat="override")
        found = found.swap_dims(time="year").drop_vars("time", errors="ignore").assign_coords(duration=list(hours))
        return found.transpose("year", "duration", ...).sortby("year")


@dataclass(frozen=True)
class Reading:
    """Which maxima are wanted, and how the files are read."""

    variable: Quantity = "pr"
    target: str | None = None  # the name of ready-made maxima, if it is none of the usual ones
    region: Region | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    hours: float | None = None  # of ready-made maxima that do not state their duration

    @property
    def units(self) -> str:
        """Those of the maxima."""
        return "mm" if self.variable == "pr" else "degC"

    def ready_made(self, data: xr.Dataset) -> str | None:
        """The name of a file's annual maxima, if it has any. `cdo yearmax` leaves them the name of the series."""
        usual = (self.target, *_READY_MADE[self.variable])
        if named := [str(key) for name in usual for key in data if name and str(key).lower() == name.lower()]:
            return named[0]
        name = self.options.names.get(self.variable, self.variable)
        if name not in data:
            return None
        if "time" not in data.indexes or not holds_dates(data.time):
            return name if "year" in data.variables else None
        return name if data.sizes["time"] > 2 and np.median(np.diff(np.sort(seconds(data)))) > 200 * DAY else None

    def open(self, source: Origin) -> Record:
        """A series is lazy, and maxima are in memory."""
        where = label(source)
        if isinstance(source, xr.Dataset) or not is_table(expand(source)[0]):
            files = self.files(source)
            if name := self.ready_made(files[0]):
                parts = [
                    blocks_of(self._chosen_member(data), [name], where, also=("duration",))[name] for data in files
                ]
                return self._from_maxima(xr.concat(parts, "time", coords="minimal", compat="override"), where)
        else:
            table = read_table(expand(source)[0], self.options.csv)
            if name := table.require(self.target) if self.target else table.find(*_READY_MADE[self.variable]):
                return self._from_maxima(maxima_by_duration(table, name), where)
            if duration_column(table):
                raise ClimbridgeError(f"{where}: seems to hold maxima by duration. Name their column with `target`.")
        if self.variable == "pr":
            rain = open_steps(source, ["pr"], self.region, self.options)["pr"]
            return Record(rain.drop_attrs(deep=False), rain.attrs["step"], where)
        return Record(open_daily(source, [self.variable], None, self.region, self.options)[self.variable], DAY, where)

    def files(self, source: Origin) -> list[xr.Dataset]:
        """The headers of what a source holds."""
        if isinstance(source, xr.Dataset):
            return [data for _, data in as_open_file(source, self.options)]
        return [data for path in expand(source) for _, data in open_file(path, self.options)]

    def _chosen_member(self, data: xr.Dataset) -> xr.Dataset:
        dim = member_dim(data)
        if dim is None or self.options.member is None:
            return data
        return data.isel({dim: list(map(str, data[dim].values)).index(str(self.options.member))}, drop=True)

    def _from_maxima(self, maxima: xr.DataArray, where: str) -> Record:
        is_assumed = "duration" not in maxima.coords and self._is_assumed_daily(maxima, where)
        if "duration" not in maxima.coords:
            maxima = maxima.assign_coords(duration=self.hours or DAILY)
        if "duration" not in maxima.dims:
            maxima = maxima.expand_dims("duration", axis=1)
        methods = maxima.attrs.get("cell_methods", "")
        if stated_hours := maxima.duration.attrs.get("units"):
            maxima["duration"] = units.conversion(stated_hours, "h", f"{where}: duration")(maxima.duration.values)
        if len(np.unique(maxima.year)) < maxima.sizes["time"]:
            raise ClimbridgeError(f"{where}: has several maxima for one place and year. Give annual maxima.")
        maxima = maxima_without_fills(maxima.transpose("time", "duration", ...), self.options.missing, where)
        if self.region or "lon" in maxima.dims:
            maxima = orient(maxima, self.region, where)
        maxima = self._in_standard_units(maxima.sortby("duration"), where)
        shorter, longer = maxima.values[:, :-1], maxima.values[:, 1:]
        if (longer < shorter).sum() > (longer >= shorter).sum():
            raise ClimbridgeError(
                f"{where}: its maxima fall as the duration grows, so they are no depths. For intensities, give the "
                "`units` option, as in {pr:mm/h}."
            )
        check_not_means(maxima, methods, self.variable == "pr", where)
        return Record(maxima, None, where, is_assumed)

    def _is_assumed_daily(self, maxima: xr.DataArray, where: str) -> bool:
        stated = str(self.options.units.get(self.variable, maxima.attrs.get("units", "")))
        if self.hours or self.variable != "pr" or str(maxima.name).lower() == "rx1day":
            return False
        if re.search(r"(?<![a-z])(h|hrs?|hours?)\b", stated.lower().replace("mmh", "mm h")):
            raise ClimbridgeError(
                f"{where}: has maxima in {stated}, but not their duration. Give `hours` for a reference, as in "
                "data.hours=1, or add a coordinate `duration`."
            )
        return not re.search(r"(?<![a-z])(d|days?)\b", stated.lower())

    def _in_standard_units(self, maxima: xr.DataArray, where: str) -> xr.DataArray:
        stated = self.options.units.get(self.variable, maxima.attrs.get("units"))
        if not stated:
            warn(f"Units assumed: {where} has no units, and is taken to be in {self.units}. Give the `units` option.")
        stated = units.tidy(stated or self.units)
        if self.variable != "pr":
            values = units.conversion(stated, "degC", where)(maxima)
            if values.max() > 100:
                raise ClimbridgeError(f"{where}: holds {float(values.max()):.0f} degC. Give the `units` option.")
            return values
        if units.is_amount(stated, "mm d-1"):
            return units.conversion(stated, "mm d-1", where, DAY)(maxima)
        return units.conversion(stated, "mm d-1", where)(maxima) * (maxima.duration.astype("f4") / DAILY)


def annual_maxima(
    source: Origin,
    variable: Quantity = "pr",
    *,
    hours: Sequence[float] | None = None,
    months: Sequence[int] | None = None,
    sliding: bool = False,
    target: str | None = None,
    region: Region | None = None,
    options: Mapping[str, Any] | ReadOptions | None = None,
) -> xr.DataArray:
    """Each year's largest rain over `hours`, by default 24, in mm, or its highest `tasmax` or `tas`.

    The result is (year, duration, *places).

    `source` is what `open_climate` takes, or else holds annual maxima: `pr_max`, `tasmax_max`, or what `target`
    names. A table may have a column `duration`, in hours. `options` are the settings of `open_climate`.

    Totals over fixed days or hours miss storms that straddle two of them. With `sliding`, a window of n steps is
    multiplied by 1 + 0.13 / n. Ready-made maxima of a day or more are then taken to be of fixed days.
    """
    stated = hours[0] if hours and len(hours) == 1 else None
    reading, hours = Reading(variable, target, region, read_options(options), stated), hours or [DAILY]
    if variable != "pr" and (list(hours) != [DAILY] or sliding):
        raise ClimbridgeError(f"`hours` and `sliding` are for rain, and not for {variable}. Leave them out.")
    record = reading.open(source)
    maxima = record.maxima(sorted(set(map(float, hours))), months)
    if record.is_assumed_daily:
        warn(f"Duration assumed: the maxima of {record.where} are taken to be of 24 h. Say so, or not, with `hours`.")
    if variable == "pr":
        maxima = without_false_zeros(maxima, record.where)
        warn_of_outliers(maxima, record.where)
    if sliding:
        steps = maxima.duration * HOUR / (record.step or DAY)
        maxima = maxima * (1 + _SLIDING / steps.where(steps > 0.99, np.inf))
    about = {"units": reading.units, "variable": variable, "sliding": int(sliding)}
    return maxima.rename(f"{variable}_max").drop_attrs(deep=False).assign_attrs(about)


def read_options(options: Mapping[str, Any] | ReadOptions | None) -> ReadOptions:
    """From what a Python caller gives."""
    return options if isinstance(options, ReadOptions) else build(ReadOptions, options or {}, "options")
