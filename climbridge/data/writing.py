"""CF-compliant netCDF and Zarr, and CSV, written atomically and in chunks."""

import warnings
from collections.abc import Hashable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from climbridge import __version__
from climbridge.core.errors import ClimbridgeError, import_extra
from climbridge.core.files import atomic
from climbridge.data import units
from climbridge.data.calendars import DAY, Days, from_seconds, iso, seconds
from climbridge.data.coordinates import POSITION_ATTRIBUTES
from climbridge.data.csv_tables import write_table
from climbridge.data.grids import Grid
from climbridge.data.netcdf_chunks import write_netcdf
from climbridge.data.streaming import by_days
from climbridge.data.variables import describe

FORMATS = (".nc", ".nc4", ".zarr", ".csv")
_STANDARD_NAMES = {  # by a unit of the same kind
    "pr": {"kg m-2 s-1": "precipitation_flux", "kg m-2": "precipitation_amount",
           "m": "lwe_thickness_of_precipitation_amount"},
    "z500": {"m2 s-2": "geopotential"},
    "rsds": {"J m-2": "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air"},
}  # fmt: skip
_AXIS_NAMES = {"rlat": "grid_latitude", "rlon": "grid_longitude"}


def check_output(path: Path, inputs: list[Path], overwrite: bool) -> None:
    """Refuse a bad output name before any work is done."""
    if path.suffix.lower() not in FORMATS:
        raise ClimbridgeError(f"{path}: the output's name must end in {', '.join(FORMATS)}.")
    if path.exists() and any(path.samefile(source) for source in inputs):
        raise ClimbridgeError(f"{path}: is also an input, and inputs are never overwritten. Choose another name.")
    if path.exists() and not overwrite:
        raise ClimbridgeError(f"{path}: already exists. Choose another name, or add overwrite=true.")
    if path.is_dir() and not any((path / name).exists() for name in ("zarr.json", ".zgroup")):
        raise ClimbridgeError(f"{path}: is a folder that is not a Zarr store. Choose another name.")


