"""Running a function of (cell, time) blocks over a grid: in threads for numpy, lazily for dask."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from climbridge.baselines.kernels import kernel
from climbridge.core.resources import core_count, in_threads
from climbridge.data import cache
from climbridge.data.streaming import by_cells, cell_chunks

_BLOCK_VALUES = 400_000  # of one series in a block: enough to hide Python, few enough to stay in cache


def map_cells(
    work: Callable[..., np.ndarray],
    series: Sequence[xr.DataArray],
    tables: Sequence[xr.DataArray] = (),
    *,
    length: int,
    as_table: bool = False,
) -> Any:
    """Call `work(cell_numbers, *series, *tables)` on blocks with one cell a row, and gather its (cell, length) results.

    Series are (time, *space) and tables are (*space, ...). The result is a series, or with `as_table` a table.
    """
    space = series[0].shape[1:]
    dtype = np.result_type(np.float32, *(array.dtype for array in series))
    cells = np.arange(int(np.prod(space))).reshape(space)
    run = partial(_run, work, len(series), length, as_table, dtype)
    arrays = [*series, *tables]
    on_disk = any(table.encoding.get("source") and table.nbytes > cache.IN_MEMORY_BYTES / 4 for table in tables)
    if not on_disk and all(array.chunks is None for array in arrays):
        return run(None, cells, *(array.values for array in arrays))

    sizes = cell_chunks(space, max(length, *(array.size // cells.size for array in arrays)))
    axes = tuple(f"space{axis}" for axis in range(len(space)))
    operands: list[Any] = [da.from_array(cells, sizes), axes]
    for number, array in enumerate(series):
        whole = by_cells(array, sizes).data if array.chunks else da.from_array(array.data, (-1, *sizes), name=False)
        operands += [whole, (f"time{number}", *axes)]
    for number, table in enumerate(tables):
        rest = table.dims[len(space) :]
        chunked = table.variable.chunk(dict(zip(table.dims, sizes)) | dict.fromkeys(rest, -1))
        operands += [chunked.data, (*axes, *(f"{dim}{number}" for dim in rest))]
    out = (*axes, "out") if as_table else ("out", *axes)
    meta = np.empty((0,) * len(out), dtype)
    name = f"cells-{np.random.default_rng().integers(2**63)}"  # hashing `work` would pickle all that it refers to
    return da.blockwise(
        partial(run, 1), out, *operands, new_axes={"out": length}, concatenate=True, meta=meta, name=name
    )


def _run(
    work: Callable[..., np.ndarray],
    series_count: int,
    length: int,
    as_table: bool,
    dtype: np.dtype,
    threads: int | None,
    cells: np.ndarray,
    *arrays: np.ndarray,
) -> np.ndarray:
    series = [np.asarray(a, np.result_type(a, np.float32)).reshape(len(a), -1) for a in arrays[:series_count]]
    tables = [a.reshape(cells.size, *a.shape[cells.ndim :]) for a in arrays[series_count:]]
    out = np.empty((cells.size, length) if as_table else (length, cells.size), dtype)
    # Equal blocks, and as many for each thread.
    threads = threads or core_count()
    count = threads * -(-cells.size * max(map(len, series)) // (_BLOCK_VALUES * threads))
    edges = np.unique(np.linspace(0, cells.size, count + 1).astype(int))

    def run_block(number: int) -> None:
        start, stop = edges[number], edges[number + 1]
        rows = [_columns_as_rows(array, start, stop) for array in series]
        result = work(cells.ravel()[start:stop], *rows, *(table[start:stop] for table in tables))
        if as_table:
            out[start:stop] = result
        else:
            _rows_into_columns(np.ascontiguousarray(result, dtype), out, start)

    in_threads(run_block, range(len(edges) - 1), threads)
    return out.reshape((*cells.shape, length) if as_table else (length, *cells.shape))


@kernel
def _columns_as_rows(array: np.ndarray, start: int, stop: int) -> np.ndarray:
    out = np.empty((stop - start, len(array)), array.dtype)
    for first in range(0, len(array), 16):  # a cache line of the result at a time
        for row in range(len(out)):
            for day in range(first, min(first + 16, len(array))):
                out[row, np.uint64(day)] = array[np.uint64(day), np.uint64(start + row)]
    return out


@kernel
def _rows_into_columns(rows: np.ndarray, array: np.ndarray, start: int) -> None:
    for first in range(0, len(array), 16):
        for row in range(len(rows)):
            for day in range(first, min(first + 16, len(array))):
                array[np.uint64(day), np.uint64(start + row)] = rows[row, np.uint64(day)]
