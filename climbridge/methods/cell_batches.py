"""Running a function of (cell, day) series over a grid: in threads for numpy, and lazily for dask."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.core.kernels.series import columns_as_rows, rows_into_columns
from climbridge.core.resources import core_count, in_threads
from climbridge.data import chunking
from climbridge.data.chunking import task_name
from climbridge.data.streaming import by_cells

_BATCH_VALUES = 400_000  # of one series in a batch: enough to hide Python, and few enough to stay in the CPU's cache


def map_cells(
    work: Callable[..., np.ndarray],
    series: Sequence[xr.DataArray],
    tables: Sequence[xr.DataArray] = (),
    *,
    length: int,
    as_table: bool = False,
    orders: Sequence[np.ndarray] = (),
) -> np.ndarray | da.Array:
    """Call `work(cell_numbers, *series, *tables)` on batches of cells, and gather its (cell, length) results.

    Series are (time, *space) and tables are (*space, ...), but `work` gets both with one cell a row. The result is a
    series, or with `as_table` a table. With `orders`, `work` gets the days of each series in that order, and returns
    them in the first one's.
    """
    space = series[0].shape[1:]
    cells = np.arange(math.prod(space)).reshape(space)
    dtype = np.result_type(np.float32, *(array.dtype for array in series))
    day_orders = list(orders) or [np.arange(len(array)) for array in series]
    job = CellJob(work, day_orders, orders[0] if orders else np.arange(length), length, as_table, dtype)
    arrays = [*series, *tables]
    if any(array.chunks for array in arrays) or any(map(_is_large_and_on_disk, tables)):
        return _map_lazily(job, cells, series, tables)
    return job.compute(cells, *(array.values for array in arrays), threads=core_count())


@dataclass(frozen=True)
class CellJob:
    """The arguments of `map_cells` that hold for every part of the grid."""

    work: Callable[..., np.ndarray]
    orders: list[np.ndarray]  # of the days of each series
    result_order: np.ndarray
    length: int
    as_table: bool
    dtype: np.dtype

    def compute_chunk(self, *blocks: np.ndarray | list) -> np.ndarray:
        """`compute`, for dask. It nests each block in a list for every axis that the result lacks."""
        return self.compute(*map(_unnested, blocks))

    def compute(self, cells: np.ndarray, *arrays: np.ndarray, threads: int = 1) -> np.ndarray:
        """Do the work for one part of the grid, whose series and tables are in memory."""
        series = [np.asarray(a, np.result_type(a, np.float32)).reshape(len(a), -1) for a in arrays[: len(self.orders)]]
        tables = [a.reshape(cells.size, *a.shape[cells.ndim :]) for a in arrays[len(self.orders) :]]
        out = np.empty((cells.size, self.length) if self.as_table else (self.length, cells.size), self.dtype)

        def compute_batch(batch: slice) -> None:
            rows = [columns_as_rows(a, days, batch.start, batch.stop) for a, days in zip(series, self.orders)]
            result = self.work(cells.ravel()[batch], *rows, *(table[batch] for table in tables))
            if self.as_table:
                out[batch] = result
            else:
                rows_into_columns(np.ascontiguousarray(result, self.dtype), out, self.result_order, batch.start)

        # Equal batches, and as many for each thread.
        values = cells.size * max(map(len, series))
        count = threads * math.ceil(values / (_BATCH_VALUES * threads))
        edges = np.unique(np.linspace(0, cells.size, count + 1).astype(int))
        in_threads(compute_batch, [slice(start, stop) for start, stop in pairwise(edges)], threads)
        return out.reshape((*cells.shape, self.length) if self.as_table else (self.length, *cells.shape))


def _unnested(block: np.ndarray | list) -> np.ndarray:
    while isinstance(block, list):
        (block,) = block
    return block


def _is_large_and_on_disk(table: xr.DataArray) -> bool:
    return bool(table.encoding.get("source")) and not chunking.is_small(4 * table.nbytes)


def _map_lazily(
    job: CellJob, cells: np.ndarray, series: Sequence[xr.DataArray], tables: Sequence[xr.DataArray]
) -> da.Array:
    """One dask task for each chunk of cells. Dask takes each array followed by a label for each of its axes."""
    values_per_cell = max(job.length, *(array.size // cells.size for array in (*series, *tables)))
    sizes = chunking.cell_chunks(cells.shape, values_per_cell)
    space = tuple(f"space{axis}" for axis in range(cells.ndim))
    operands = [da.from_array(cells, sizes), space]
    for number, array in enumerate(series):
        whole = by_cells(array, sizes).data if array.chunks else da.from_array(array.data, (-1, *sizes), name=False)
        operands += [whole, (f"time{number}", *space)]
    for number, table in enumerate(tables):
        other_dims = table.dims[cells.ndim :]
        chunked = table.variable.chunk(dict(zip(table.dims, sizes)) | dict.fromkeys(other_dims, -1))
        operands += [chunked.data, (*space, *(f"{dim}{number}" for dim in other_dims))]
    out = (*space, "out") if job.as_table else ("out", *space)
    meta = np.empty((0,) * len(out), job.dtype)
    name = task_name("cells")
    return da.blockwise(job.compute_chunk, out, *operands, new_axes={"out": job.length}, meta=meta, name=name)
