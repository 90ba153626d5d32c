"""One variable of one file: laid out and converted, but not yet read."""

from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data import units
from climbridge.data.calendars import DAY, from_seconds, seconds
from climbridge.data.io import marks
from climbridge.data.io.lazy_values import Reader
from climbridge.data.io.meaning.clock import with_regular_clock
from climbridge.data.io.read_options import Accumulation, ReadOptions
from climbridge.data.io.tables.unlabelled import assumed_units
from climbridge.data.spatial import coordinates
from climbridge.data.spatial.coordinates import Region
from climbridge.data.timesteps import HOUR
from climbridge.data.variables import ACCUMULATED, LEVELS, VARIABLES, attributes, describe

_STAMPED_AT_END = ("mx2t", "mn2t", "mtpr", "avg_tprate", "tmax_2m", "tmin_2m")  # besides every amount
_MOST_RAIN = 500  # mm in one step, and
_MOST_WIND = 75  # m s-1: a value above these that is all nines is no measurement


@dataclass
class FileVariable:
    """One variable of one file, at one level, and cut to the region."""

    path: Path
    array: xr.DataArray
    dims: tuple[Hashable, ...]  # time and then space
    middles: np.ndarray | None  # of the time bounds, in seconds
    bounds: dict[str, xr.Variable]  # of the rows and columns

    @classmethod
    def of(cls, path: Path, data: xr.Dataset, key: str, name: str, region: Region | None, options: ReadOptions) -> Self:
        """The variable that the file calls `key`, and that has the CMIP name `name`."""
        where = f"{path}: {key}"
        if marks.PROBLEM in data[key].attrs:
            raise ClimbridgeError(f"{where}: {data[key].attrs[marks.PROBLEM]}")
        data, middles = _with_intervals(data)
        array = _choose_level(data[key], 500 if name == "z500" else options.level, where)
        dims = ("time", *coordinates.find_space_dims(array, ("time", "expver"), where))
        array = array.isel({dim: 0 for dim in array.dims if dim not in (*dims, "expver")})
        array = array.drop_vars([coord for coord in array.coords if coord not in (*dims, "lat", "lon", "crs")])

        # The bounds are cut and turned together with the values.
        bounds = _cell_bounds(data, dims)
        oriented = coordinates.orient(xr.Dataset({key: array}, bounds), region, where)
        bounds = {edge: xr.Variable((oriented[edge].dims[0], "bnds"), oriented[edge].values) for edge in bounds}
        return cls(path, oriented[key], dims, middles, bounds)

    @property
    def is_likely_total(self) -> bool:
        """Whether the layout is one in which amounts usually run on from the start."""
        return marks.LIKELY_TOTAL in self.array.attrs or marks.LEAD in self.array.attrs

    def stated_units(self, name: str, step: int, options: ReadOptions) -> str:
        """The user's units, or else the file's."""
        where = f"{self.path}: {self.array.name}"
        stated = options.units.get(name, self.array.attrs.get("units"))
        if not stated and marks.UNLABELLED in self.array.attrs:
            stated = assumed_units(self.array, name, step, where)
        if not stated and describe(name).units == "1":
            stated = "1"
        if not stated and name in VARIABLES:
            raise ClimbridgeError(f"{where}: has no units. Give them with the `units` option, as {{{name}: ...}}.")
        return units.tidy(stated or "")

    def lazy(self, name: str, stated: str, step: int, missing: tuple[float, ...], covers: Accumulation) -> xr.DataArray:
        """The values in standard units, with time first. `step` is in seconds, and an amount `covers` that or not."""
        where = f"{self.path}: {self.array.name}"
        variable = describe(name, stated)
        is_amount = is_amount_of(name, stated)
        duration = HOUR if covers == "hour" else step
        convert = units.conversion(stated, variable.units, where, duration if is_amount else None)
        if name == "tasrange":
            convert = convert.of_differences()

        # As a daily rate, a wet hour far exceeds any wet day.
        stretch = DAY / step if variable.has_dry_days else 1
        lowest, highest = variable.limits
        limits = (lowest * DAY / step if is_amount else lowest * stretch, highest * stretch)
        running = is_amount and covers == "running"
        # A long run's total may pass through 999.9, and stay there.
        unheard_of = {
            "pr": np.inf if running and self.is_likely_total else _MOST_RAIN * stretch,
            "sfcWind": _MOST_WIND,
        }.get(name, np.inf)

        raw, *versions = self._versions()
        order = tuple(raw.dims.index(dim) for dim in self.dims)
        reader = Reader(
            raw, tuple(versions), order, convert, variable, limits, unheard_of, running, missing, stated, where
        )
        coords = {key: value.variable.to_base_variable() for key, value in self.array.coords.items()}
        origin = {"source_name": str(self.array.name), "source_units": stated, "conversion": str(convert)}
        array = xr.DataArray(reader.lazy(), coords, self.dims, name, attributes(variable) | origin)
        at_end = is_amount or str(self.array.name).lower() in _STAMPED_AT_END
        at_end &= step < DAY or (running and marks.WHOLE_DAYS not in self.array.attrs)
        return self._stamped_within_intervals(array, step, at_end)

    def _versions(self) -> list[xr.Variable]:
        """ERA5 may hold its final and its provisional values along `expver`."""
        if "expver" not in self.array.dims:
            return [self.array.variable]
        return [self.array.variable.isel(expver=k) for k in range(self.array.sizes["expver"])]

    def _stamped_within_intervals(self, array: xr.DataArray, step: int, at_end: bool) -> xr.DataArray:
        """A stamp at the end of its interval, such as midnight, would put a value in the next day."""
        stamps = seconds(array)
        if self.middles is not None and (step < DAY or (self.middles // DAY != stamps // DAY).any()):
            return array.assign_coords(time=from_seconds(self.middles, array))
        array = with_regular_clock(array, step, array.name in ACCUMULATED, f"{self.path}: {self.array.name}")
        stamps = seconds(array)
        if at_end and not (stamps % step).any():
            return array.assign_coords(time=from_seconds(stamps - step // 2, array))
        return array


def is_amount_of(name: str, stated: str) -> bool:
    """Whether the variable `name`, in the `stated` units, is gathered over a time and not a rate."""
    return name in ACCUMULATED and units.is_amount(stated, describe(name).units)


def _choose_level(array: xr.DataArray, hectopascals: float | None, where: str) -> xr.DataArray:
    name = next((name for name in array.coords if str(name).lower() in LEVELS), None)
    if name is None or (hectopascals is None and array[name].size == 1):
        return array
    levels = np.atleast_1d(array[name].values).astype(float)
    level_units = array[name].attrs.get("units", "Pa" if levels.max() > 2000 else "hPa")
    if to_hectopascals := units.find_conversion(level_units, "hPa"):
        levels = to_hectopascals(levels)
    matches = np.flatnonzero(np.isclose(levels, hectopascals or np.nan))
    if not len(matches):
        listed = ", ".join(f"{level:g}" for level in levels)
        lacking = f", but not {hectopascals:g}" if hectopascals else ""
        raise ClimbridgeError(f"{where}: has the levels {listed} hPa{lacking}. Choose one with the `level` option.")
    return array.isel({name: matches[0]}) if name in array.dims else array


def _cell_bounds(data: xr.Dataset, dims: tuple[Hashable, ...]) -> dict[str, xr.Variable]:
    """The edges of the rows and columns of a regular grid, if the file gives them."""
    bounds = {}
    for axis in ("lat", "lon"):
        edges = (
            data.get(data[axis].attrs.get("bounds") or data[axis].encoding.get("bounds") or f"{axis}_bnds")
            if axis in dims
            else None
        )
        if edges is not None and edges.shape[1:] == (2,):
            bounds[f"{axis}_bnds"] = edges.variable
    return bounds


def _with_intervals(data: xr.Dataset) -> tuple[xr.Dataset, np.ndarray | None]:
    """The middles of the time bounds. A model's initial state, whose interval has no length, is dropped."""
    name = data.time.attrs.get("bounds") or data.time.encoding.get("bounds")
    if name not in data or data[name].dtype.kind not in "MO" or data[name].shape != (data.sizes["time"], 2):
        return data, None
    start, end = (seconds(xr.Dataset(coords={"time": edge})) for edge in data[name].values.T)
    if len(start) > 1 and start[0] == end[0] and (end > start)[1:].all():
        data, start, end = data.isel(time=slice(1, None)), start[1:], end[1:]
    is_a_step = (end - start < 1.5 * (end - start).min()).all()  # a running total's bounds reach back to its restart
    return data, (start + end) // 2 if (end > start).all() and is_a_step else None