def as_in_source(data: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    """Give each variable the name and units that it had in the file from which `like` was opened."""
    arrays = {}
    for name, array in data.items():
        variable = describe(str(name), array.attrs.get("units", ""))
        source = like[name].attrs
        target = source.get("source_units", variable.units)
        restored = units.conversion(target, variable.units, str(name), DAY).inverse()(array)
        kinds = _STANDARD_NAMES.get(variable.name, {})
        standard_name = next((v for kind, v in kinds.items() if _same_kind(kind, target)), variable.standard_name)
        amount = variable.name in ("pr", "rsds") and units.is_amount(target, variable.units)
        method = "sum" if amount else {"min": "minimum", "max": "maximum"}.get(variable.daily, "mean")
        attrs = {"long_name": variable.long_name, "standard_name": standard_name, "units": target}
        restored.attrs = {key: value for key, value in attrs.items() if value} | {"cell_methods": f"time: {method}"}
        arrays[source.get("source_name", name)] = restored
    return xr.Dataset(arrays, data.coords)


def _same_kind(a: str, b: str) -> bool:
    return bool(units.registry().Quantity(1.0, a).is_compatible_with(b))


def write_climate(data: xr.Dataset, path: Path, grid: Grid, provenance: Mapping[str, str], daily: bool = True) -> None:
    """Write in the format that the name ends in. `provenance` holds global attributes, such as `history`."""
    data = data.assign({name: by_days(array) for name, array in data.items() if array.dims[:1] == ("time",)})
    if path.suffix.lower() == ".csv":
        write_table(_frames(data), path)
        return
    data, encoding = _follow_cf(data, grid, daily)
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    data.attrs |= {"Conventions": "CF-1.8", "source": f"climbridge {__version__}", **provenance}
    data.attrs["history"] = f"{now}: {provenance.get('history', 'written by climbridge')}"
    with atomic(path) as draft, warnings.catch_warnings():
        if path.suffix.lower() == ".zarr":
            import_extra("zarr", "zarr", f"{path}: writing Zarr")
            warnings.filterwarnings("ignore", module="zarr")
            data.to_zarr(draft.absolute(), encoding=encoding, consolidated=True, zarr_format=2)
            return
        for name, array in data.data_vars.items():
            if array.ndim and name in encoding and "_FillValue" in encoding[name] and array.dtype.kind == "f":
                steps = max(1, min(array.shape[0], 2**18 // max(array[0].size, 1)))
                encoding[name] |= {
                    "zlib": True,
                    "shuffle": True,
                    "complevel": 1,
                    "chunksizes": (steps, *array.shape[1:]),
                }
        write_netcdf(data, draft, encoding)


def _follow_cf(data: xr.Dataset, grid: Grid, daily: bool) -> tuple[xr.Dataset, dict[Any, dict[str, Any]]]:
    data = data.drop_vars(["lat_bnds", "lon_bnds", "crs"], errors="ignore").drop_encoding().copy()
    data.attrs = {}
    fields = list(data.data_vars)
    name: Hashable
    for name, attrs in POSITION_ATTRIBUTES.items():
        if name in data.coords:
            data[name].attrs = dict(attrs)
    for dim, axis in zip(grid.dims, "YX") if len(grid.dims) == 2 else ():
        if dim in data.coords:
            kept = {k: v for k, v in data[dim].attrs.items() if k in ("standard_name", "long_name", "units")}
            rotated = {"standard_name": _AXIS_NAMES[str(dim)], "units": "degrees"} if dim in _AXIS_NAMES else {}
            data[dim].attrs = {"long_name": str(dim), **kept, **rotated} | ({"axis": axis} if kept or rotated else {})
    if grid.has_cells:
        data = _with_cell_bounds(data, grid)
    if "crs" in grid.coords:
        data["crs"] = ((), np.int32(0), grid.coords.crs.attrs)
        for name in fields:
            data[name].attrs["grid_mapping"] = "crs"
    if len(grid.dims) == 1 and grid.dims[0] in data.coords and data[grid.dims[0]].dtype.kind in "OU":
        # A CF coordinate variable is numeric, so names go in an auxiliary one.
        label = {"long_name": "station name", "cf_role": "timeseries_id"}
        names = np.char.encode(data[grid.dims[0]].values.astype(str))
        data = data.drop_vars([grid.dims[0]]).assign_coords(station_name=(grid.dims, names, label))
        data.attrs["featureType"] = "timeSeries"
    encoding: dict[Any, dict[str, Any]] = {name: {"_FillValue": None} for name in data.variables}
    for name, variable in data.variables.items():
        if name in fields and variable.dtype.kind == "f":
            encoding[name] = {"dtype": "float32", "_FillValue": np.float32(1e20)}
        elif variable.dtype == np.int64:
            encoding[name]["dtype"] = "int32"
    if "year" in data.coords:
        data["year"].attrs = {"long_name": "year of the block"}
    if "time" in data.indexes:
        data.time.attrs = {"standard_name": "time", "long_name": "time", "axis": "T"}
        timing = {"units": f"days since {Days.of(data).year[0]:04d}-01-01", "dtype": "float64", "_FillValue": None}
        data.time.encoding = dict(timing)
        encoding["time"] = dict(timing)
        if daily:
            edges = [from_seconds(seconds(data) // DAY * DAY + end, data) for end in (0, DAY)]
            data["time_bnds"], encoding["time_bnds"] = (("time", "bnds"), np.column_stack(edges)), dict(timing)
            data.time.attrs["bounds"] = "time_bnds"
    for name in set(data.data_vars) - set(fields):
        data[name].encoding["coordinates"] = None
    return data, encoding


def _with_cell_bounds(data: xr.Dataset, grid: Grid) -> xr.Dataset:
    for name in ("lat", "lon"):
        if grid.regular:
            data[f"{name}_bnds"] = ((name, "bnds"), grid.bounds(name))
        else:
            x, y, z = np.moveaxis(grid.corners, -1, 0)
            centre = grid.positions[1][..., None]
            lon = (np.degrees(np.arctan2(y, x)) - centre + 180) % 360 - 180 + centre
            data[f"{name}_bnds"] = ((*grid.dims, "vertices"), np.degrees(np.arcsin(z)) if name == "lat" else lon)
        data[name].attrs["bounds"] = f"{name}_bnds"
    return data


def _frames(data: xr.Dataset) -> Iterator[pd.DataFrame]:
    """One row a date and place, with units in the header, as `open_climate` reads it."""
    data = data.drop_vars(["lat_bnds", "lon_bnds", "crs"], errors="ignore")
    headers = {name: f"{name} ({a.attrs['units']})" for name, a in data.items() if a.attrs.get("units", "1") != "1"}
    if "time" not in data.indexes:
        yield data.to_dataframe().reset_index().rename(columns=headers)
        return
    data = data.assign_coords(time=[iso(stamp) for stamp in Days.of(data).stamp])
    order = next(iter(data.data_vars.values())).dims
    days = max(1, 1_000_000 * data.sizes["time"] // int(np.prod([data.sizes[dim] for dim in order])))
    for start in range(0, data.sizes["time"], days):
        frame = data.isel(time=slice(start, start + days)).to_dataframe(order).reset_index()
        yield frame.rename(columns=headers | {"time": "date"})
