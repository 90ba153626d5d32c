"""One layout for every file: (time, y, x) or (time, station), with `lat`, `lon` and an optional `crs`."""

import re
import unicodedata
from collections.abc import Hashable

import cf_xarray  # noqa: F401  (registers the .cf accessor)
import cftime
import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.data.calendars import Data
from climbridge.data.spatial.mappings import with_mapping

Region = tuple[float, float, float, float]  # south, north, west, east; west > east crosses the date line
POSITION_ATTRIBUTES = {
    "lat": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"},
}
_POSITION_NAMES = {"lat": ("lat", "latitude", "nav_lat", "xlat"), "lon": ("lon", "longitude", "nav_lon", "xlong")}
_X_AXES = ("x", "rlon", "i", "lon", "west_east")


def name_coordinates(data: xr.Dataset, where: str) -> xr.Dataset:
    """Give time, latitude, longitude and the grid mapping their usual names, and make them coordinates."""
    times = [str(name) for name in data.dims if name in data.indexes and holds_dates(data[name])]
    if not times:  # a file with a single step
        times = [
            name
            for name in ("valid_time", "time")
            if name in data.coords and data[name].ndim == 0 and holds_dates(data[name])
        ][:1]
        data = data.expand_dims(times)
    if times and times[0] != "time":
        data = data.drop_vars("time", errors="ignore").rename({times[0]: "time"})
    for target, aliases in _POSITION_NAMES.items():
        by_name = [name for alias in aliases for name in data.variables if str(name).lower() == alias]
        found = by_name or data.cf.coordinates.get(POSITION_ATTRIBUTES[target]["standard_name"], [])
        if found:
            data = data.rename({found[0]: target}).set_coords(target)
    return _name_stations(with_mapping(data, where))


def holds_dates(array: xr.DataArray) -> bool:
    """Whether the values are numpy's dates or cftime's."""
    return array.dtype.kind == "M" or (
        array.dtype.kind == "O" and array.size > 0 and isinstance(array.values.flat[0], cftime.datetime)
    )


def _name_stations(data: xr.Dataset) -> xr.Dataset:
    """Index stations by name, whether the file keeps the names as a coordinate or as a CF time series id."""
    for name, variable in list(data.variables.items()):
        if variable.attrs.get("cf_role") == "timeseries_id" and variable.ndim == 1:
            return data.drop_vars([name]).assign_coords({variable.dims[0]: station_labels(variable.values)})
    named = [
        dim for dim in data.dims if dim in data.coords and data[dim].dtype.kind in "SUO" and not holds_dates(data[dim])
    ]
    return data.assign_coords({dim: station_labels(data[dim].values) for dim in named})


def station_labels(values: np.ndarray) -> np.ndarray:
    """Names as text, in the one of Unicode's forms that composes a letter with its accent."""

    def text(value: object) -> str:
        if not isinstance(value, bytes):
            return str(value)
        try:
            return value.decode()
        except UnicodeDecodeError:
            return value.decode("latin-1")  # as files had before netCDF settled on UTF-8

    return np.array([unicodedata.normalize("NFC", text(value)).strip() for value in values.tolist()], str)


def station_key(label: str) -> str:
    """What is the same in all spellings of a name or a number, such as 009225 and 9225.0."""
    key = " ".join(label.casefold().split())
    return str(int(number[1])) if (number := re.fullmatch(r"(\d+)(\.0*)?", key)) else key


def are_numbers(labels: np.ndarray) -> bool:
    """Whether stations are only numbered. Two files may number the same stations differently."""
    return all(str(label).replace(".", "", 1).isdigit() for label in labels.tolist())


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
    x_first = len(dims) == 2 and str(dims[0]).lower() in _X_AXES
    return tuple(reversed(dims)) if x_first else dims


def is_regular(data: xr.DataArray | xr.Dataset) -> bool:
    """Whether the grid's rows are latitudes and its columns longitudes."""
    return "lat" in data.dims and "lon" in data.dims


def orient(data: Data, region: Region | None, where: str) -> Data:
    """Cut out the region. Put latitudes in rising order, and longitudes in one unbroken rise."""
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
    """Longitudes in [-180, 180), except that those of a region across the date line go on past 180."""
    wrapped = (lon + 180) % 360 - 180
    ordered = np.sort(wrapped)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)  # the first is the gap across the date line
    widest_is_elsewhere = len(lon) > 1 and gaps.max() > 1.5 * gaps[0] + 1e-9
    if widest_is_elsewhere and (region or gaps.max() > 1.5 * np.median(gaps)):
        return np.where(wrapped < ordered[gaps.argmax()], wrapped + 360, wrapped)
    return wrapped


def _cut(data: Data, region: Region, where: str) -> Data:
    south, north, west, east = region
    width = east - west if east >= west else east - west + 360
    in_rows = (data.lat >= south - 1e-6) & (data.lat <= north + 1e-6)
    in_columns = (data.lon - west + 1e-6) % 360 <= width + 2e-6
    inside = in_rows & in_columns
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
    """The range of latitudes and longitudes, for messages."""
    lat, lon = data.lat.values, data.lon.values
    return f"latitudes {lat.min():.4g} to {lat.max():.4g} and longitudes {lon.min():.4g} to {lon.max():.4g}"


def same_places(a: xr.DataArray | xr.Dataset, b: xr.DataArray | xr.Dataset) -> bool:
    """Whether two sets of fields have the same cells or stations in the same order."""
    dims_a = [dim for dim in space_dims(a) if dim != "expver"]
    dims_b = [dim for dim in space_dims(b) if dim != "expver"]
    if [a.sizes[dim] for dim in dims_a] != [b.sizes[dim] for dim in dims_b]:
        return False

    if len(dims_a) == 1:
        names_a, names_b = a[dims_a[0]].values, b[dims_b[0]].values
        if names_a.dtype.kind in "OUS" and names_b.dtype.kind in "OUS":
            same_names = np.array_equal(station_labels(names_a), station_labels(names_b))
            if not same_names or not are_numbers(names_a):
                return same_names

    if all("lat" in data.coords and "lon" in data.coords for data in (a, b)):
        return a.lat.shape == b.lat.shape and _same_angles(a.lat, b.lat) and _same_angles(a.lon, b.lon)

    labelled = [(dim_a, dim_b) for dim_a, dim_b in zip(dims_a, dims_b) if dim_a in a.coords and dim_b in b.coords]
    return all(np.array_equal(a[dim_a].values, b[dim_b].values) for dim_a, dim_b in labelled)


def _same_angles(a: xr.DataArray, b: xr.DataArray) -> bool:
    """To a thousandth of a degree, which allows for coordinates in single precision."""
    difference = (a.values - b.values + 180) % 360 - 180
    return bool(np.nanmax(np.abs(difference), initial=0) < 1e-3)


def place_names(data: xr.Dataset) -> xr.DataArray | None:
    """The stations' names or numbers, under any of their usual headings."""
    usual = ("station", "station_name", "location", "site", "name")
    return next((data[name].astype(str) for name in usual if name in data.coords), None)
