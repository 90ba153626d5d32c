"""One layout for every file: (time, y, x) or (time, station), with `lat`, `lon` and an optional `crs`."""

from collections.abc import Hashable
from typing import Any

import cf_xarray  # noqa: F401  (registers the .cf accessor)
import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import Data
from climbridge.data.units import find_conversion

Region = tuple[float, float, float, float]  # south, north, west, east; west > east crosses the date line
POSITION_ATTRIBUTES = {
    "lat": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"},
}
_POSITION_NAMES = {"lat": ("lat", "latitude", "nav_lat", "xlat"), "lon": ("lon", "longitude", "nav_lon", "xlong")}
LEVELS = ("plev", "pressure_level", "level", "isobaricinhpa", "lev", "pressure")
_MEMBERS = ("number", "member", "member_id", "realization", "ensemble", "ens")
_X_AXES = ("x", "rlon", "i", "lon", "west_east")


def name_coordinates(data: xr.Dataset, where: str) -> xr.Dataset:
    """Give time, latitude, longitude and the grid mapping their usual names, and make them coordinates."""
    times = [str(name) for name in data.dims if name in data.indexes and _holds_dates(data[name])]
    if not times:  # a file with a single step
        times = [name for name in ("valid_time", "time") if name in data.coords and data[name].ndim == 0][:1]
        data = data.expand_dims(times)
    if times and times[0] != "time":
        data = data.drop_vars("time", errors="ignore").rename({times[0]: "time"})
    for target, aliases in _POSITION_NAMES.items():
        by_name = [name for alias in aliases for name in data.variables if str(name).lower() == alias]
        found = by_name or data.cf.coordinates.get(POSITION_ATTRIBUTES[target]["standard_name"], [])
        if found:
            data = data.rename({found[0]: target}).set_coords(target)
    mappings = [name for name, variable in data.variables.items() if "grid_mapping_name" in variable.attrs]
    if mappings:
        attrs = data[mappings[0]].attrs
        data = data.drop_vars(mappings)
        if attrs["grid_mapping_name"] != "latitude_longitude":
            data = data.assign_coords(crs=((), np.int32(0), attrs))
            data = data if "lat" in data.coords else _project(data, where)
    return _name_stations(data)


def _holds_dates(array: xr.DataArray) -> bool:
    return array.dtype.kind == "M" or isinstance(array.to_index(), xr.CFTimeIndex)


def _project(data: xr.Dataset, where: str) -> xr.Dataset:
    axes = {str(data[dim].attrs.get("standard_name", dim)): dim for dim in data.dims}
    x = next((axes[name] for name in ("projection_x_coordinate", "grid_longitude", "x", "rlon") if name in axes), None)
    y = next((axes[name] for name in ("projection_y_coordinate", "grid_latitude", "y", "rlat") if name in axes), None)
    if x is None or y is None:
        raise ClimbridgeError(f"{where}: has a grid mapping but no x and y axes. Add them, or 2-D lat and lon.")
    try:
        lon, lat = to_lon_lat(data.crs.attrs, data[x], data[y])
    except (RuntimeError, KeyError):
        raise ClimbridgeError(f"{where}: its grid mapping is incomplete. Add 2-D lat and lon.") from None
    return data.assign_coords(lat=((y, x), lat), lon=((y, x), lon))


