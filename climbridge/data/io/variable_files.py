"""One variable from the files that hold it: laid out, converted and joined in time, but not yet read."""

import logging
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data import chunking, timesteps, units
from climbridge.data.calendars import DAY, calendar_of, from_seconds, seconds
from climbridge.data.io import accumulations, marks
from climbridge.data.io.lazy_values import Reader
from climbridge.data.io.read_options import Accumulation, ReadOptions
from climbridge.data.io.restarts import Sample, find_restarts, step_beginnings
from climbridge.data.io.tables.unlabelled import assumed_units
from climbridge.data.spatial import coordinates
from climbridge.data.spatial.coordinates import Region, same_places
from climbridge.data.timesteps import HOUR
from climbridge.data.variables import ACCUMULATED, VARIABLES, attributes, describe

log = logging.getLogger(__name__)
LEVELS = ("plev", "pressure_level", "level", "isobaricinhpa", "lev", "pressure")
_STAMPED_AT_END = ("mx2t", "mn2t", "mtpr", "avg_tprate", "tmax_2m", "tmin_2m")  # besides every amount
# A variable that never exceeds this value is likely to be in these other units.
_SUSPICIOUSLY_LOW = {"pr": (0.01, "kg m-2 s-1"), "hurs": (1.5, "1")}
_MOST_RAIN = 500  # mm in one step, and
_MOST_WIND = 75  # m s-1: a value above these that is all nines is no measurement
_DIP = 0.05  # mm, by which the packing of a global field can lower a total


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
        array = _choose_level(data[key], 500 if name == "z500" else options.level, where)
        dims = ("time", *coordinates.find_space_dims(array, ("time", "expver"), where))
        array = array.isel({dim: 0 for dim in array.dims if dim not in (*dims, "expver")})
        array = array.drop_vars([coord for coord in array.coords if coord not in (*dims, "lat", "lon", "crs")])

        # The bounds are cut and turned together with the values.
        bounds = _cell_bounds(data, dims)
        oriented = coordinates.orient(xr.Dataset({key: array}, bounds), region, where)
        bounds = {edge: xr.Variable((oriented[edge].dims[0], "bnds"), oriented[edge].values) for edge in bounds}
        return cls(path, oriented[key], dims, _interval_middles(data), bounds)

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
        is_amount = _is_amount(name, stated)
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
        if at_end and not (stamps % step).any():
            return array.assign_coords(time=from_seconds(stamps - step // 2, array))
        return array


def join_in_time(parts: list[FileVariable], name: str, options: ReadOptions, where: str) -> xr.DataArray:
    """One lazy series in order of time. Its attributes `step` and `bounds` hold its time step and its cells' edges."""
    first = parts[0]
    for part in parts[1:]:
        if calendar_of(part.array) != calendar_of(first.array):
            raise ClimbridgeError(f"{part.path}: its calendar differs from that of {first.path}. Open them apart.")
        if not same_places(part.array.transpose(..., *part.dims), first.array.transpose(..., *first.dims)):
            raise ClimbridgeError(f"{part.path}: its grid differs from that of {first.path}. Open them apart.")
    step = timesteps.time_step(np.concatenate([seconds(part.array) for part in parts]), where)
    stated = [part.stated_units(name, step, options) for part in parts]

    def read_as(covers: Accumulation) -> list[xr.DataArray]:
        return [part.lazy(name, own, step, options.missing, covers) for part, own in zip(parts, stated)]

    amounts = [_is_amount(name, own) for own in stated]
    covers = "step" if all(marks.OUR_OWN in part.array.attrs for part in parts) else options.accumulation_of(name)
    array = None
    if any(amounts) and covers in (None, "running"):
        array = _from_totals(parts, read_as("running"), step, all(amounts), covers == "running", where)
    if array is None:
        array = _joined(read_as(covers or "step"), step, where)
    _check_sample(array, step, name in options.units, where)
    return array.assign_attrs(step=step, bounds=first.bounds)


def _is_amount(name: str, stated: str) -> bool:
    return name in ACCUMULATED and units.is_amount(stated, describe(name).units)


def _from_totals(
    parts: list[FileVariable], arrays: list[xr.DataArray], step: int, all_amounts: bool, stated: bool, where: str
) -> xr.DataArray | None:
    """Each step's amount if the `arrays` are running totals, and None if they surely hold one step each."""
    amounts = [array for array in arrays if _is_amount(str(array.name), array.attrs["source_units"])]
    totals = _joined(amounts, step, where)
    variable = describe(str(totals.name))
    dip = units.conversion("mm", variable.units, where, step)(_DIP) if variable.has_dry_days else 0
    sample = Sample(totals, step, dip)
    leads = {
        int(step_beginnings(array, step)[0]): part.array.attrs[marks.LEAD]
        for part, array in zip(parts, arrays)
        if marks.LEAD in part.array.attrs
    }
    restarts = find_restarts(sample, tuple(leads), stated, all(part.is_likely_total for part in parts), where)
    if restarts is None:
        if not all("time: sum" in str(part.array.attrs.get("cell_methods", "")) for part in parts):
            _require_steps(amounts, sample, where)
        return None
    if not all_amounts:
        raise ClimbridgeError(f"{where}: some files hold running totals, and others rates. Open them apart.")
    log.info("%s: read as %s. Set `accumulation` to step if they are not.", where, restarts)
    result = accumulations.for_each_step(totals, sample, restarts, leads)
    return result.assign_attrs(
        conversion=f"differences of {restarts}, {totals.attrs['conversion']}".removesuffix(", none")
    )


def _require_steps(amounts: list[xr.DataArray], sample: Sample, where: str) -> None:
    """For amounts that are no running totals, and whose files do not say that they are sums over each step."""
    variable, step = describe(str(amounts[0].name)), sample.step
    metres = any(units.find_conversion(array.attrs["source_units"], "m") == units.Conversion() for array in amounts)
    too_much = sample.largest * step / HOUR > variable.limits[1]
    accumulations.require_known_period(step, metres, too_much, variable.has_dry_days, where)
    if step == DAY and amounts[0].attrs["source_name"] in ("ssrd", "strd"):
        log.warning(
            "%s: is read as daily sums. ERA5-Land's midnight values are a day late unless `accumulation` is running.",
            where,
        )


def _joined(arrays: list[xr.DataArray], step: int, where: str) -> xr.DataArray:
    arrays = sorted(arrays, key=lambda array: seconds(array)[0])
    earliest = arrays[0]
    stamps = np.concatenate([seconds(array) for array in arrays])
    values = da.concatenate([array.data for array in arrays])

    # A time step that several files hold is read from the first.
    _, kept, slots = np.unique(stamps // step, return_index=True, return_inverse=True)
    if len(kept) < len(stamps):
        _check_overlap(values, kept[slots], where)
    if not np.array_equal(kept, np.arange(len(stamps))):
        values = values[kept]

    coords = {**earliest.isel(time=0, drop=True).coords, "time": from_seconds(stamps[kept], earliest)}
    return xr.DataArray(values, coords, earliest.dims, earliest.name, earliest.attrs)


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
        edges = data.get(data[axis].attrs.get("bounds")) if axis in dims else None
        if edges is not None and edges.shape[1:] == (2,):
            bounds[f"{axis}_bnds"] = edges.variable
    return bounds


def _interval_middles(data: xr.Dataset) -> np.ndarray | None:
    name = data.time.attrs.get("bounds") or data.time.encoding.get("bounds")
    if name not in data or data[name].dtype.kind not in "MO" or data[name].shape != (data.sizes["time"], 2):
        return None
    start, end = (seconds(xr.Dataset(coords={"time": edge})) for edge in data[name].values.T)
    is_a_step = (end - start < 1.5 * (end - start).min()).all()  # a running total's bounds reach back to its restart
    return (start + end) // 2 if (end > start).all() and is_a_step else None


def _check_overlap(values: da.Array, originals: np.ndarray, where: str) -> None:
    """Files may overlap, but two scenarios or members in one glob must not be spliced."""
    repeats = np.flatnonzero(originals != np.arange(len(originals)))
    probes = repeats[[0, len(repeats) // 2, -1]]
    repeated, original = da.compute(values[probes], values[originals[probes]])
    tolerance = 0.01 * np.nanmax(np.abs(repeated), initial=0) + 1e-6  # files may be packed differently
    if (np.abs(repeated - original) > tolerance).any():
        raise ClimbridgeError(
            f"{where}: has different values for the same times. Give the files of one run, scenario and member."
        )
    log.info("%s: %d repeated time steps were read once.", where, len(repeats))


def _check_sample(array: xr.DataArray, step: int, units_given: bool, where: str) -> None:
    """Reading raises for values out of range. This finds the wrong labels that stay within it."""
    steps = int(np.clip(chunking.days_per_chunk(array.shape, array.dtype) // 4, 1, 400))
    values = np.concatenate([stretch.values.ravel() for stretch in chunking.sample_stretches(array, steps)])
    values = values[np.isfinite(values)]
    variable = describe(str(array.name))
    if values.max(initial=0) > variable.limits[1] * DAY / step:  # a running total is not checked as it is read
        raise ClimbridgeError(
            f"{where}: reaches {values.max():.4g} {variable.units}, outside the physical range. "
            "Give the true units with the `units` option, or list fill values in `missing`."
        )
    ceiling, likely_units = _SUSPICIOUSLY_LOW.get(str(array.name), (0, ""))
    if not units_given and values.size >= 300 and 0 < values.max() < ceiling and np.unique(values).size > 30:
        raise ClimbridgeError(
            f"{where}: is labelled {array.attrs['source_units']} but never exceeds {values.max():.2g} "
            f"{array.attrs['units']}; it looks like '{likely_units}'. Give the true units with the `units` option."
        )
