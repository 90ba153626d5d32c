"""The one door for daily climate data."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import dask.array as da
import numpy as np
import pydantic
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.settings import Positive, build, settings
from climbridge.data import coordinates, timesteps, units
from climbridge.data.calendars import DAY, Period, calendar_of, from_seconds, seconds, select_days, select_period
from climbridge.data.coordinates import Region, same_places
from climbridge.data.csv_tables import CsvFormat
from climbridge.data.reading import CHUNK_BYTES, Reader, sample
from climbridge.data.sources import Source, expand, label, open_file
from climbridge.data.timesteps import Accumulation
from climbridge.data.variables import VARIABLES, attributes, describe, recognise

log = logging.getLogger(__name__)
_STAMPED_AT_END = ("mx2t", "mn2t", "mtpr", "avg_tprate", "tmax_2m", "tmin_2m")  # besides every amount
# A config holds null for none, because Hydra adds no key to an empty mapping without a plus sign.
ByVariable = Annotated[dict[str, str], pydantic.BeforeValidator(lambda given: given or {})]


@settings
class ReadOptions:
    """What a file does not say, or says wrongly. Keys of `names` and `units` are the names used here."""

    names: ByVariable = field(default_factory=dict)
    units: ByVariable = field(default_factory=dict)
    level: Positive | None = None
    member: int | str | None = None
    accumulation: Accumulation | None = None
    missing: tuple[float, ...] = ()
    csv: CsvFormat = field(default_factory=CsvFormat)


def open_climate(
    source: Source,
    variables: Sequence[str] | None = None,
    *,
    period: Period | None = None,
    region: Region | None = None,
    names: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    level: float | None = None,
    member: int | str | None = None,
    accumulation: Accumulation | None = None,
    missing: Sequence[float] = (),
    csv: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open netCDF, Zarr, GRIB or CSV files as one lazy daily Dataset with CMIP names, in mm d-1 and degC.

    Args:
        source: A path, folder, glob or list of them.
        variables: CMIP names. By default, every variable that is recognised.
        period: First and last year or date, inclusive.
        region: South, north, west and east, in degrees.
        names: The name in the file of any variable that is not recognised, as in ``{"pr": "RAIN"}``.
        units: The true units where the file's are missing or wrong, as in ``{"tas": "K"}``.
        level: The pressure level in hPa, for variables that have several. z500 needs none.
        member: The ensemble member, where there are several.
        accumulation: Whether each amount covers its time ``step``, one ``hour``, or is ``running`` since midnight.
        missing: Fill values that the file does not declare. The common ones are found without it.
        csv: ``encoding``, ``decimal``, ``day_first`` and ``calendar``, where a CSV file is ambiguous.
    """
    given = {"names": names or {}, "units": units or {}, "level": level, "member": member, "csv": csv or {}}
    options = build(ReadOptions, given | {"accumulation": accumulation, "missing": missing}, "")
    return open_daily(source, [variables] if isinstance(variables, str) else variables, period, region, options)


def open_daily(
    source: Source, variables: Sequence[str] | None, period: Period | None, region: Region | None, options: ReadOptions
) -> xr.Dataset:
    where = label(source)
    arrays = [
        timesteps.to_daily(array, array.attrs.pop("step"), describe(name).daily, f"{where}: {name}")
        for name, array in open_steps(source, variables, region, options).items()
    ]
    return select_period(_merge(arrays, where), period, where)


def open_steps(
    source: Source, variables: Sequence[str] | None, region: Region | None, options: ReadOptions
) -> dict[str, xr.DataArray]:
    """Each variable at its own time step (in seconds, as the attribute `step`), with amounts turned into rates."""
    where = label(source)
    wanted = [options.names.get(name, name) for name in variables or options.names]
    files = [
        (path, coordinates.name_coordinates(data, str(path)))
        for path in expand(source)
        for data in open_file(path, options.csv, wanted)
    ]
    if not any("time" in data.indexes for _, data in files):
        raise ClimbridgeError(f"{where}: has no time axis with dates. Give it one, with units such as 'days since'.")
    series = {}
    for name in variables or _recognised(files, options):
        found = _find(files, name, options)
        derived = not found and name in ("tasmin", "tasmax")
        if derived:
            found = _find(files, "tas", options)
        if found:
            pieces = [_Piece.of(path, data, key, name, region, options) for path, data, key in found]
            array = _join(pieces, name, options, f"{where}: {name}")
            if not derived or array.attrs["step"] < DAY:
                series[name] = array.assign_attrs(source_name=name) if derived else array
                continue
        raise _absent(files, f"no variable '{name}'", where)
    if not series:
        raise _absent(files, "no variable that is recognised", where)
    return series


Files = list[tuple[Path, xr.Dataset]]


