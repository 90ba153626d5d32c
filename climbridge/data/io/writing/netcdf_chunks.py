"""Writing compressed netCDF-4 on every core.

The netCDF library compresses in one thread. So it only lays out the file, and each chunk of a large field is
compressed here, with the same standard filters, and handed to HDF5 as it is.
"""

import itertools
import struct
import threading
from collections.abc import Hashable, Iterable, Iterator
from pathlib import Path
from typing import Any

import dask
import dask.array as da
import h5py
import numpy as np
import xarray as xr
from dask.delayed import Delayed
from isal import isal_zlib

from climbridge.core.kernels import byte_planes

Encoding = dict[Hashable, dict[str, Any]]
Fields = dict[str, da.Array]  # by their names in the file
_ZLIB_HEADER = b"\x78\x01"
_STORED_BYTES = 0xFFFF  # the most in one block that deflate leaves as it is
_PROBES = np.arange(32) * 0.618034 % 1  # by the golden ratio, so that they do not all fall on one place of a field
_PROBE_BYTES = 256


def write_netcdf(data: xr.Dataset, path: Path, encoding: Encoding, stretches: Iterable[Fields] | None = None) -> None:
    """`data.to_netcdf` with an unlimited time, as NCO needs. Every compressed field is shuffled.

    `stretches` take the place of its lazy fields, with the encoded values of one period after another.
    """
    writer = _PostponingWriter({name for name, options in encoding.items() if options.get("zlib")})
    store = xr.backends.NetCDF4DataStore.open(path, mode="w")
    try:
        data.dump_to_store(store, writer=writer, encoding=encoding, unlimited_dims={"time"} & set(data.dims))
    finally:
        store.close()
    if not writer.postponed:
        return
    with h5py.File(path, "r+") as file:
        for name, values in writer.postponed.items():
            file[name].resize(values.shape)  # along an unlimited dimension it is still empty
        lock = threading.Lock()
        for first_day, fields in with_first_days(stretches or [writer.postponed]):
            tasks = [task for name, values in fields.items() for task in _tasks(values, first_day, file[name], lock)]
            # In this process's threads: HDF5 takes one writer, so a cluster's workers stay out of it.
            dask.compute(tasks, scheduler="threads")


def with_first_days(stretches: Iterable[Fields]) -> Iterator[tuple[int, Fields]]:
    """Each stretch, with its place along the file's time."""
    first_day = 0
    for fields in stretches:
        yield first_day, fields
        first_day += len(next(iter(fields.values())))


def at_edges_of_chunks(values: da.Array, first_day: int, chunk_shape: tuple[int, ...]) -> da.Array:
    """Values that begin on `first_day`, in pieces of which no two share a chunk of the file."""
    step = chunk_shape[0]
    edges = np.arange(-first_day % step, len(values), max(values.chunksize[0] // step, 1) * step)
    lengths = np.diff(np.unique([0, *edges, len(values)]))
    return values.rechunk((tuple(lengths.tolist()), *chunk_shape[1:]))


class _PostponingWriter:
    """xarray gives it each variable's encoded values. It writes all but the lazy fields that are `compressed`."""

    def __init__(self, compressed: set[Hashable]) -> None:
        self.compressed = compressed
        self.postponed: dict[str, da.Array] = {}

    def add(self, source: np.ndarray | da.Array, target: Any, region: None = None) -> None:
        """`target` is xarray's own wrapper of a variable in the file."""
        if isinstance(source, da.Array) and target.variable_name in self.compressed:
            self.postponed[target.variable_name] = source
        else:
            target[...] = source.compute(scheduler="threads") if isinstance(source, da.Array) else source


def _tasks(values: da.Array, first_day: int, variable: h5py.Dataset, lock: threading.Lock) -> list[Delayed]:
    """One task for each piece of the array."""
    chunk_shape, dtype = variable.chunks, variable.dtype
    values = at_edges_of_chunks(values, first_day, chunk_shape)
    origins = itertools.product(*(np.cumsum((0, *sizes[:-1])).tolist() for sizes in values.chunks))

    def write(piece: np.ndarray, first: int, *others: int) -> None:
        for start in range(0, len(piece), chunk_shape[0]):
            chunk, corner = piece[start : start + chunk_shape[0]], (first_day + first + start, *others)
            if chunk.shape == chunk_shape:
                packed = _compressed(np.ascontiguousarray(chunk, dtype))
                with lock:
                    variable.id.write_direct_chunk(corner, packed)
            else:  # the library joins it to the rest of its chunk, which another stretch may give
                with lock:
                    variable[tuple(slice(low, low + size) for low, size in zip(corner, chunk.shape))] = chunk

    pieces = values.to_delayed(optimize_graph=False).ravel()
    return [dask.delayed(write, pure=False)(piece, *origin) for piece, origin in zip(pieces, origins)]


def _compressed(chunk: np.ndarray) -> bytes:
    """HDF5's shuffle filter, which groups bytes by their place in a number, and then deflate."""
    planes = np.empty((chunk.itemsize, chunk.size), np.uint8)
    byte_planes.split(chunk.reshape(-1).view(f"<u{chunk.itemsize}"), planes)
    return _deflated(planes)


def _deflated(planes: np.ndarray) -> bytes:
    """One zlib stream (RFC 1950). The last digits of most fields are noise, so the planes that hold them are stored."""
    parts: list[bytes | memoryview] = [_ZLIB_HEADER]
    first = 0
    while first < len(planes) - 1 and _is_noise(planes[first]):
        for start in range(0, planes.shape[1], _STORED_BYTES):
            block = planes[first, start : start + _STORED_BYTES].data
            parts += [struct.pack("<BHH", 0, len(block), len(block) ^ 0xFFFF), block]  # RFC 1951, section 3.2.4
        first += 1
    parts.append(isal_zlib.compress(planes[first:].data, 1, wbits=-isal_zlib.MAX_WBITS))
    return b"".join([*parts, struct.pack(">I", isal_zlib.adler32(planes.data))])


def _is_noise(plane: np.ndarray) -> bool:
    """Whether stretches from all over it fail to shrink."""
    if len(plane) < 2 * len(_PROBES) * _PROBE_BYTES:
        return False
    starts = (_PROBES * (len(plane) - _PROBE_BYTES)).astype(int).tolist()
    probe = np.concatenate([plane[start : start + _PROBE_BYTES] for start in starts])
    return len(isal_zlib.compress(probe.data, 1)) >= len(probe)
