"""From paths and globs to datasets as their producers wrote them."""

import glob
import hashlib
import os
import warnings
from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from climbridge.core.errors import ClimbridgeError, first_line, import_extra
from climbridge.data.csv_tables import SUFFIXES, CsvFormat
from climbridge.data.stations import read_stations

PathText = str | list[str]  # a source, as a config gives it
Source = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]
_GRIB = (".grib", ".grb", ".grib1", ".grib2", ".grb2")


def expand(source: Source) -> list[Path]:
    """The files that a path, folder, glob or list of them names."""
    paths: list[Path] = []
    for item in [source] if isinstance(source, str | os.PathLike) else source:
        path = Path(item).expanduser()
        if path.is_dir() and not _is_zarr(path):
            found = sorted(p for p in path.iterdir() if p.suffix.lower() in (".nc", ".nc4", ".zarr", ".csv", *_GRIB))
        else:
            found = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not found:
            raise ClimbridgeError(f"{item}: no such file. Check the path; relative ones start from {Path.cwd()}.")
        paths += found
    if not paths:
        raise ClimbridgeError("The list of input files is empty. Name at least one.")
    return list(dict.fromkeys(paths))


def label(source: Source) -> str:
    """A short name for a source, for messages."""
    if isinstance(source, str | os.PathLike):
        return str(source)
    return ", ".join(map(str, source[:2])) + (f" and {len(source) - 2} more" if len(source) > 2 else "")


def fingerprint(source: Source) -> list[dict[str, str | int]]:
    """Enough about each file to notice that it has changed, without reading terabytes."""
    prints: list[dict[str, str | int]] = []
    for path in expand(source):
        stats = [file.stat() for file in (path.rglob("*") if path.is_dir() else [path]) if file.is_file()]
        size, modified = sum(s.st_size for s in stats), max((s.st_mtime_ns for s in stats), default=0)
        prints.append({"path": str(path.resolve()), "bytes": size, "modified_ns": modified})
    return prints


def sampled_checksum(path: Path) -> str:
    """A hash of a file's first and last megabyte, which survives copying and costs nothing."""
    digest = hashlib.sha256()
    if path.is_file():
        with path.open("rb") as stream:
            digest.update(stream.read(2**20))
            stream.seek(max(0, path.stat().st_size - 2**20))
            digest.update(stream.read())
    return digest.hexdigest()


def is_table(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def _is_zarr(path: Path) -> bool:
    return any((path / name).exists() for name in ("zarr.json", ".zgroup"))


def open_file(path: Path, csv: CsvFormat | None = None, wanted: Sequence[str] = ()) -> list[xr.Dataset]:
    """Open one file without reading its values. A GRIB file may hold several datasets."""
    if is_table(path):
        return [read_stations(path, csv or CsvFormat(), wanted)]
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
    if magic == b"GRIB" or path.suffix.lower() in _GRIB:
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
