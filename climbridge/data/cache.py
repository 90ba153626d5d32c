"""Memory-mapped copies of prepared inputs, built once and rebuilt when the inputs change."""

import hashlib
import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import dask.array as da
import numpy as np
import platformdirs
import xarray as xr

from climbridge import __version__
from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.files import fill_once
from climbridge.core.resources import progress, require_disk
from climbridge.data.chunking import Index, days_per_chunk, is_small

READER = 2  # raised whenever the same files would be read to other values, so that older entries are not used


def cache_folder() -> Path:
    """The folder that CLIMBRIDGE_CACHE names, or else the user's own cache folder."""
    return Path(os.environ.get("CLIMBRIDGE_CACHE") or platformdirs.user_cache_dir("climbridge"))


def digest(value: object) -> str:
    """A short hash of plain values."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class MappedArray:
    """A .npy file that is mapped only while it is read, so that pages already read do not count as our memory."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def open(cls, path: Path) -> "MappedArray":
        """Read the file's header."""
        mapped = np.load(path, mmap_mode="r")
        return cls(path, mapped.shape, mapped.dtype)

    @property
    def ndim(self) -> int:
        """The number of dimensions, which dask asks for."""
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Index) -> np.ndarray:
        return np.array(np.load(self.path, mmap_mode="r")[key])

    def lazy(self) -> da.Array:
        """A dask array, in chunks of whole days."""
        chunks = (days_per_chunk(self.shape, self.dtype), *self.shape[1:])
        return da.from_array(self, chunks, name=False, meta=np.empty((0,) * self.ndim, self.dtype))


def write_array(array: da.Array, path: Path) -> None:
    """Stream to a .npy file in order, with plain writes: a full disk is then an error and not a crash."""
    array = array.rechunk(dict.fromkeys(range(1, array.ndim), -1))
    header = {"descr": np.lib.format.dtype_to_descr(array.dtype), "fortran_order": False, "shape": array.shape}
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        for start in progress(range(0, array.numblocks[0], 4), desc="caching"):
            stream.write(np.ascontiguousarray(array.blocks[start : start + 4].compute(), array.dtype).data)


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
            write_array(da.asarray(array.data), folder / f"{number}.npy")

    folder = cache_entry(request, inputs, fill)
    arrays = [MappedArray.open(folder / f"{number}.npy") for number in range(len(data.data_vars))]
    small = is_small(data.nbytes)
    return data.copy(data={name: array[...] if small else array.lazy() for name, array in zip(data, arrays)})
