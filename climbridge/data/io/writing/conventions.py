"""The attributes, bounds and types that the CF conventions ask of an output."""

import itertools
from collections.abc import Hashable

import numpy as np
import xarray as xr

from climbridge.data.calendars import DAY, Days, calendar_of
from climbridge.data.io.origins import Origin
from climbridge.data.io.writing.netcdf_chunks import Encoding
from climbridge.data.members import MEMBER_LABEL, member_dim
from climbridge.data.spatial.coordinates import POSITION_ATTRIBUTES
from climbridge.data.spatial.grids import Grid, to_positions

FILL_VALUE = np.float32(1e20)
_AXIS_NAMES = {"rlat": "grid_latitude", "rlon": "grid_longitude"}
_GREGORIAN = ("standard", "gregorian", "proleptic_gregorian")


def name_in_file(name: Hashable) -> str:
    """A table's heading may have a slash, which would name a group."""
    return str(name).replace("/", "_")


def follow_cf(data: xr.Dataset, grid: Grid, daily: bool, origin: Origin) -> tuple[xr.Dataset, Encoding]:
    """The data as it should be written, and its encoding."""
    data = data.drop_vars(["lat_bnds", "lon_bnds", "crs"], errors="ignore").drop_encoding().copy()
    data.attrs = {}
    data = data.rename({name: name_in_file(name) for name in data})
    data, scalars = _with_scalars(data, origin)
    fields = list(data.data_vars)
    _describe_axes(data, grid)
    if grid.has_cells:
        data = _with_cell_bounds(data, grid)
    if "crs" in grid.coords:
        data["crs"] = ((), np.int32(0), grid.coords.crs.attrs)
        for name in fields:
            data[name].attrs["grid_mapping"] = "crs"
    if len(grid.dims) == 1:
        data = _with_station_names(data, *grid.dims)
    if dim := member_dim(data, space=grid.dims):
        data = _with_numbered_members(data, dim)
    if "year" in data.coords:
        data["year"].attrs = {"long_name": "year of the block"}
    if "time" in data.indexes:
        data = _with_time_in_days(data, daily, origin.calendar)

    encoding: Encoding = {name: {"_FillValue": None} for name in data.variables}
    for name, variable in data.variables.items():
        if name in fields and variable.dtype.kind == "f":
            encoding[name] = {"dtype": "float32", "_FillValue": FILL_VALUE}
        elif variable.dtype == np.int64:
            encoding[name]["dtype"] = "int32"
    for name in set(data.data_vars) - set(fields):
        data[name].encoding["coordinates"] = None  # bounds and grid mappings list none
    shared = [str(name) for name in data.coords if name not in (*data.dims, *itertools.chain(*scalars.values()))]
    for name in fields if any(scalars.values()) else ():  # xarray would give each field the heights of all
        data[name].encoding["coordinates"] = " ".join([*shared, *scalars.get(name, [])]) or None
    return data, encoding


def _with_scalars(data: xr.Dataset, origin: Origin) -> tuple[xr.Dataset, dict[Hashable, list[str]]]:
    """With the input's scalar coordinates, and the names of each field's. A second height is named for its field."""
    names: dict[Hashable, list[str]] = {field: [] for field in data}
    for field in names:
        for name, scalar in origin.scalars.get(field, {}).items():
            is_taken = name in data.variables and not data.variables[name].equals(scalar)
            names[field].append(f"{name}_{field}" if is_taken else str(name))
            data = data.assign_coords({names[field][-1]: scalar})
    return data, names


def _with_numbered_members(data: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """A CF coordinate variable is numeric, so labels such as r1i1p1f1 go in an auxiliary one."""
    if data[dim].dtype.kind not in "iu":
        labels = np.char.encode(data[dim].values.astype(str))
        label = ((dim,), labels, {"long_name": "label of the ensemble member"})
        data = data.assign_coords({dim: np.arange(len(labels)), MEMBER_LABEL: label})
    data[dim].attrs = {"long_name": "ensemble member", "standard_name": "realization", "units": "1"}
    return data


def _describe_axes(data: xr.Dataset, grid: Grid) -> None:
    for name, attrs in POSITION_ATTRIBUTES.items():
        if name in data.coords:
            data[name].attrs = dict(attrs)
    if len(grid.dims) != 2:
        return
    for dim, axis in zip(grid.dims, "YX"):
        if dim not in data.coords:
            continue
        known = {key: text for key, text in data[dim].attrs.items() if key in ("standard_name", "long_name", "units")}
        if dim in _AXIS_NAMES:
            known |= {"standard_name": _AXIS_NAMES[str(dim)], "units": "degrees"}
        if known:
            known["axis"] = axis
        data[dim].attrs = {"long_name": str(dim), **known}


def _with_station_names(data: xr.Dataset, dim: Hashable) -> xr.Dataset:
    """A CF coordinate variable is numeric, so names go in an auxiliary one."""
    if dim not in data.coords or data[dim].dtype.kind not in "OU":
        return data
    names = np.char.encode(data[dim].values.astype(str))
    attrs = {"long_name": "station name", "cf_role": "timeseries_id"}
    data = data.drop_vars([dim]).assign_coords(station_name=((dim,), names, attrs))
    return data.assign_attrs(featureType="timeSeries")


def _with_time_in_days(data: xr.Dataset, daily: bool, calendar: str) -> xr.Dataset:
    """The time axis as numbers with CF's labels, and the bounds of the days."""
    timing = {"units": f"days since {Days.of(data).year[0]:04d}-01-01", "dtype": "float64"}
    if calendar_of(data) == "standard" and Days.of(data).year[0] > 1582:  # before then its names mean different things
        timing["calendar"] = calendar.lower() if calendar.lower() in _GREGORIAN else "standard"
    labels = {"standard_name": "time", "long_name": "time", "axis": "T"} | ({"bounds": "time_bnds"} if daily else {})
    days = xr.coders.CFDatetimeCoder().encode(xr.Variable("time", data.time.values, labels, timing))
    data = data.assign_coords(time=xr.Variable("time", days.values.astype(float), days.attrs))
    if not daily:
        return data
    midnights = np.rint(days.values * DAY) // DAY
    return data.assign(time_bnds=(("time", "bnds"), np.column_stack([midnights, midnights + 1])))


def _with_cell_bounds(data: xr.Dataset, grid: Grid) -> xr.Dataset:
    if grid.regular:
        data["lat_bnds"] = (("lat", "bnds"), grid.bounds("lat"))
        data["lon_bnds"] = (("lon", "bnds"), grid.bounds("lon"))
    else:
        corners, centre = to_positions(grid.corners), grid.positions.lon[..., None]
        lon = (corners.lon - centre + 180) % 360 - 180 + centre  # on the centre's side of a seam
        data["lat_bnds"] = ((*grid.dims, "vertices"), corners.lat)
        data["lon_bnds"] = ((*grid.dims, "vertices"), lon)
    for name in ("lat", "lon"):
        data[name].attrs["bounds"] = f"{name}_bnds"
    return data
