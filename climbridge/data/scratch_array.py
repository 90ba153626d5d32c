"""A temporary array on the disk that is quick to use both by days and by cells."""

import math
import shutil
import threading
import weakref
from collections.abc import Iterator
from itertools import pairwise, product
from pathlib import Path
from typing import BinaryIO, NamedTuple

import dask.array as da
import numpy as np

from climbridge.core.files import write_error
from climbridge.data.chunking import Index, days_per_chunk

STRIP = 192  # columns that are stored together
_patching = threading.Lock()


class _Stretch(NamedTuple):
    """Consecutive days of one strip, which are consecutive bytes of the file."""

    days: slice  # among the selected days
    offset: int  # in bytes


class _Strip(NamedTuple):
    """The part of a selection that lies in one strip of one row."""

    place: tuple[slice | int, ...]  # in the selection
    columns: slice  # of the strip
    width: int
    stretches: list[_Stretch]


class ScratchArray:
    """Zeros of shape (day, ..., x), with numpy's indexing by integers, slices and, for days, an array.

    The file holds one strip of one row after another, each with all its days. So a few days of every cell, and every
    day of a few rows, are both long stretches of bytes. Plain reads and writes are used: through a memory map they take
    several times as long, and a full disk is a crash. The folder is removed when the array is no longer used.
    """

    def __init__(self, folder: Path, shape: tuple[int, ...], dtype: np.dtype) -> None:
        self.path = folder / "array.bin"
        self.shape = shape
        self.dtype = dtype
        self.ndim = len(shape)
        self.strip = STRIP
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        try:
            with self.path.open("wb") as stream:
                stream.truncate(math.prod(shape) * dtype.itemsize)
        except OSError as error:
            raise write_error(folder, error) from None

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: Index) -> np.ndarray:
        chosen = self._positions(key)
        out = np.empty([index.size for index in chosen], self.dtype)
        with self.path.open("rb", buffering=0) as stream:
            for strip in self._strips(chosen):
                out[strip.place] = self._read(stream, len(out), strip)[:, strip.columns]
        return out[tuple(slice(None) if np.ndim(index) else 0 for index in chosen)]  # an integer drops its axis

    def __setitem__(self, key: Index, values: np.ndarray) -> None:
        chosen = self._positions(key)
        values = np.reshape(values, [index.size for index in chosen])
        try:
            with self.path.open("r+b", buffering=0) as stream:
                for strip in self._strips(chosen):
                    if strip.columns == slice(0, strip.width):
                        self._write(stream, np.ascontiguousarray(values[strip.place], self.dtype), strip)
                        continue
                    with _patching:  # another thread may be writing the rest of this strip
                        whole = self._read(stream, len(values), strip)
                        whole[:, strip.columns] = values[strip.place]
                        self._write(stream, whole, strip)
        except OSError as error:
            raise write_error(self.path.parent, error) from None

    def lazy(self, chunks: tuple[int, ...] | None = None) -> da.Array:
        """A dask array, by default in chunks of whole days."""
        days = days_per_chunk(self.shape, self.dtype)
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks or (days, *self.shape[1:]), name=False, meta=meta)

    def _positions(self, key: Index) -> list[np.ndarray]:
        """The positions that `key` chooses along each axis."""
        parts = key if isinstance(key, tuple) else (key,)
        whole_axes = (slice(None),) * (self.ndim - len(parts))
        return [np.arange(length)[part] for length, part in zip(self.shape, (*parts, *whole_axes))]

    def _strips(self, chosen: list[np.ndarray]) -> Iterator[_Strip]:
        days, *rows, columns = map(np.atleast_1d, chosen)
        if not len(days) or not len(columns):
            return
        jumps = np.flatnonzero(np.diff(days) != 1) + 1
        consecutive = [(slice(start, stop), int(days[start])) for start, stop in pairwise([0, *jumps, len(days)])]
        first, stop = int(columns[0]), int(columns[-1]) + 1
        for row in product(*(enumerate(index.tolist()) for index in rows)):
            row_number = 0
            for (_, position), length in zip(row, self.shape[1:]):
                row_number = row_number * length + position
            for left in range(first - first % self.strip, stop, self.strip):
                width = min(self.strip, self.shape[-1] - left)
                low, high = max(first, left), min(stop, left + width)
                values_before = (row_number * self.shape[-1] + left) * len(self)
                stretches = [
                    _Stretch(selected, (values_before + day * width) * self.dtype.itemsize)
                    for selected, day in consecutive
                ]
                place: tuple[slice | int, ...] = (slice(None), *(k for k, _ in row), slice(low - first, high - first))
                yield _Strip(place, slice(low - left, high - left), width, stretches)

    def _read(self, stream: BinaryIO, days: int, strip: _Strip) -> np.ndarray:
        values = np.empty((days, strip.width), self.dtype)
        for stretch in strip.stretches:
            buffer = values[stretch.days].data.cast("B")
            stream.seek(stretch.offset)
            if stream.readinto(buffer) != buffer.nbytes:  # type: ignore[attr-defined]
                raise OSError(f"{self.path} was cut short")
        return values

    def _write(self, stream: BinaryIO, values: np.ndarray, strip: _Strip) -> None:
        for stretch in strip.stretches:
            buffer = values[stretch.days].data.cast("B")
            stream.seek(stretch.offset)
            if stream.write(buffer) != buffer.nbytes:
                raise OSError("no space left on the device")
