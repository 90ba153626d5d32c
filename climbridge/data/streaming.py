"""Turning chunks of days into chunks of cells, and back, for data larger than memory.

Files come in whole fields and most corrections need whole series, so every piece of the result depends on every
piece of the input. Dask would hold it all in memory; inside `scratch_space` it goes through the disk instead.
"""

import itertools
import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks
from numpy.typing import DTypeLike

from climbridge.core.files import write_error
from climbridge.core.resources import require_disk, require_memory
from climbridge.data import cache, reading
from climbridge.data.scratch_array import ScratchArray

Chunks = tuple[tuple[int, ...], ...]
_scratch: ContextVar[Path | None] = ContextVar("scratch", default=None)


class DaysOf:
    """Some days of an array, to read and write in place."""

    def __init__(self, array: "Store", days: np.ndarray) -> None:
        self.array, self.days = array, days
        self.shape: tuple[int, ...] = (len(days), *array.shape[1:])
        self.dtype: np.dtype = array.dtype

    def __len__(self) -> int:
        return len(self.days)

    def __getitem__(self, key: Any) -> np.ndarray:
        return self.array[self._outer(key)]

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        self.array[self._outer(key)] = values

    def _outer(self, key: Any) -> tuple[Any, ...]:
        days, *rest = key if isinstance(key, tuple) else (key,)
        return self.days[days], *rest


Whole = np.ndarray | ScratchArray
Store = Whole | DaysOf  # each can be read and written anywhere, with numpy's indexing
Readable = Store | cache.MappedArray


@contextmanager
def scratch_space(parent: Path) -> Iterator[None]:
    """Lazy results made inside the block may rest on temporary files, so use them before it ends."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix=".scratch-", dir=parent, ignore_cleanup_errors=True)
    except OSError as error:
        raise write_error(parent, error) from None
    token = _scratch.set(Path(folder.name).absolute())
    try:
        yield
    finally:
        _scratch.reset(token)
        folder.cleanup()


def goes_to_disk(size: float) -> bool:
    """Whether temporary data of this many bytes is kept in the scratch space."""
    return _scratch.get() is not None and size >= cache.IN_MEMORY_BYTES


def _scratch_folder(size: float) -> Path | None:
    """A new folder with room for `size` bytes, unless that is little or there is no scratch space."""
    root = _scratch.get()
    if root is None or not goes_to_disk(size):
        return None
    require_disk(size, root, "temporary data", "Set `scratch` to a larger disk, or work on a smaller region.")
    return Path(tempfile.mkdtemp(dir=root))


def workspace(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Whole:
    """Zeros to be filled piece by piece: in memory if small, else in a scratch file that goes when they do."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    folder = _scratch_folder(size)
    if folder is None:
        require_memory(size, "A working array", "Use the commands, which work through the disk, or a smaller region.")
        return np.zeros(shape, dtype)
    return ScratchArray(folder, tuple(map(int, shape)), np.dtype(dtype))


def lazy_if_stored(array: Readable) -> np.ndarray | da.Array:
    """The array in a form that xarray can hold."""
    assert not isinstance(array, DaysOf)
    return array if isinstance(array, np.ndarray) else array.lazy()


