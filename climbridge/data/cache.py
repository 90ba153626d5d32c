"""Copies of prepared inputs on the disk, built once and rebuilt when the inputs change."""

import hashlib
import json
import os
from collections.abc import Callable
from pathlib import Path

import dask.array as da
import platformdirs
import xarray as xr

from climbridge import __version__
from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.files import fill_once
from climbridge.core.resources import require_disk
from climbridge.data.chunking import is_small
from climbridge.data.disk_array import DiskArray

READER = 3  # raised whenever the same files would be read to other values, so that older entries are not used


def cache_folder() -> Path:
    """The folder that CLIMBRIDGE_CACHE names, or else the user's own cache folder."""
    return Path(os.environ.get("CLIMBRIDGE_CACHE") or platformdirs.user_cache_dir("climbridge"))


def digest(value: object) -> str:
    """A short hash of plain values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


def cache_entry(request: object, inputs: object, fill: Callable[[Path], object]) -> Path:
    """The folder for `request`, filled on first use and again whenever the fingerprint `inputs` changes."""
    folder = cache_folder() / "arrays" / digest(request)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ClimbridgeError(
            f"{cache_folder()}: {first_line(error)}. Set CLIMBRIDGE_CACHE to a writable folder."
        ) from None
    fill_once(folder, digest([__version__, READER, inputs]), fill)  # the jobs of a sweep share one entry
    return folder


def cached(data: xr.Dataset, request: object, inputs: object) -> xr.Dataset:
    """Daily `data`, backed by a cache entry."""

    def fill(folder: Path) -> None:
        mend = "Set CLIMBRIDGE_CACHE to a larger disk, or choose a smaller region or period."
        require_disk(data.nbytes, cache_folder(), "the cache of prepared data", mend)
        for number, array in enumerate(data.data_vars.values()):
            DiskArray.of(da.asarray(array.data), folder / f"{number}.bin")

    folder = cache_entry(request, inputs, fill)
    arrays = [DiskArray.open(folder / f"{number}.bin") for number in range(len(data.data_vars))]
    small = is_small(data.nbytes)
    return data.copy(data={name: array[...] if small else array.lazy() for name, array in zip(data, arrays)})
