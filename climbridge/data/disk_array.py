"""The one format of arrays on the disk, for scratch space, the cache and prepared training data."""

import json
import math
import shutil
import threading
import weakref
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise, product
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

import dask.array as da
import numpy as np

from climbridge.core.files import write_error
from climbridge.core.resources import progress
from climbridge.data.chunking import Index, days_per_chunk

STRIP = 192  # the columns in one box of a working array
_PAGE = 4096  # bytes; the header takes one
_patching = threading.Lock()


class _Part(NamedTuple):
    """The part of a selection that lies in one box."""

    place: tuple[slice, ...]  # in the selection
    inside: tuple[slice, ...]  # in the box
    box: tuple[int, ...]  # its shape, which is smaller at the array's far edges
    offset: int  # of the box in the file, in bytes


@dataclass(frozen=True)
class DiskArray:
    """A (day, ...) array with numpy's indexing, but that only days can be written in any order.

    The file holds one box of cells after another, each with all its days. With one box, that is numpy's own order. With
    strips of a row as boxes, a few days of every cell and every day of a few rows are both long stretches of bytes.
    Plain reads and writes are used: through a memory map they take several times as long, and a full disk is a crash.
    """

    path: Path
    shape: tuple[int, ...]
    dtype: np.dtype
    box: tuple[int, ...]

    @classmethod
    def zeros(cls, path: Path, shape: tuple[int, ...], dtype: np.dtype, box: tuple[int, ...] | None = None) -> Self:
        """A new file, by default with one box."""
        shape, box = tuple(map(int, shape)), tuple(map(int, box or shape[1:]))
        try:
            with path.open("wb") as stream:
                stream.write(json.dumps([shape, dtype.str, box]).encode() + b"\n")
                stream.truncate(_PAGE + math.prod(shape) * dtype.itemsize)
        except OSError as error:
            raise write_error(path.parent, error) from None
        return cls(path, shape, dtype, box)

    @classmethod
    def working(cls, folder: Path, shape: tuple[int, ...], dtype: np.dtype) -> Self:
        """Zeros in strips. The folder is removed when the array is no longer used."""
        array = cls.zeros(folder / "array.bin", shape, dtype, (*[1] * (len(shape) - 2), STRIP))
        weakref.finalize(array, shutil.rmtree, folder, ignore_errors=True)
        return array

    @classmethod
    def of(cls, values: da.Array, path: Path) -> Self:
        """Compute lazy values into a new file, in the order of their days."""
        array = cls.zeros(path, values.shape, values.dtype)
        ends = np.cumsum((0, *values.chunks[0]))
        for first in progress(range(0, values.numblocks[0], 4), desc="caching"):
            days = values.blocks[first : first + 4].compute()
            array[ends[first] : ends[first] + len(days)] = days
        return array

    @classmethod
    def open(cls, path: Path) -> Self:
        """A file that was written earlier."""
        with path.open("rb") as stream:
            shape, dtype, box = json.loads(stream.readline())
        return cls(path, tuple(shape), np.dtype(dtype), tuple(box))

    @property
    def ndim(self) -> int:
        """The number of dimensions, which dask asks for."""
        return len(self.shape)

    def __len__(self) -> int:
        return self.shape[0]

    def lazy(self, chunks: tuple[int, ...] | None = None) -> da.Array:
        """A dask array, by default in chunks of whole days."""
        chunks = chunks or (days_per_chunk(self.shape, self.dtype), *self.shape[1:])
        return da.from_array(self, chunks, name=False, meta=np.empty((0,) * self.ndim, self.dtype))

    def __getitem__(self, key: Index) -> np.ndarray:
        chosen = self._positions(key)
        days, *cells = map(np.atleast_1d, chosen)
        spans = [_span(positions) for positions in cells]
        out = np.empty([len(days), *(span.stop - span.start for span in spans)], self.dtype)
        self.read_into(out, days, spans)
        for axis, (positions, span) in enumerate(zip(cells, spans), 1):
            if (np.diff(positions) != 1).any():
                out = out.take(positions - span.start, axis)
        return out[tuple(slice(None) if np.ndim(index) else 0 for index in chosen)]  # an integer drops its axis

    def read_into(self, out: np.ndarray, days: np.ndarray, spans: list[slice]) -> None:
        """out[...] = self[days, *spans], with no copy in between where that can be avoided."""
        stretches = _stretches(days)
        with self.path.open("rb", buffering=0) as stream:
            for part in self._parts(spans) if out.size else ():
                target = out[:, *part.place]
                is_whole = target.shape[1:] == part.box
                if is_whole and target.flags.c_contiguous:
                    self._read(stream, target, part, stretches)
                elif is_whole or math.prod(part.box) * self.dtype.itemsize <= _PAGE:
                    whole = np.empty((len(days), *part.box), self.dtype)
                    target[...] = self._read(stream, whole, part, stretches)[:, *part.inside]
                else:  # a small tile of a large box is mapped, so that only its own pages are read
                    mapped = np.memmap(stream, self.dtype, "r", part.offset, (len(self), *part.box))
                    target[...] = mapped[:, *part.inside][days]

    def __setitem__(self, key: Index, values: np.ndarray) -> None:
        days, *cells = map(np.atleast_1d, self._positions(key))
        assert all((np.diff(positions) == 1).all() for positions in cells)
        values, stretches = np.reshape(values, [len(index) for index in (days, *cells)]), _stretches(days)
        try:
            with self.path.open("r+b", buffering=0) as stream:
                for part in self._parts(list(map(_span, cells))) if values.size else ():
                    own = values[:, *part.place]
                    if own.shape[1:] == part.box:
                        self._write(stream, np.ascontiguousarray(own, self.dtype), part, stretches)
                        continue
                    with _patching:  # another thread may be writing the rest of this box
                        whole = self._read(stream, np.empty((len(days), *part.box), self.dtype), part, stretches)
                        whole[:, *part.inside] = own
                        self._write(stream, whole, part, stretches)
        except OSError as error:
            raise write_error(self.path.parent, error) from None

    def _positions(self, key: Index) -> list[np.ndarray]:
        """The positions that `key` chooses along each axis."""
        parts = key if isinstance(key, tuple) else (key,)
        whole_axes = (slice(None),) * (self.ndim - len(parts))
        return [np.arange(length)[part] for length, part in zip(self.shape, (*parts, *whole_axes))]

    def _parts(self, spans: list[slice]) -> Iterator[_Part]:
        def cuts(span: slice, side: int, length: int) -> Iterator[tuple[slice, slice, int, int]]:
            for start in range(span.start - span.start % side, span.stop, side):
                low, high = max(span.start, start), min(span.stop, start + side)
                place, inside = slice(low - span.start, high - span.start), slice(low - start, high - start)
                yield place, inside, min(side, length - start), start

        for by_axis in product(*map(cuts, spans, self.box, self.shape[1:])):
            places, insides, sides, starts = zip(*by_axis) if by_axis else ((),) * 4
            # The cells of the boxes that come before this one are counted axis by axis.
            before, count = 0, 1
            for start, side, length in zip(starts, sides, self.shape[1:]):
                before, count = before * length + start * count, count * side
            yield _Part(places, insides, sides, _PAGE + before * len(self) * self.dtype.itemsize)

    def _read(self, stream: BinaryIO, values: np.ndarray, part: _Part, stretches: "_Stretches") -> np.ndarray:
        for buffer in _buffers(stream, values, part, stretches):
            if stream.readinto(buffer) != buffer.nbytes:  # type: ignore[attr-defined]
                raise OSError(f"{self.path} was cut short")
        return values

    def _write(self, stream: BinaryIO, values: np.ndarray, part: _Part, stretches: "_Stretches") -> None:
        for buffer in _buffers(stream, values, part, stretches):
            if stream.write(buffer) != buffer.nbytes:
                raise OSError("no space left on the device")


_Stretches = list[
    tuple[slice, int]
]  # runs of consecutive days: their places in a selection, and the first one's number


def _stretches(days: np.ndarray) -> _Stretches:
    edges = [0, *(np.flatnonzero(np.diff(days) != 1) + 1), len(days)]
    return [(slice(start, stop), int(days[start])) for start, stop in pairwise(edges) if stop]


def _span(positions: np.ndarray) -> slice:
    return slice(int(positions.min()), int(positions.max()) + 1) if len(positions) else slice(0, 0)


def _buffers(stream: BinaryIO, values: np.ndarray, part: _Part, stretches: _Stretches) -> Iterator[memoryview]:
    """The bytes of each stretch of one box's `values`, with the stream at their place in the file."""
    for selected, first_day in stretches:
        stream.seek(part.offset + first_day * (values.nbytes // len(values)))
        yield values[selected].data.cast("B")
