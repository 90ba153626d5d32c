"""Where the transport's arrays are: with numpy here, and with torch on a GPU in a subclass.

The steps are written once, in the functions that both libraries share, which they find in `Device.xp`. The few that
numpy lacks, or does slowly, are methods. A series is (day, cell) here, with NaN for gaps.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.special import ndtri

from climbridge.core.kernels import empirical, ordering
from climbridge.core.kernels.series import columns_as_rows, rows_into_columns
from climbridge.data.chunking import is_small
from climbridge.data.scratch import Store, workspace
from climbridge.data.spatial.coarsening import square_means

Array = Any  # numpy's, or torch's on a GPU
Fields = Any  # a `Store` whose pieces are such arrays
_BATCH_VALUES = 100_000  # of the series that are sorted together, so that they stay in the CPU's cache


class Device:
    """The CPU."""

    xp: ModuleType = np
    threads: int | None = None  # that may work on bands of cells at once; by default one a core

    def put(self, array: np.ndarray) -> Array:
        """A numpy array, on the device."""
        return array

    def view(self, store: Store) -> Fields:
        """The store, through which the device reads and writes its own arrays."""
        return store

    def loaded(self, store: Store) -> Fields:
        """For reading many times: a copy on the device if there is room, or else a `view`."""
        return store[:] if is_small(math.prod(store.shape) * store.dtype.itemsize) else store

    def workspace(self, shape: tuple[int, ...]) -> Fields:
        """Zeros, on the device if there is room."""
        return workspace(shape)

    def on_host(self, fields: Fields) -> Store:
        """The way back, for a step that only numpy can do."""
        return fields

    def empty(self, shape: tuple[int, ...]) -> Array:
        """An array of single precision to fill."""
        return np.empty(shape, np.float32)

    def contiguous(self, array: Array) -> Array:
        """A copy that lies in the memory row after row."""
        return np.array(array, order="C")

    def cube_root(self, array: Array) -> Array:
        """Of values that are not negative."""
        return np.cbrt(array)

    def smoothed(self, fields: Array, sigma: float, radius: int) -> Array:
        """A Gaussian filter of the last two axes, which are mirrored at their ends."""
        return ndimage.gaussian_filter(fields, sigma, radius=radius, axes=(-2, -1))

    def square_means(self, fields: Array, side: int) -> Array:
        """Of the known values in squares of the last two axes."""
        return square_means(fields, side)

    def normal_ranks(self, series: Array) -> Array:
        """The normal quantile of each value's mid-rank among its cell's."""
        return ndtri(_by_rows(empirical.ranks, series).astype(np.float32))

    def on_lines(self, series: Array, knots: Array, targets: Array) -> Array:
        """Read values off each cell's broken line through (knot, cell) points. Beyond them its slope is 1."""

        def read(*rows: np.ndarray) -> np.ndarray:
            return empirical.transfer(*(each.astype(np.float64) for each in rows), np.ones((len(rows[0]), 2)))

        return _by_rows(read, series, knots, targets)

    def in_order_of(self, keys: Array, series: Array) -> Array:
        """Each cell's values in the order of its `keys`, which have the same gaps. Ties keep their order."""
        return _by_rows(lambda values, order: ordering.in_order_of(order, values), series, keys)


CPU = Device()


def _by_rows(work: Callable[..., np.ndarray], *arrays: np.ndarray) -> np.ndarray:
    """The kernels want one cell a row. The result has the shape and the type of the first array."""
    arrays = tuple(map(np.ascontiguousarray, arrays))
    out = np.empty_like(arrays[0])
    days, cells = out.shape
    step = max(16, _BATCH_VALUES // max(days, 1))
    for first in range(0, cells, step):
        rows = [columns_as_rows(array, np.arange(len(array)), first, min(first + step, cells)) for array in arrays]
        rows_into_columns(np.ascontiguousarray(work(*rows), out.dtype), out, np.arange(days), first)
    return out
