"""A temporary array on the disk that is quick to use both by days and by cells."""

import math
import shutil
import threading
import weakref
from collections.abc import Iterator
from itertools import pairwise, product
from pathlib import Path
from typing import Any, BinaryIO

import dask.array as da
import numpy as np

from climbridge.core.files import write_error
from climbridge.data import reading

STRIP = 192  # columns that are stored together
_patching = threading.Lock()


class ScratchArray:
    """Zeros of shape (day, ..., x), with numpy's indexing by integers, slices and, for days, an array.

    The file holds one strip of one row after another, each with all its days. So a few days of every cell, and every
    day of a few rows, are both long runs of bytes. Plain reads and writes are used: through a memory map they take
    several times as long, and a full disk is a crash. The folder is removed when the array is no longer used.
    """

    def __init__(self, folder: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.path, self.shape, self.dtype, self.ndim = folder / "array.bin", shape, dtype, len(shape)
        self.strip = STRIP
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        try:
            with self.path.open("wb") as stream:
                stream.truncate(math.prod(shape) * dtype.itemsize)
        except OSError as error:
            raise write_error(folder, error) from None

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Any) -> np.ndarray:
        indices, kept = self._indices(key)
        out = np.empty([len(index) for index in indices], self.dtype)
        with self.path.open("rb", buffering=0) as stream:
            for place, columns, width, runs in self._pieces(indices):
                out[place] = self._read(stream, len(out), width, runs)[:, columns]
        return out[kept]

    def __setitem__(self, key: Any, values: np.ndarray) -> None:
        indices, _ = self._indices(key)
        values = np.reshape(values, [len(index) for index in indices])
        try:
            with self.path.open("r+b", buffering=0) as stream:
                for place, columns, width, runs in self._pieces(indices):
                    if columns == slice(0, width):
                        self._write(stream, np.ascontiguousarray(values[place], self.dtype), runs)
                        continue
                    with _patching:  # another thread may be writing the rest of this strip
                        strip = self._read(stream, len(values), width, runs)
                        strip[:, columns] = values[place]
                        self._write(stream, strip, runs)
        except OSError as error:
            raise write_error(self.path.parent, error) from None

    def lazy(self, chunks: tuple[int, ...] | None = None) -> da.Array:
        """By default in chunks of whole days."""
        days = max(1, int(reading.CHUNK_BYTES // (math.prod(self.shape[1:]) * self.dtype.itemsize)))
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks or (days, *self.shape[1:]), name=False, meta=meta)

    def _indices(self, key: Any) -> tuple[list[np.ndarray], tuple[Any, ...]]:
        """The positions chosen along each axis, and the key that then drops the axes that an integer chose."""
        parts = [] if key is Ellipsis else list(key) if isinstance(key, tuple) else [key]
        parts += [slice(None)] * (self.ndim - len(parts))
        chosen = [np.arange(length)[part] for length, part in zip(self.shape, parts)]
        return list(map(np.atleast_1d, chosen)), tuple(slice(None) if np.ndim(index) else 0 for index in chosen)

    def _pieces(self, indices: list[np.ndarray]) -> Iterator[tuple[Any, slice, int, list[tuple[slice, int]]]]:
        """For each strip: its place in the selection, the columns taken from it, its width, and its runs of days.

        A run is a slice of the selected days, with the byte at which it begins.
        """
        days, *rows, columns = indices
        if not len(days) or not len(columns):
            return
        edges = [0, *(np.flatnonzero(np.diff(days) != 1) + 1).tolist(), len(days)]
        runs = [(slice(start, stop), int(days[start])) for start, stop in pairwise(edges)]
        first, stop = int(columns[0]), int(columns[-1]) + 1
        for row in product(*(enumerate(index.tolist()) for index in rows)):
            number = 0
            for (_, position), length in zip(row, self.shape[1:]):
                number = number * length + position
            for left in range(first - first % self.strip, stop, self.strip):
                width = min(self.strip, self.shape[-1] - left)
                low, high = max(first, left), min(stop, left + width)
                start = (number * self.shape[-1] + left) * len(self)
                place = (slice(None), *(k for k, _ in row), slice(low - first, high - first))
                offsets = [(run, (start + day * width) * self.dtype.itemsize) for run, day in runs]
                yield place, slice(low - left, high - left), width, offsets

    def _read(self, stream: BinaryIO, days: int, width: int, runs: list[tuple[slice, int]]) -> np.ndarray:
        strip = np.empty((days, width), self.dtype)
        for run, offset in runs:
            stream.seek(offset)
            if stream.readinto(strip[run].data.cast("B")) != strip[run].nbytes:  # type: ignore[attr-defined]
                raise OSError(f"{self.path} was cut short")
        return strip

    def _write(self, stream: BinaryIO, strip: np.ndarray, runs: list[tuple[slice, int]]) -> None:
        for run, offset in runs:
            stream.seek(offset)
            if stream.write(strip[run].data.cast("B")) != strip[run].nbytes:
                raise OSError("no space left on the device")