def to_lon_lat(mapping: dict[str, Any], x: xr.DataArray, y: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Longitudes and latitudes of the grid that the axes of a CF grid mapping span."""
    import pyproj

    crs = pyproj.CRS.from_cf(mapping)
    scale = 1000.0 if x.attrs.get("units") == "km" else 1.0
    geographic = crs.source_crs if crs.is_geographic and crs.source_crs else crs.geodetic_crs
    transformer = pyproj.Transformer.from_crs(crs, geographic, always_xy=True)
    return transformer.transform(*np.meshgrid(x.values * scale, y.values * scale))


def _name_stations(data: xr.Dataset) -> xr.Dataset:
    """Index stations by name, whether the file keeps the names as a coordinate or as a CF time series id."""
    for name, variable in list(data.variables.items()):
        if variable.attrs.get("cf_role") == "timeseries_id" and variable.ndim == 1:
            return data.drop_vars([name]).assign_coords({variable.dims[0]: variable.values.astype(str)})
    return data


def choose_level(array: xr.DataArray, hectopascals: float | None, where: str) -> xr.DataArray:
    name = next((name for name in array.coords if str(name).lower() in LEVELS), None)
    if name is None or (hectopascals is None and array[name].size == 1):
        return array
    levels = np.atleast_1d(array[name].values).astype(float)
    to_hectopascals = find_conversion(array[name].attrs.get("units", "Pa" if levels.max() > 2000 else "hPa"), "hPa")
    levels = to_hectopascals(levels) if to_hectopascals else levels
    matches = np.flatnonzero(np.isclose(levels, hectopascals or np.nan))
    if not len(matches):
        listed = ", ".join(f"{level:g}" for level in levels)
        wanted = f", but not {hectopascals:g}" if hectopascals else ""
        raise ClimbridgeError(f"{where}: has the levels {listed} hPa{wanted}. Choose one with the `level` option.")
    return array.isel({name: matches[0]}) if name in array.dims else array


def choose_member(array: xr.DataArray, member: int | str | None, where: str) -> xr.DataArray:
    dim = next((dim for dim in array.dims if str(dim).lower() in _MEMBERS), None)
    if dim is None or array.sizes[dim] == 1:
        return array
    members = [str(value) for value in array[dim].values]
    if str(member) not in members:
        raise ClimbridgeError(f"{where}: has the members {', '.join(members)}. Choose one with the `member` option.")
    return array.isel({dim: members.index(str(member))})


def space_dims(data: xr.DataArray | xr.Dataset) -> tuple[Hashable, ...]:
    """The dimensions of one field, in order."""
    array = data if isinstance(data, xr.DataArray) else next(iter(data.data_vars.values()))
    return tuple(dim for dim in array.dims if dim != "time")


def find_space_dims(array: xr.DataArray, others: tuple[Hashable, ...], where: str) -> tuple[Hashable, ...]:
    """The horizontal dimensions as (y, x), (station,) or (). Anything else but `others` must have one element."""
    if "lat" in array.coords and "lon" in array.coords:
        dims = tuple(dict.fromkeys(array.lat.dims + array.lon.dims))
    else:
        dims = tuple(dim for dim in array.dims if dim not in others and (array.sizes[dim] > 1 or dim == "station"))
    extra = [dim for dim in array.dims if dim not in (*dims, *others) and array.sizes[dim] > 1]
    if extra or len(dims) > 2:
        raise ClimbridgeError(
            f"{where}: has an extra dimension '{(extra or dims)[0]}'. Select one element of it first."
        )
    return dims[::-1] if len(dims) == 2 and str(dims[0]).lower() in _X_AXES else dims


def is_regular(data: xr.DataArray | xr.Dataset) -> bool:
    return "lat" in data.dims and "lon" in data.dims


def orient(data: Data, region: Region | None, where: str) -> Data:
    """Cut out the region. Put latitudes in rising order, and longitudes in one unbroken rising run."""
    if "lat" not in data.coords or "lon" not in data.coords:
        if region:
            raise ClimbridgeError(f"{where}: has no latitudes and longitudes, so it has no regions. Remove `region`.")
        return data
    if region:
        data = _cut(data, region, where)
    if is_regular(data):
        lon = _unbroken(data.lon.values.astype(float), region)
        lon, order = np.unique(lon.round(6), return_index=True)  # a global grid may repeat its seam
        data = data.isel(lat=_as_slice(np.argsort(data.lat.values)), lon=_as_slice(order)).assign_coords(lon=lon)
    return data.assign_coords(
        {name: (data[name].dims, data[name].values.astype(float), attrs) for name, attrs in POSITION_ATTRIBUTES.items()}
    )


def _as_slice(indices: np.ndarray) -> np.ndarray | slice:
    """Files are read much faster by slices."""
    steps = set(np.diff(indices).tolist())
    if steps == {-1}:
        return slice(indices[0], indices[-1] - 1 if indices[-1] else None, -1)
    return slice(indices[0], indices[-1] + 1) if steps <= {1} else indices


def _unbroken(lon: np.ndarray, region: Region | None) -> np.ndarray:
    """Longitudes in [-180, 180), except that a run across the date line goes on past 180."""
    wrapped = (lon + 180) % 360 - 180
    ordered = np.sort(wrapped)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    if len(lon) > 1 and gaps.max() > 1.5 * gaps[0] + 1e-9 and (region or gaps.max() > 1.5 * np.median(gaps)):
        return np.where(wrapped < ordered[gaps.argmax()], wrapped + 360, wrapped)
    return wrapped


def _cut(data: Data, region: Region, where: str) -> Data:
    south, north, west, east = region
    width = east - west if east >= west else east - west + 360
    inside = (data.lat >= south - 1e-6) & (data.lat <= north + 1e-6) & ((data.lon - west + 1e-6) % 360 <= width + 2e-6)
    if not inside.any():
        raise ClimbridgeError(
            f"{where}: covers {extent(data)}, which does not overlap the region {list(region)}. "
            "Give the region as [south,north,west,east]."
        )
    return crop(data, inside)


def crop(data: Data, inside: xr.DataArray) -> Data:
    """Keep the rows and columns, or the stations, in which `inside` is ever true."""
    for dim in inside.dims:
        kept = np.flatnonzero(inside.any([other for other in inside.dims if other != dim]).values)
        # Columns of a regular grid may wrap round its seam; those of any other grid must stay adjacent.
        adjacent = inside.ndim == 2 and not is_regular(data)
        data = data.isel({dim: slice(kept[0], kept[-1] + 1) if adjacent else _as_slice(kept)})
    return data


def extent(data: xr.DataArray | xr.Dataset) -> str:
    lat, lon = data.lat.values, data.lon.values
    return f"latitudes {lat.min():.4g} to {lat.max():.4g} and longitudes {lon.min():.4g} to {lon.max():.4g}"


def same_places(a: xr.DataArray | xr.Dataset, b: xr.DataArray | xr.Dataset) -> bool:
    """Whether two sets of fields have the same cells or stations in the same order."""
    dims = [tuple(dim for dim in space_dims(data) if dim != "expver") for data in (a, b)]
    if [a.sizes[dim] for dim in dims[0]] != [b.sizes[dim] for dim in dims[1]]:
        return False
    names = [data[own[0]].values for data, own in zip((a, b), dims) if len(own) == 1]
    if names and all(values.dtype.kind in "OUS" for values in names):
        return bool(np.array_equal(names[0], names[1]))
    if all("lat" in data.coords and "lon" in data.coords for data in (a, b)):
        return a.lat.shape == b.lat.shape and all(
            np.nanmax(np.abs((a[name].values - b[name].values + 180) % 360 - 180), initial=0) < 1e-3
            for name in ("lat", "lon")
        )
    return all(np.array_equal(a[x].values, b[y].values) for x, y in zip(*dims) if x in a.coords and y in b.coords)
