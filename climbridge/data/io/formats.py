"""Opening one file as its producer wrote it, whatever its format."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from climbridge.core.errors import ClimbridgeError, first_line, import_extra
from climbridge.data.io.csv_stations import read_stations
from climbridge.data.io.paths import GRIB_SUFFIXES, is_table
from climbridge.data.io.read_options import CsvFormat


def open_file(path: Path, csv: CsvFormat | None = None, columns: Sequence[str] = ()) -> list[xr.Dataset]:
    """Open one file without reading its values. A GRIB file may hold several datasets."""
    if is_table(path):
        return [read_stations(path, csv or CsvFormat(), columns)]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about metadata that is checked later, in our own words
            return _open_binary(path)
    except ClimbridgeError:
        raise
    except Exception as error:  # each backend has its own errors
        raise ClimbridgeError(
            f"{path}: cannot be read as netCDF, Zarr or GRIB ({first_line(error)}). "
            "It may be truncated: download or copy it again."
        ) from error


def _open_binary(path: Path) -> list[xr.Dataset]:
    if path.is_dir():
        import_extra("zarr", "zarr", f"{path}: reading Zarr")
        return [xr.open_dataset(path, engine="zarr", cache=False, decode_timedelta=False)]
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"GRIB" or path.suffix.lower() in GRIB_SUFFIXES:
        cfgrib = import_extra("cfgrib", "grib", f"{path}: reading GRIB")
        # An empty index path stops cfgrib from writing beside the input.
        options = {"indexpath": "", "errors": "raise", "time_dims": ("valid_time",)}
        return cfgrib.open_datasets(str(path), backend_kwargs=options, cache=False)
    if magic.startswith(b"PK"):
        raise ClimbridgeError(f"{path}: is a zip archive, as the Climate Data Store often sends. Unzip it first.")
    if magic.startswith(b"CDF"):
        _check_classic_length(path, magic)
    return [xr.open_dataset(path, engine="netcdf4", cache=False, decode_timedelta=False)]


def _check_classic_length(path: Path, magic: bytes) -> None:
    """The netCDF library fills the missing end of a classic file with zeros and says nothing."""
    if magic == b"CDF\x05":
        with xr.open_dataset(path, engine="netcdf4", decode_cf=False) as raw:
            if raw.nbytes > path.stat().st_size:
                raise OSError("it is shorter than its header says")
        return
    from scipy.io import netcdf_file

    try:
        netcdf_file(path, mmap=True).close()
    except (ValueError, TypeError, IndexError):
        raise OSError("it is shorter than its header says") from None