def cell_chunks(shape: tuple[int, ...], values_per_cell: int) -> tuple[int, ...]:
    """Whole rows, or parts of one row, that make a chunk of the usual size."""
    room = max(1, int(reading.CHUNK_BYTES // (4 * max(values_per_cell, 1))))
    sizes = []
    for length in reversed(shape):
        sizes.append(min(length, room))
        room = max(1, room // length)
    return tuple(reversed(sizes))


def by_cells(array: xr.DataArray, cells: tuple[int, ...]) -> xr.DataArray:
    """Whole series of a time-first array, `cells` at a time."""
    return array if array.chunks is None else array.copy(data=_rechunk(array.data, (-1, *cells)))


def by_days(array: xr.DataArray, days: int | None = None) -> xr.DataArray:
    """Whole fields of a time-first array."""
    if array.chunks is None:
        return array
    days = days or max(1, int(reading.CHUNK_BYTES // max(array[0].nbytes, 1)))
    return array.copy(data=_rechunk(array.data, (days, *array.shape[1:])))


def materialised(array: np.ndarray | da.Array) -> np.ndarray | cache.MappedArray:
    """Something that can be indexed at random, fast: in memory if small, else memory-mapped."""
    if not isinstance(array, da.Array) or (folder := _scratch_folder(array.nbytes)) is None:
        return np.asarray(array)
    try:
        cache.write_array(array, folder / "array.npy")
    except OSError as error:
        raise write_error(folder, error) from None
    return cache.MappedArray.open(folder / "array.npy")


def settled(data: xr.Dataset) -> xr.Dataset:
    """Daily data computed once, for reading many times: in memory if it is small, else in the scratch space."""
    return data.copy(data={name: lazy_if_stored(materialised(by_days(array).data)) for name, array in data.items()})


def _rechunk(array: da.Array, sizes: tuple[int, ...]) -> da.Array:
    chunks = normalize_chunks(sizes, array.shape)
    local = all(len(new) == 1 for new in chunks[1:]) and all(len(old) == 1 for old in array.chunks[1:])
    folder = None if local or chunks == array.chunks else _scratch_folder(array.nbytes)
    if folder is None:
        return array.rechunk(chunks)
    shuffle = _Shuffle(folder, array.chunks, chunks, array.dtype)
    blocks = array.to_delayed()
    dask.compute([dask.delayed(shuffle.write)(blocks[index], index) for index in np.ndindex(blocks.shape)])
    return da.map_blocks(shuffle.read, chunks=chunks, dtype=array.dtype, meta=array._meta)


@dataclass(frozen=True)
class _Shuffle:
    """One file for each old chunk, holding its piece of each new chunk in turn; every read is contiguous."""

    folder: Path
    old: Chunks
    new: Chunks
    dtype: np.dtype

    def _path(self, index: tuple[int, ...]) -> Path:
        return self.folder / ".".join(map(str, index))

    def write(self, block: np.ndarray, index: tuple[int, ...]) -> None:
        try:
            with self._path(index).open("wb") as stream:
                for pieces in itertools.product(*map(_cuts, self.old, self.new, index)):
                    stream.write(np.ascontiguousarray(block[tuple(cut for _, cut in pieces)], self.dtype).data)
        except OSError as error:
            raise write_error(self.folder, error) from None

    def read(self, block_id: tuple[int, ...]) -> np.ndarray:
        out = np.empty([sizes[k] for sizes, k in zip(self.new, block_id)], self.dtype)
        starts = [sum(sizes[:k]) for sizes, k in zip(self.new, block_id)]
        old_starts = [np.cumsum((0, *sizes)).tolist() for sizes in self.old]
        for pieces in itertools.product(*map(_cuts, self.new, self.old, block_id)):
            index, target = zip(*pieces)
            shape = out[target].shape
            offset, before = 0, 1  # the pieces written earlier, counted axis by axis
            for axis, (k, cut) in enumerate(pieces):
                skipped = starts[axis] + cut.start - old_starts[axis][k]
                offset = offset * self.old[axis][k] + skipped * before
                before *= shape[axis]
            values = np.fromfile(self._path(index), self.dtype, before, offset=offset * self.dtype.itemsize)
            out[target] = values.reshape(shape)
        return out


def _cuts(own: tuple[int, ...], other: tuple[int, ...], k: int) -> list[tuple[int, slice]]:
    """The chunks of `other` that meet chunk k of `own`, each with the part of that chunk which it covers."""
    edges = np.clip(np.cumsum((0, *other)) - sum(own[:k]), 0, own[k])
    return [(int(j), slice(int(edges[j]), int(edges[j + 1]))) for j in np.flatnonzero(np.diff(edges))]
