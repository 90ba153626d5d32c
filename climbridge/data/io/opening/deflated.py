"""Reading compressed netCDF-4 on every core.

The netCDF library inflates in one thread, behind a lock. So HDF5 is only asked where each chunk lies, and the chunks
are read and inflated here. Any other filter, and anything unexpected, is left to the library.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NamedTuple, cast

import numpy as np
import xarray as xr
from isal import isal_zlib

from climbridge.core.kernels import byte_planes
from climbridge.data.io.opening.pieces import ChunkedArray, Piece, Positions, as_slice, pieces

if TYPE_CHECKING:
    import h5py

_CHECKED = 5  # chunks of each variable
SMALLEST_CHUNK = 4096  # bytes; with smaller ones, Python's time for each outweighs the gain
SMALLEST_VARIABLE = 4e6  # bytes; the library inflates this much in a few hundredths of a second
_DEFLATE, _SHUFFLE = 1, 2  # HDF5's numbers for its filters
_BadStream = cast(type[Exception], isal_zlib.error)  # its stub does not say that it is a class


class _Layout(NamedTuple):
    """How a variable is stored."""

    chunk_shape: tuple[int, ...]
    dtype: np.dtype  # with the file's order of bytes
    is_shuffled: bool
    extents: dict[tuple[int, ...], tuple[int, int]]  # by a chunk's corner: its first byte in the file, and its size


def with_own_inflation(raw: xr.Dataset, path: Path) -> xr.Dataset:
    """A netCDF file that was opened without decoding, whose large deflated variables threads can read at once."""
    for name, variable in raw.data_vars.variables.items():
        chunk_bytes = math.prod(variable.encoding.get("chunksizes") or [0]) * variable.dtype.itemsize
        is_large = chunk_bytes >= SMALLEST_CHUNK and variable.nbytes >= SMALLEST_VARIABLE
        if is_large and variable.encoding.get("zlib") and variable.dtype.kind in "fiu" and sys.byteorder == "little":
            raw[name] = DeflatedArray(variable, path.absolute(), str(name)).as_variable()
    return raw


class DeflatedArray(ChunkedArray):
    """One variable of a netCDF-4 file."""

    def __init__(self, variable: xr.Variable, path: Path, name: str) -> None:
        super().__init__(variable)
        self.path = path
        self.name = name
        self.version = _version(path.stat())

    def read(self, positions: Positions) -> np.ndarray:
        """Deflate has a checksum, so a damaged chunk never passes. The library then says what is wrong with it."""
        with self._opened() as stream:
            if stream is None or (layout := self._layout) is None:
                return self.read_plainly(positions)
            out = np.empty([len(chosen) for chosen in positions], self.dtype)
            for piece in pieces(positions, layout.chunk_shape):
                try:
                    out[piece.place] = _part(_chunk(stream, layout, piece.corner), piece)
                except (KeyError, ValueError, _BadStream):  # never written, stored without a filter, or damaged
                    out[piece.place] = self.read_plainly(piece.positions)
        return out

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO | None]:
        """None if the file has been replaced or moved. The library still has the one that was opened."""
        try:
            stream = self.path.open("rb", buffering=0)
        except OSError:
            yield None
            return
        with stream:
            yield stream if _version(os.fstat(stream.fileno())) == self.version else None

    @cached_property
    def _layout(self) -> _Layout | None:
        import h5py

        extents = {}

        def note(chunk: h5py.h5d.StoreInfo) -> None:
            if not chunk.filter_mask:  # which would name filters that this chunk has skipped
                extents[chunk.chunk_offset] = (chunk.byte_offset, chunk.size)

        try:
            # Through a stream, so that HDF5 does not see that the netCDF library has the same file open.
            with self._opened() as stream, h5py.File(stream) as file:
                stored = file[self.name]
                plist = stored.id.get_create_plist()
                filters = [plist.get_filter(number)[0] for number in range(plist.get_nfilters())]
                if (
                    filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE])
                    or stored.shape != self.shape
                    or file.userblock_size
                    or None in stored.maxshape[1:]  # HDF5 then lists its chunks with their axes in another order
                ):
                    return None
                stored.id.chunk_iter(note)
                layout = _Layout(stored.chunks, stored.dtype, _SHUFFLE in filters, extents)
                return layout if stream and _agrees_with_library(stream, layout, stored) else None
        # An old HDF5 has no chunk_iter.
        except (OSError, KeyError, RuntimeError, TypeError, AttributeError, ValueError, _BadStream):
            return None


def _agrees_with_library(stream: BinaryIO, layout: _Layout, stored: "h5py.Dataset") -> bool:
    """Whether some chunks from all over a variable have the bytes that HDF5 finds, and one has its values too."""
    corners = sorted(layout.extents)
    chosen = [corners[k] for k in sorted({*np.linspace(0, len(corners) - 1, _CHECKED).astype(int)})] if corners else []
    for corner in chosen:
        first_byte, size = layout.extents[corner]
        stream.seek(first_byte)
        if stream.read(size) != stored.id.read_direct_chunk(corner)[1]:
            return False
    for corner in chosen[-1:]:  # which is the one that the array's edges cut
        wanted = stored[tuple(slice(start, start + side) for start, side in zip(corner, layout.chunk_shape))]
        if _chunk(stream, layout, corner)[tuple(map(slice, wanted.shape))].tobytes() != wanted.tobytes():
            return False
    return True


def _version(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_ino, status.st_size, status.st_mtime_ns


def _chunk(stream: BinaryIO, layout: _Layout, corner: tuple[int, ...]) -> np.ndarray:
    first_byte, size = layout.extents[corner]
    count, width = math.prod(layout.chunk_shape), layout.dtype.itemsize
    stream.seek(first_byte)
    inflated = np.frombuffer(isal_zlib.decompress(stream.read(size), bufsize=count * width + 1), np.uint8)
    if layout.is_shuffled:
        numbers = np.empty(count, f"u{width}")
        byte_planes.join(inflated.reshape(width, count), numbers)
        inflated = numbers
    return inflated.view(layout.dtype).reshape(layout.chunk_shape)


def _part(chunk: np.ndarray, piece: Piece) -> np.ndarray:
    for axis, (positions, start) in enumerate(zip(piece.positions, piece.corner)):
        chunk = chunk[(*[slice(None)] * axis, as_slice(positions - start))]
    return chunk
