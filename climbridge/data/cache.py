"""Memory-mapped copies of prepared inputs, built once and rebuilt when the inputs change."""

import hashlib
import json
import logging
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import filelock
import numpy as np
import platformdirs
import xarray as xr

from climbridge.core.files import atomic
from climbridge.core.resources import progress, require_disk
from climbridge.data.reading import CHUNK_BYTES

log = logging.getLogger(__name__)
IN_MEMORY_BYTES = 256e6  # smaller data is simply loaded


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

    @property
    def ndim(self) -> int:
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        return np.array(np.load(self.path, mmap_mode="r")[key])

    def lazy(self) -> da.Array:
        steps = max(1, int(CHUNK_BYTES // (np.prod(self.shape[1:]) * self.dtype.itemsize)))
        return da.from_array(self, (steps, *self.shape[1:]), name=False, meta=np.empty((0,) * self.ndim, self.dtype))


def write_array(array: da.Array, path: Path) -> None:
    """Stream to a .npy file in order, with plain writes: a full disk is then an error and not a crash."""
    array = array.rechunk(dict.fromkeys(range(1, array.ndim), -1))
    header = {"descr": np.lib.format.dtype_to_descr(array.dtype), "fortran_order": False, "shape": array.shape}
    with path.open("wb") as stream:
        np.lib.format.write_array_header_1_0(stream, header)
        for start in progress(range(0, array.numblocks[0], 4), desc=f"caching {path.stem}"):
            stream.write(np.ascontiguousarray(array.blocks[start : start + 4].compute(), array.dtype).data)


def cached(data: xr.Dataset, request: Any, inputs: Callable[[], Any]) -> xr.Dataset:
    """`data` backed by the cache entry for `request`, which is rebuilt if `inputs()` has changed."""
    folder = cache_folder() / "arrays" / digest(request)
    folder.parent.mkdir(parents=True, exist_ok=True)
    stamp, current = folder / "inputs.txt", digest(inputs())
    with filelock.FileLock(f"{folder}.lock"):  # the jobs of a sweep share one entry
        if not stamp.exists() or stamp.read_text() != current:
            mend = "Set CLIMBRIDGE_CACHE to a larger disk, or choose a smaller region or period."
            require_disk(data.nbytes, folder, "the cache of training data", mend)
            with atomic(folder) as draft:
                draft.mkdir()
                for number, array in enumerate(data.data_vars.values()):
                    write_array(da.asarray(array.data), draft / f"{number}.npy")
                (draft / stamp.name).write_text(current)
    arrays = [MappedArray.open(folder / f"{number}.npy") for number in range(len(data.data_vars))]
    small = data.nbytes < IN_MEMORY_BYTES
    return data.copy(data={name: array[...] if small else array.lazy() for name, array in zip(data, arrays)})
