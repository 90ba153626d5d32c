"""CF-compliant netCDF and Zarr, and CSV, written atomically and in chunks."""

import itertools
import math
import warnings
from collections.abc import Hashable, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from pathlib import Path

import dask.array as da
import netCDF4
import numpy as np
import pandas as pd
import xarray as xr

from climbridge import __version__
from climbridge.core.cautions import current_collector
from climbridge.core.errors import ClimbridgeError, import_extra
from climbridge.core.files import atomic
from climbridge.core.resources import Need
from climbridge.data import units
from climbridge.data.calendars import DAY, Days, iso
from climbridge.data.io.origins import Origin
from climbridge.data.io.paths import is_zarr
from climbridge.data.io.variable_files import is_amount_of
from climbridge.data.io.writing.conventions import FILL_VALUE, follow_cf, name_in_file
from climbridge.data.io.writing.csv_files import write_result
from climbridge.data.io.writing.netcdf_chunks import Encoding, Fields, at_edges_of_chunks, with_first_days, write_netcdf
from climbridge.data.members import member_dim
from climbridge.data.spatial.grids import Grid
from climbridge.data.streaming import by_days
from climbridge.data.variables import Variable, describe

FORMATS = (".nc", ".nc4", ".zarr", ".csv")
_BYTES_COMPRESSED, _BYTES_AS_TEXT = 2.4, 10  # for one value, and rather too few than too many
_STANDARD_NAMES = {  # by a unit of the same kind
    "pr": {"kg m-2 s-1": "precipitation_flux", "kg m-2": "precipitation_amount",
           "m": "lwe_thickness_of_precipitation_amount"},
    "prsn": {"kg m-2": "snowfall_amount", "m": "lwe_thickness_of_snowfall_amount", "m s-1": "lwe_snowfall_rate"},
    "rlds": {"J m-2": "integral_wrt_time_of_surface_downwelling_longwave_flux_in_air"},
    "z500": {"m2 s-2": "geopotential"},
    "rsds": {"J m-2": "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air"},
}  # fmt: skip


def check_output(path: Path, inputs: list[Path], overwrite: bool) -> None:
    """Refuse a bad output name before any work is done."""
    if path.suffix.lower() not in FORMATS:
        raise ClimbridgeError(f"{path}: the output's name must end in {', '.join(FORMATS)}.")
    if path.exists() and any(path.samefile(source) for source in inputs):
        raise ClimbridgeError(f"{path}: is also an input, and inputs are never overwritten. Choose another name.")
    if path.exists() and not overwrite:
        raise ClimbridgeError(f"{path}: already exists. Choose another name, or add overwrite=true.")
    if path.is_dir() and not is_zarr(path):
        raise ClimbridgeError(f"{path}: is a folder that is not a Zarr store. Choose another name.")


def as_in_source(data: xr.Dataset, like: xr.Dataset) -> xr.Dataset:
    """Give each variable the name and units that it had in the file from which `like` was opened."""
    arrays = {}
    for name, array in data.items():
        variable = describe(str(name), array.attrs.get("units", ""))
        file_name = like[name].attrs.get("source_name", name)
        file_units = like[name].attrs.get("source_units", variable.units)
        to_file_units = units.conversion(file_units, variable.units, str(name), DAY).inverse()
        if name == "tasrange":
            to_file_units = to_file_units.of_differences()
        arrays[file_name] = to_file_units(array)
        arrays[file_name].attrs = _attributes_in(file_units, variable)
    return xr.Dataset(arrays, data.coords)


def _attributes_in(file_units: str, variable: Variable) -> dict[str, str]:
    """In CF the standard name follows the units: a flux of rain has another than a depth."""
    standard_name = variable.standard_name
    for example_units, name in _STANDARD_NAMES.get(variable.name, {}).items():
        if units.registry().Quantity(1.0, example_units).is_compatible_with(units.without_factor(file_units)[1]):
            standard_name = name
    is_amount = is_amount_of(variable.name, file_units)
    method = "sum" if is_amount else {"min": "minimum", "max": "maximum", "mean": "mean"}[variable.daily]
    attrs = {"long_name": variable.long_name, "standard_name": standard_name, "units": file_units}
    return {key: value for key, value in attrs.items() if value} | {"cell_methods": f"time: {method}"}


