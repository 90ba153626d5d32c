"""How much data is held in memory at a time."""

import math
import uuid
from types import EllipsisType

import dask
import numpy as np
import xarray as xr

Index = int | slice | np.ndarray | EllipsisType | tuple[int | slice | np.ndarray, ...]  # what goes in square brackets
CHUNK_BYTES = 32e6  # of one piece of a lazy array: many fit in memory, and each is worth a task
IN_MEMORY_BYTES = 256e6  # smaller data is simply loaded


def days_per_chunk(shape: tuple[int, ...], dtype: np.dtype, multiple_of: int = 1) -> int:
    """How many steps of a time-first array make a chunk of the usual size: a multiple of so many, if those fit."""
    step_bytes = math.prod(shape[1:]) * dtype.itemsize
    steps = max(1, int(CHUNK_BYTES // max(step_bytes, 1)))
    return steps // multiple_of * multiple_of or steps


def cell_chunks(shape: tuple[int, ...], values_per_cell: int) -> tuple[int, ...]:
    """The shape of the whole rows, or the part of one row, whose series make a chunk of the usual size."""
    room = max(1, int(CHUNK_BYTES // (4 * max(values_per_cell, 1))))
    sizes = []
    for length in reversed(shape):
        sizes.append(min(length, room))
        room = max(1, room // length)
    return tuple(reversed(sizes))


def is_small(size: float) -> bool:
    """Whether this many bytes are simply held in memory."""
    return size < IN_MEMORY_BYTES


def task_name(kind: str) -> str:
    """A new name for a dask array. Dask would make one by hashing the function, and so pickle a whole model."""
    return f"{kind}-{uuid.uuid4().hex}"


def loaded_if_small(data: xr.Dataset) -> xr.Dataset:
    """Small data in memory, and larger data as it is."""
    return data.load() if is_small(data.nbytes) else data


def sample_stretches(array: xr.DataArray, steps: int) -> list[xr.DataArray]:
    """Short stretches from the start, middle and end, to check a file before long work begins."""
    spare = max(0, array.sizes["time"] - steps)
    starts = sorted({0, spare // 2, spare})
    return list(dask.compute(*(array.isel(time=slice(start, start + steps)) for start in starts), scheduler="threads"))


def sample_of_chunks(data: xr.Dataset, count: int) -> xr.Dataset:
    """At most `count` of the chunks along time, evenly spread and in memory. Data that is in memory stays whole."""
    lazy = [array for array in data.values() if array.chunks]
    if not lazy:
        return data
    ends = np.cumsum([0, *lazy[0].chunksizes["time"]])
    # Small chunks, as from one small file a year, are cheap, so more of them are taken.
    count = max(count, int(count * CHUNK_BYTES / 8 * (len(ends) - 1) / max(lazy[0].nbytes, 1)))
    chosen = np.unique(np.linspace(0, len(ends) - 2, min(count, len(ends) - 1)).round().astype(int))
    if len(chosen) == len(ends) - 1:
        return data.compute()
    parts = dask.compute(*(data.isel(time=slice(ends[k], ends[k + 1])) for k in chosen))
    return xr.concat(parts, "time", data_vars="minimal", coords="minimal", compat="override", join="override")
