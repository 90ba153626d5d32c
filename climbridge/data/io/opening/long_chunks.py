"""Files whose chunks hold a long time of a few cells.

Daily data is read in whole fields, some days at a time, and each such read would inflate every chunk again. So a slab,
which is all the chunks of one span of time, is unpacked once into a temporary array, and the reads are served from it.
"""

import math
import tempfile
import threading
import uuid
from collections import OrderedDict
from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import in_threads, require_disk
from climbridge.data import chunking
from climbridge.data.disk_array import DiskArray
from climbridge.data.io import marks
from climbridge.data.io.opening.pieces import ChunkedArray, Piece, Positions, as_slice, pieces
from climbridge.data.scratch import temporary_root
from climbridge.data.spatial.coordinates import holds_dates

KEPT_SLABS = 16  # enough for every variable of a job to be in the middle of one


@dataclass
class _Slab:
    lock: threading.Lock = field(default_factory=threading.Lock)
    values: DiskArray | None = None  # with time first


_slabs: OrderedDict[Hashable, _Slab] = OrderedDict()  # of this process, the last used last
_choosing = threading.Lock()


def with_long_chunks_unpacked(data: xr.Dataset) -> xr.Dataset:
    """A file with decoded dates, whose variables say how long their chunks are, and read long ones only once."""
    time_dims = {data[name].dims[0] for name in data.variables if data[name].ndim == 1 and holds_dates(data[name])}
    for name, variable in data.data_vars.variables.items():
        lengths = variable.encoding.get("preferred_chunks", {})
        along_time = [dim for dim in variable.dims if dim in time_dims]
        if len(along_time) != 1 or set(lengths) != set(variable.dims) or variable.dtype.kind not in "fiu":
            continue
        (time,) = along_time
        variable.encoding[marks.CHUNK_STEPS] = lengths[time]
        if variable.ndim > 1 and variable.nbytes > chunking.CHUNK_BYTES and lengths[time] > 1:
            chunk_shape = [lengths[dim] for dim in variable.dims]
            data[name] = LongChunks(variable, chunk_shape, variable.dims.index(time)).as_variable()
    return data


class LongChunks(ChunkedArray):
    """One variable of a file that has several time steps in a chunk."""

    def __init__(self, variable: xr.Variable, chunk_shape: list[int], time_axis: int) -> None:
        super().__init__(variable)
        self.chunk_shape = chunk_shape
        self.time_axis = time_axis
        self.root = temporary_root()  # dask's threads do not see the caller's scratch space
        self.name = uuid.uuid4()

    def read(self, positions: Positions) -> np.ndarray:
        """Through slabs if the usual read of these cells is shorter than a chunk."""
        steps = self.chunk_shape[self.time_axis]
        shape = [len(chosen) for chosen in positions]
        cells = math.prod(shape) // shape[self.time_axis]
        if steps <= chunking.days_per_chunk((1, cells), self.dtype):
            return self.read_plainly(positions)
        parts = []
        for span in pieces([positions[self.time_axis]], [steps]):
            (first,), (wanted,) = span.corner, span.positions
            whole_span = np.arange(first, min(first + steps, self.shape[self.time_axis]))
            try:
                slab = self._slab([whole_span if axis == self.time_axis else p for axis, p in enumerate(positions)])
                parts.append(slab[as_slice(wanted - first)])
            except (OSError, ClimbridgeError):  # without room on the disk, it is only slower
                return self.read_plainly(positions)
        return np.moveaxis(parts[0] if len(parts) == 1 else np.concatenate(parts), 0, self.time_axis)

    def _slab(self, positions: Positions) -> DiskArray:
        key = (self.name, *(chosen.tobytes() for chosen in positions))
        with _choosing:
            slab = _slabs.setdefault(key, _Slab())
            _slabs.move_to_end(key)
            while len(_slabs) > KEPT_SLABS:
                _slabs.popitem(last=False)
        with slab.lock:
            if slab.values is None:
                slab.values = self._unpacked(positions)
            return slab.values

    def _unpacked(self, positions: Positions) -> DiskArray:
        order = [self.time_axis, *(axis for axis in range(self.ndim) if axis != self.time_axis)]
        shape = tuple(len(positions[axis]) for axis in order)
        self.root.mkdir(parents=True, exist_ok=True)
        require_disk(2 * math.prod(shape) * self.dtype.itemsize, self.root, "a slab", "")  # half stays for the job
        values = DiskArray.working(Path(tempfile.mkdtemp(prefix="slab-", dir=self.root)), shape, self.dtype)

        def unpack(tile: Piece) -> None:
            values[tuple(tile.place[axis] for axis in order)] = self.read_plainly(tile.positions).transpose(order)

        in_threads(unpack, list(pieces(positions, self._tile_shape(order))))
        return values

    def _tile_shape(self, order: list[int]) -> list[int]:
        """Whole chunks that are read together: as many as make a piece of the usual size, and along rows first."""
        shape = list(self.chunk_shape)
        for axis in reversed(order[1:]):
            room = max(1, int(chunking.CHUNK_BYTES // (math.prod(shape) * self.dtype.itemsize)))
            shape[axis] *= min(room, math.ceil(self.shape[axis] / shape[axis]))
        return shape
