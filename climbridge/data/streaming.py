"""Turning chunks of days into chunks of cells, and back, for data larger than memory.

Files come in whole fields and most corrections need whole series, so every piece of the result depends on every
piece of the input. Dask would hold it all in memory; inside `scratch_space` it goes through the disk instead.
"""

import itertools
import shutil
import weakref
from collections.abc import Hashable, Iterator
from pathlib import Path

import dask.array as da
import numpy as np
import xarray as xr
from dask.array.core import normalize_chunks
from dask.array.utils import meta_from_array

from climbridge.data.chunking import days_per_chunk, task_name
from climbridge.data.disk_array import DiskArray
from climbridge.data.scratch import lazy_if_stored, materialised, scratch_folder

Chunks = tuple[tuple[int, ...], ...]


def by_cells(array: xr.DataArray, cells: tuple[int, ...]) -> xr.DataArray:
    """Whole series of a time-first array, `cells` at a time."""
    return array if array.chunks is None else array.copy(data=_rechunk(array.data, (-1, *cells)))


def by_days(array: xr.DataArray, multiple_of: int = 1, apart: Hashable | None = None) -> xr.DataArray:
    """Whole fields of a time-first array, a `multiple_of` so many days at a time.

    Each element along the dimension `apart`, such as a member, gets chunks of its own.
    """
    if array.chunks is None:
        return array
    field = [1 if dim == apart else size for dim, size in zip(array.dims[1:], array.shape[1:])]
    days = days_per_chunk((len(array), *field), array.dtype, multiple_of)
    if list(array.data.chunksize[1:]) == field:  # each new chunk then needs only a few old ones
        return array.copy(data=array.data.rechunk({0: days}))
    return array.copy(data=_rechunk(array.data, (days, *field)))


def settled(data: xr.Dataset) -> xr.Dataset:
    """Daily data computed once, for reading many times: in memory if it is small, else in the scratch space."""
    return data.copy(data={name: lazy_if_stored(materialised(by_days(array).data)) for name, array in data.items()})


def _rechunk(array: da.Array, sizes: tuple[int, ...]) -> da.Array:
    """`array.rechunk(sizes)`, through the disk where that would hold the whole array in memory."""
    chunks = normalize_chunks(sizes, array.shape)
    whole_fields = all(len(axis) == 1 for axis in (*chunks[1:], *array.chunks[1:]))
    folder = None if whole_fields or chunks == array.chunks else scratch_folder(array.nbytes)
    if folder is None:
        return array.rechunk(chunks)
    shuffle = _Shuffle(folder, array.chunks, chunks, array.dtype)
    # As blocks of an array, the chunks are computed in their order, which suits the files behind them.
    nothing = np.empty((0,) * array.ndim)
    # Dask remembers every function for good, so a bound method would keep the files.
    ones, name = (1,) * array.ndim, task_name("shuffle")
    da.map_blocks(_Shuffle.write, shuffle, array, chunks=ones, meta=nothing, name=name).compute()
    return da.map_blocks(_Shuffle.read, shuffle, chunks=chunks, dtype=array.dtype, meta=meta_from_array(array))


class _Shuffle:
    """A file for each old chunk, since workers on several machines cannot safely write to one."""

    def __init__(self, folder: Path, old: Chunks, new: Chunks, dtype: np.dtype) -> None:
        self.folder, self.old, self.new, self.dtype = folder, old, new, dtype
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)  # when no lazy array reads it any more

    def _path(self, index: tuple[int, ...]) -> Path:
        return self.folder / ".".join(map(str, index))

    def write(self, chunk: np.ndarray, block_id: tuple[int, ...]) -> np.ndarray:
        """Store the old chunk whose index dask gives as `block_id`. Dask wants an array in return."""
        box = tuple(max(sizes) for sizes in self.new[1:])  # so that a new chunk's piece is one stretch of bytes
        DiskArray.zeros(self._path(block_id), chunk.shape, self.dtype, box)[...] = chunk
        return np.zeros((1,) * chunk.ndim)

    def read(self, block_id: tuple[int, ...]) -> np.ndarray:
        """Gather the new chunk whose index dask gives as `block_id`."""
        out = np.empty([sizes[k] for sizes, k in zip(self.new, block_id)], self.dtype)
        for pieces in itertools.product(*map(_cuts, self.new, self.old, block_id)):
            index, target, (days, *cells) = zip(*pieces)
            DiskArray.open(self._path(index)).read_into(out[target], np.arange(days.start, days.stop), cells)
        return out


def _cuts(new: tuple[int, ...], old: tuple[int, ...], k: int) -> Iterator[tuple[int, slice, slice]]:
    """Along one axis, the old chunks that meet the new chunk k: each one's number, and their shared part in each."""
    old_starts = np.cumsum((0, *old)) - sum(new[:k])
    edges = np.clip(old_starts, 0, new[k])
    for j in np.flatnonzero(np.diff(edges)):
        first, stop, start = int(edges[j]), int(edges[j + 1]), int(old_starts[j])
        yield int(j), slice(first, stop), slice(first - start, stop - start)