def write_climate(
    data: xr.Dataset,
    path: Path,
    grid: Grid,
    provenance: Mapping[str, str],
    daily: bool = True,
    origin: Origin | None = None,
    stretches: Iterable[xr.Dataset] | None = None,
) -> None:
    """Write in the format that the name ends in. `provenance` holds global attributes, such as `history`.

    With `stretches`, `data` gives only the labels, and they give its values for one period after another.

    The cautions that are being collected are added last, since lazy values give theirs only as they are written.
    """
    members = member_dim(data, space=grid.dims)
    chunk_shapes = {name: _chunk_shape(array, members) for name, array in data.items() if array.dims[:1] == ("time",)}

    def in_chunks(part: xr.Dataset) -> xr.Dataset:
        return part.assign({name: by_days(part[name], shape[0], apart=members) for name, shape in chunk_shapes.items()})

    if path.suffix.lower() == ".csv":
        write_result(itertools.chain.from_iterable(_frames(in_chunks(part)) for part in stretches or [data]), path)
        return
    later = None
    if stretches is None:
        data = in_chunks(data)
    else:
        data = data.copy(
            data={name: da.empty(a.shape, dtype=a.dtype, chunks=chunk_shapes[name]) for name, a in data.items()}
        )
        later = (_encoded(in_chunks(part)) for part in stretches)
    origin = origin or Origin()
    data, encoding = follow_cf(data, grid, daily, origin)
    now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
    data.attrs |= origin.attributes | {"Conventions": "CF-1.8", "source": f"climbridge {__version__}", **provenance}
    data.attrs["history"] = f"{now}: {provenance.get('history', 'written by climbridge')}\n{origin.history}".strip()
    with atomic(path) as draft, warnings.catch_warnings():
        if path.suffix.lower() == ".zarr":
            zarr = import_extra("zarr", "zarr", f"{path}: writing Zarr")
            warnings.filterwarnings("ignore", module="zarr")
            writing = data.to_zarr(draft.absolute(), encoding=encoding, consolidated=True, zarr_format=2, compute=False)
            if later is None:
                writing.compute()
            for first_day, fields in with_first_days(later or ()):
                group = zarr.open_group(draft.absolute(), mode="r+")
                for name, values in fields.items():
                    values = at_edges_of_chunks(values, first_day, group[name].chunks)
                    da.store(values, group[name], lock=False, regions=(slice(first_day, first_day + len(values)),))
            if cautions := current_collector().cautions:
                zarr.open_group(draft.absolute(), mode="r+").attrs["cautions"] = "\n".join(cautions)
                zarr.consolidate_metadata(draft.absolute())
        else:
            write_netcdf(data, draft, _with_compression(encoding, data, members), later)
            if cautions := current_collector().cautions:
                with netCDF4.Dataset(draft, "a") as file:
                    file.setncattr("cautions", "\n".join(cautions))


def _encoded(data: xr.Dataset) -> Fields:
    """The values as the file holds them."""
    arrays = {name_in_file(name): da.asarray(array.data, np.float32, name=False) for name, array in data.items()}
    return {name: da.where(da.isnan(values), FILL_VALUE, values) for name, values in arrays.items()}


def output_need(data: xr.Dataset, sample: xr.Dataset, trained_share: float, path: Path) -> Need:
    """About how large the file of `data` will be. Gaps and dry days take no room once they are compressed.

    They are counted in `sample`, a part of the input, and only a `trained_share` of the places get values.
    """

    def filled_share(name: Hashable) -> float:
        values = sample[name].values
        has_values = np.isfinite(values).mean()
        is_wet = np.mean(values >= 1) / max(has_values, 1e-9) if describe(str(name)).has_dry_days else 1
        return min(has_values, trained_share) * is_wet

    values = sum(array.size for array in data.values())
    is_text = path.suffix.lower() == ".csv"
    size = values * (_BYTES_AS_TEXT if is_text else _BYTES_COMPRESSED * np.mean(list(map(filled_share, sample))))
    return Need(size, path.parent, "the output", "Choose an output on a larger disk, or a shorter period.")


def _chunk_shape(array: xr.DataArray, members: Hashable | None) -> tuple[int, ...]:
    """Chunks of the file are whole fields of one member, of about a megabyte."""
    field = [1 if dim == members else size for dim, size in zip(array.dims[1:], array.shape[1:])]
    return max(1, min(array.shape[0], 2**18 // max(math.prod(field), 1))), *field


def _with_compression(encoding: Encoding, data: xr.Dataset, members: Hashable | None) -> Encoding:
    """Light compression."""
    compressed = dict(encoding)
    for name, array in data.data_vars.items():
        if array.ndim and array.dtype.kind == "f":
            options = {"zlib": True, "shuffle": True, "complevel": 1, "chunksizes": _chunk_shape(array, members)}
            compressed[name] = encoding[name] | options
    for name in {"time", "time_bnds"} & set(data.variables) if "time" in data.dims else ():  # or each step is a chunk
        compressed[name] = encoding[name] | {"chunksizes": data[name].shape}
    return compressed


def headings(data: xr.Dataset) -> dict[Hashable, str]:
    """Those of the variables that have units, in a table."""
    return {name: f"{name} ({a.attrs['units']})" for name, a in data.items() if a.attrs.get("units", "1") != "1"}


def _frames(data: xr.Dataset) -> Iterator[pd.DataFrame]:
    """One row a date and place, with units in the header, as `open_climate` reads it."""
    data = data.drop_vars(["lat_bnds", "lon_bnds", "crs"], errors="ignore")
    headers = headings(data)
    if "time" not in data.indexes:
        yield data.to_dataframe().reset_index().rename(columns=headers)
        return
    data = data.assign_coords(time=[iso(stamp) for stamp in Days.of(data).stamp])
    order = next(iter(data.data_vars.values())).dims
    rows = math.prod(data.sizes[dim] for dim in order)
    days = max(1, 1_000_000 * data.sizes["time"] // rows)  # about a million rows at a time
    for start in range(0, data.sizes["time"], days):
        frame = data.isel(time=slice(start, start + days)).compute().to_dataframe(order).reset_index()
        yield frame.rename(columns=headers | {"time": "date"})