def _absent(files: Files, problem: str, where: str) -> ClimbridgeError:
    held = sorted({str(key) for _, data in files for key in data.data_vars if "bnds" not in str(key)})
    return ClimbridgeError(
        f"{where}: has {problem}; it holds {', '.join(held) or 'none'}. Change `variables`, "
        "or say which is which with the `names` option."
    )


def _identity(array: xr.DataArray) -> str | None:
    name = recognise(array) if "time" in array.dims else None
    on_levels = any(str(key).lower() in coordinates.LEVELS for key in array.coords)
    # ERA5's `z` without a level is the ground, and its `t` on levels is not the air near the ground.
    if name == "z500":
        return name if on_levels or "500" in str(array.name) else None
    return None if on_levels else name


def _recognised(files: Files, options: ReadOptions) -> list[str]:
    found = {_identity(array) for _, data in files for array in data.data_vars.values()}
    return list(dict.fromkeys([*(name for name in VARIABLES if name in found), *options.names]))


def _find(files: Files, name: str, options: ReadOptions) -> list[tuple[Path, xr.Dataset, str]]:
    found = []
    for path, data in files:
        keys = [str(key) for key in data.data_vars if key == options.names.get(name, name) and "time" in data[key].dims]
        if not keys and name not in options.names:
            keys = [str(key) for key, array in data.data_vars.items() if _identity(array) == name]
        if len(keys) > 1:
            raise ClimbridgeError(f"{path}: {' and '.join(keys)} could both be {name}. Choose with the `names` option.")
        found += [(path, data, key) for key in keys if data.sizes["time"]]
    return found


