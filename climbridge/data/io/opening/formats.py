"""Opening one file as its producer wrote it, whatever its format."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import xarray as xr
from xarray.backends import FileManager, NetCDF4DataStore

from climbridge.core.errors import ClimbridgeError, first_line, import_extra
from climbridge.data.io.opening.archives import is_archive, unpacked
from climbridge.data.io.opening.classic import require_whole
from climbridge.data.io.opening.deflated import with_own_inflation
from climbridge.data.io.opening.grib import open_grib
from climbridge.data.io.opening.layouts import usual_layouts
from climbridge.data.io.opening.long_chunks import with_long_chunks_unpacked
from climbridge.data.io.opening.time_axes import with_dates
from climbridge.data.io.paths import GRIB_SUFFIXES, is_table, label
from climbridge.data.io.read_options import ReadOptions
from climbridge.data.io.tables.stations import read_stations
from climbridge.data.spatial.coordinates import name_coordinates

_AS_STORED: dict[str, Any] = {"cache": False, "decode_times": False, "decode_timedelta": False}
OpenFiles = list[tuple[Path, xr.Dataset]]  # a file may hold several Datasets
_managers: WeakValueDictionary[tuple[Path, int, int, int], FileManager] = WeakValueDictionary()  # of the open files


def open_file(path: Path, options: ReadOptions | None = None, columns: Sequence[str] = ()) -> OpenFiles:
    """Open one file, or those in an archive, without reading their values. Time and positions get the usual names."""
    options = options or ReadOptions()
    files = []
    for name, place in unpacked(path) if is_archive(path) else [(path, path)]:
        if is_table(place):
            datasets = [read_stations(place, options.csv, columns)]
        else:
            opened = _opened(place, name, by_start=bool(options.start))
            datasets = [each for data in opened for each in usual_layouts(data, name, options.start)]
        files += [(name, name_coordinates(data, str(name))) for data in datasets]
    return files


def as_open_file(data: xr.Dataset, options: ReadOptions) -> OpenFiles:
    """`open_file` for a Dataset, which is left as it is."""
    name = Path(label(data))
    decoded = with_dates(xr.decode_cf(data.copy(), decode_times=False, decode_timedelta=False))
    return [(name, name_coordinates(each, str(name))) for each in usual_layouts(decoded, name, options.start)]


def _opened(path: Path, name: Path, by_start: bool) -> list[xr.Dataset]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about metadata that is checked later, in our own words
        try:
            datasets = _open_binary(path, by_start)
        except (ClimbridgeError, MemoryError):
            raise
        except Exception as error:  # each backend has its own errors
            mend = "It may be truncated: download or copy it again."
            if isinstance(error, PermissionError):
                mend = "Make it readable."
            elif not isinstance(error, OSError | EOFError) and "GRIB" not in type(error).__name__.upper():
                mend = "Its metadata is not as CF asks. Correct that."
            raise ClimbridgeError(
                f"{name}: cannot be read as netCDF, Zarr or GRIB ({first_line(error)}). {mend}"
            ) from error
        return [with_long_chunks_unpacked(with_dates(data)) for data in datasets]


def _open_binary(path: Path, by_start: bool) -> list[xr.Dataset]:
    if path.is_dir():
        import_extra("zarr", "zarr", f"{path}: reading Zarr")
        return [xr.open_dataset(path, engine="zarr", **_AS_STORED)]
    with path.open("rb") as stream:
        magic = stream.read(4)
    if magic == b"GRIB" or path.suffix.lower() in GRIB_SUFFIXES:
        return open_grib(path, by_start)
    if magic.startswith((b"\x1f\x8b", b"BZh", b"PK")):
        raise ClimbridgeError(f"{path}: is compressed as a whole. Unpack it first.")
    if magic and all(32 <= byte < 127 or byte in b"\t\r\n" for byte in magic):
        raise ClimbridgeError(
            f"{path}: is text, such as a table or a server's error page. Look inside; a table's name must end in .csv."
        )
    if magic.startswith(b"CDF"):
        require_whole(path)
    raw = with_own_inflation(xr.open_dataset(_store_of(path), cache=False, decode_cf=False), path)
    datasets = [raw] if _has_fields(raw) or magic.startswith(b"CDF") else _groups(path) or [raw]
    return [xr.decode_cf(each, decode_times=False, decode_timedelta=False) for each in datasets]


def _store_of(path: Path) -> NetCDF4DataStore:
    """All who read a file share one handle. If it holds strings, closing a second handle makes HDF5 crash later."""
    status = path.stat()
    version = (path.resolve(), status.st_ino, status.st_size, status.st_mtime_ns)
    if (manager := _managers.get(version)) is not None:
        return NetCDF4DataStore(manager, mode="r")
    store = NetCDF4DataStore.open(str(path.absolute()))
    _managers[version] = store._manager  # noqa: SLF001
    return store


def _groups(path: Path) -> list[xr.Dataset]:
    """Those that hold fields, with the coordinates and the attributes of the groups above them."""
    tree = xr.open_datatree(path, engine="netcdf4", cache=False, decode_cf=False)
    groups = [node.to_dataset(inherit=True) for node in tree.subtree]
    return [group.assign_attrs(tree.attrs | group.attrs) for group in groups if _has_fields(group)]


def _has_fields(data: xr.Dataset) -> bool:
    return any(array.ndim and array.dtype.kind in "fiu" and "bnds" not in str(name) for name, array in data.items())
