"""Memory-mapped copies of prepared inputs, built once and rebuilt when the inputs change."""

import hashlib
import json
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import filelock
import numpy as np
import platformdirs
import xarray as xr

from climbridge import __version__
from climbridge.core.errors import ClimbridgeError, first_line
from climbridge.core.files import atomic
from climbridge.core.resources import progress, require_disk
from climbridge.data.reading import CHUNK_BYTES

IN_MEMORY_BYTES = 256e6  # smaller data is simply loaded
_SLAB_BYTES = 128e6  # the most of a file that one read or write maps at a time


def cache_folder() -> Path:
    return Path(os.environ.get("CLIMBRIDGE_CACHE") or platformdirs.user_cache_dir("climbridge"))


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class MappedArray:
    """A .npy file that is mapped only while it is read, so that pages already read do not count as our memory."""

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype

    @classmethod
    def open(cls, path: Path) -> "MappedArray":
        mapped = np.load(path, mmap_mode="r")
        return cls(path, mapped.shape, mapped.dtype)

    @classmethod
    def create(cls, path: Path, shape: tuple[int, ...], dtype: np.dtype) -> "MappedArray":
        """A new file of zeros. Its room is claimed now, as a full disk would crash a later write through the map."""
        np.lib.format.open_memmap(path, "w+", dtype, shape)
        if hasattr(os, "posix_fallocate"):
            with path.open("rb+") as stream:
                os.posix_fallocate(stream.fileno(), 0, path.stat().st_size)
        return cls.open(path)

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        parts = [np.array(np.load(self.path, mmap_mode="r")[part]) for _, part in self._slabs(key)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        for rows, part in self._slabs(key):
            np.load(self.path, mmap_mode="r+")[part] = values[rows]

    def _slabs(self, key: Any) -> Iterator[tuple[Any, Any]]:
        """Split a key along the first axis. Touching one cell of every day would otherwise map most of the file."""
        first, *rest = key if isinstance(key, tuple) else (key,)
        rows = np.arange(len(self))[first] if isinstance(first, slice | np.ndarray) else np.arange(0)
        step = max(1, int(_SLAB_BYTES // (np.prod(self.shape[1:]) * self.dtype.itemsize)))
        if len(rows) <= step:
            yield ..., key
            return
        for start in range(0, len(rows), step):
            slab = slice(start, start + step)
            yield slab, (rows[slab], *rest)

    def lazy(self) -> da.Array:
        steps = max(1, int(CHUNK_BYTES // (np.prod(self.shape[1:]) * self.dtype.itemsize)))
        return da.from_array(self, (steps, *self.shape[1:]), name=False, meta=np.empty((0,) * self.ndim, self.dtype))


def write_array(array: da.Array, path: Path) -> None:
    """Stream to a .npy file in order, with plain writes: a full disk is then an error and not a crash."""
    array = array.rechunk(dict.fromkeys(range(1, array.ndim), -1))
    header = {"descr": np.lib.format.dtype_to_descr(array.dtype), "fortran_order": False, "shape": array.shape}
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        for start in progress(range(0, array.numblocks[0], 4), desc="caching"):
            stream.write(np.ascontiguousarray(array.blocks[start : start + 4].compute(), array.dtype).data)


def cache_entry(request: Any, inputs: Any, fill: Callable[[Path], object]) -> Path:
    """The folder for `request`, filled on first use and again whenever the fingerprint `inputs` changes."""
    folder = cache_folder() / "arrays" / digest(request)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ClimbridgeError(
            f"{cache_folder()}: {first_line(error)}. Set CLIMBRIDGE_CACHE to a writable folder."
        ) from None
    stamp, current = folder / "inputs.txt", digest([__version__, inputs])
    with filelock.FileLock(f"{folder}.lock"):  # the jobs of a sweep share one entry
        if not stamp.exists() or stamp.read_text() != current:
            with atomic(folder) as draft:
                draft.mkdir()
                fill(draft)
                (draft / stamp.name).write_text(current)
    return folder


def cached(data: xr.Dataset, request: Any, inputs: Any) -> xr.Dataset:
    """Daily `data`, backed by a cache entry."""

    def fill(folder: Path) -> None:
        mend = "Set CLIMBRIDGE_CACHE to a larger disk, or choose a smaller region or period."
        require_disk(data.nbytes, cache_folder(), "the cache of prepared data", mend)
        for number, array in enumerate(data.data_vars.values()):
            write_array(da.asarray(array.data), folder / f"{number}.npy")

    folder = cache_entry(request, inputs, fill)
    arrays = [MappedArray.open(folder / f"{number}.npy") for number in range(len(data.data_vars))]
    small = data.nbytes < IN_MEMORY_BYTES
    return data.copy(data={name: array[...] if small else array.lazy() for name, array in zip(data, arrays)})


def loaded_if_small(data: xr.Dataset) -> xr.Dataset:
    return data.load() if data.nbytes < IN_MEMORY_BYTES else data