@dataclass
class _Piece:
    """One variable of one file, not yet read."""

    path: Path
    array: xr.DataArray
    dims: tuple[Any, ...]
    middles: np.ndarray | None  # of the time bounds, in seconds
    bounds: dict[str, xr.Variable]

    @classmethod
    def of(
        cls, path: Path, data: xr.Dataset, key: str, name: str, region: Region | None, options: ReadOptions
    ) -> "_Piece":
        where = f"{path}: {key}"
        array = coordinates.choose_level(data[key], 500 if name == "z500" else options.level, where)
        array = coordinates.choose_member(array, options.member, where)
        dims = ("time", *coordinates.find_space_dims(array, ("time", "expver"), where))
        array = array.isel({dim: 0 for dim in array.dims if dim not in (*dims, "expver")})
        array = array.drop_vars([key for key in array.coords if key not in (*dims, "lat", "lon", "crs")])
        edges = {f"{axis}_bnds": data.get(data[axis].attrs.get("bounds")) for axis in ("lat", "lon") if axis in dims}
        bounds = {k: edge.variable for k, edge in edges.items() if edge is not None and edge.shape[1:] == (2,)}
        oriented = coordinates.orient(xr.Dataset({key: array}, bounds), region, where)
        bounds = {k: xr.Variable((oriented[k].dims[0], "bnds"), oriented[k].values) for k in bounds}
        return cls(path, oriented[key], dims, _interval_middles(data), bounds)

    def read(self, name: str, step: int, options: ReadOptions) -> xr.DataArray:
        where = f"{self.path}: {self.array.name}"
        stated = options.units.get(name, self.array.attrs.get("units"))
        variable = describe(name, stated or "")
        if not stated and name in VARIABLES:
            raise ClimbridgeError(f"{where}: has no units. Give them with the `units` option, as {{{name}: ...}}.")
        stated = units.tidy(stated or "")
        amount = name in ("pr", "rsds") and units.is_amount(stated, variable.units)
        duration = None
        if amount:
            summed = "time: sum" in str(self.array.attrs.get("cell_methods", ""))
            duration = timesteps.accumulation_seconds(step, stated == "m", summed, options.accumulation, where)
        convert = units.conversion(stated, variable.units, where, duration)
        # As a daily rate, a wet hour or a running total far exceeds any wet day.
        stretch = DAY / step if amount or name == "pr" else 1
        limits = (variable.limits[0] * stretch, variable.limits[1] * stretch)
        layers = [self.array.variable]
        if "expver" in self.array.dims:
            layers = [self.array.variable.isel(expver=k) for k in range(self.array.sizes["expver"])]
        order = tuple(layers[0].dims.index(dim) for dim in self.dims)
        reader = Reader(layers[0], tuple(layers[1:]), order, convert, variable, limits, options.missing, stated, where)
        coords = {key: value.variable.to_base_variable() for key, value in self.array.coords.items()}
        attrs = attributes(variable) | {"source_name": str(self.array.name), "source_units": stated, "amount": amount}
        array = xr.DataArray(reader.lazy(), coords, self.dims, name, attrs)
        stamps = seconds(array)
        at_end = amount or str(self.array.name).lower() in _STAMPED_AT_END
        if self.middles is not None and (step < DAY or (self.middles // DAY != stamps // DAY).any()):
            return array.assign_coords(time=from_seconds(self.middles, array))
        if at_end and (step < DAY or options.accumulation == "running") and not (stamps % step).any():
            return array.assign_coords(time=from_seconds(stamps - step // 2, array))
        return array


def _interval_middles(data: xr.Dataset) -> np.ndarray | None:
    name = data.time.attrs.get("bounds") or data.time.encoding.get("bounds")
    if name not in data or data[name].dtype.kind not in "MO" or data[name].shape != (data.sizes["time"], 2):
        return None
    start, end = (seconds(xr.Dataset(coords={"time": edge})) for edge in data[name].values.T)
    return (start + end) // 2 if (end > start).all() else None


def _join(pieces: list[_Piece], name: str, options: ReadOptions, where: str) -> xr.DataArray:
    first = pieces[0]
    for piece in pieces[1:]:
        if calendar_of(piece.array) != calendar_of(first.array):
            raise ClimbridgeError(f"{piece.path}: its calendar differs from that of {first.path}. Open them apart.")
        if not same_places(piece.array.transpose(..., *piece.dims), first.array.transpose(..., *first.dims)):
            raise ClimbridgeError(f"{piece.path}: its grid differs from that of {first.path}. Open them apart.")
    step = timesteps.time_step(np.concatenate([seconds(piece.array) for piece in pieces]), where)
    arrays = sorted((piece.read(name, step, options) for piece in pieces), key=lambda array: seconds(array)[0])
    stamps = np.concatenate([seconds(array) for array in arrays])
    values = da.concatenate([array.data for array in arrays])
    _, kept, slots = np.unique(stamps // step, return_index=True, return_inverse=True)
    if len(kept) < len(stamps):
        _check_overlap(values, kept[slots], where)
    if not np.array_equal(kept, np.arange(len(stamps))):
        values = values[kept]
    coords = {**arrays[0].isel(time=0, drop=True).coords, "time": from_seconds(stamps[kept], arrays[0])}
    array = xr.DataArray(values, coords, first.dims, name, arrays[0].attrs | {"step": step, "bounds": first.bounds})
    if array.attrs.pop("amount") and step < DAY:
        unknown = options.accumulation is None
        if options.accumulation == "running" or (unknown and timesteps.is_running(array, step, where)):
            array = timesteps.undo_running(array, step)
    _check_sample(array, name in options.units, where)
    return array


def _check_overlap(values: da.Array, originals: np.ndarray, where: str) -> None:
    """Files may overlap, but two scenarios or members in one glob must not be spliced."""
    repeats = np.flatnonzero(originals != np.arange(len(originals)))
    probes = repeats[[0, len(repeats) // 2, -1]]
    a, b = da.compute(values[probes], values[originals[probes]])
    if (np.abs(a - b) > 0.01 * np.nanmax(np.abs(a), initial=0) + 1e-6).any():
        raise ClimbridgeError(
            f"{where}: has different values for the same times. Give the files of one run, scenario and member."
        )
    log.info("%s: %d repeated time steps were read once.", where, len(repeats))


def _check_sample(array: xr.DataArray, units_given: bool, where: str) -> None:
    """Reading raises for values out of range; here are the wrong labels that stay within it."""
    steps = int(np.clip(CHUNK_BYTES // 4 // array[0].nbytes, 1, 400))
    values = np.concatenate([part.values.ravel() for part in sample(array, steps)])
    values = values[np.isfinite(values)]
    ceiling, guess = {"pr": (0.01, "kg m-2 s-1"), "hurs": (1.5, "1")}.get(str(array.name), (0, ""))
    if not units_given and values.size >= 300 and 0 < values.max() < ceiling and np.unique(values).size > 30:
        raise ClimbridgeError(
            f"{where}: is labelled {array.attrs['source_units']} but never exceeds {values.max():.2g} "
            f"{array.attrs['units']}; it looks like '{guess}'. Give the true units with the `units` option."
        )


def _merge(arrays: list[xr.DataArray], where: str) -> xr.Dataset:
    """One Dataset on the days that all variables have, with the first one's time stamps."""
    first = arrays[0]
    days = [seconds(array) // DAY for array in arrays]
    shared = days[0]
    for array, own in zip(arrays, days):
        if not same_places(array, first) or calendar_of(array) != calendar_of(first):
            raise ClimbridgeError(
                f"{where}: {array.name} and {first.name} differ in grid or calendar. Open them apart."
            )
        shared = np.intersect1d(shared, own)
    if not len(shared):
        raise ClimbridgeError(f"{where}: the variables have no day in common. Give files for the same period.")
    if (lost := max(map(len, days)) - len(shared)) > 0:
        log.warning("%s: dropped %d day(s) that not every variable has.", where, lost)
    bounds = [array.attrs.pop("bounds") for array in arrays][0]  # noqa: RUF015
    arrays = [select_days(array, np.isin(own, shared)) for array, own in zip(arrays, days)]
    return xr.Dataset({array.name: array.variable for array in arrays}, {**arrays[0].coords, **bounds})
