"""The one way to coarsen: means over squares of cells, in which gaps are left out.

Squares start at the first row and column, so those at the far edges may be smaller.
"""

import math

import dask.array as da
import numpy as np
import xarray as xr
from scipy import ndimage

from climbridge.core.errors import ClimbridgeError
from climbridge.data.spatial.coordinates import POSITION_ATTRIBUTES
from climbridge.data.spatial.grids import Grid, corners_between, to_positions
from climbridge.data.spatial.nesting import box_weights
from climbridge.data.streaming import by_days

COARSE_DIMS = ("coarse_row", "coarse_column")


def square_means(fields: np.ndarray, factor: int) -> np.ndarray:
    """Means over squares of `factor` cells along the last two axes. A square without values is NaN."""
    total, count = _totals_and_counts(fields, factor)
    return total / np.where(count > 0, count, np.nan)


def coarsen(data: xr.Dataset, grid: Grid, factor: int) -> xr.Dataset:
    """`square_means` of each field, lazily if it is lazy. Coordinates are the centres' rows and columns in `grid`."""
    if len(grid.dims) != 2 or factor > max(grid.shape):
        raise ClimbridgeError(f"data.factor={factor} needs a grid at least that large. For stations, give data.coarse.")
    rows, columns = grid.shape
    centres = {
        "coarse_row": square_means(np.arange(rows, dtype=float)[:, None], factor).ravel(),
        "coarse_column": square_means(np.arange(columns, dtype=float)[None], factor).ravel(),
    }
    coarse = data.drop_dims(grid.dims).assign_coords(centres)
    for name, array in data.items():
        if set(array.dims) & set(grid.dims):
            others = [dim for dim in array.dims if dim not in grid.dims]
            fields = array.variable.set_dims({dim: data.sizes[dim] for dim in (*others, *grid.dims)})
            coarse[name] = ((*others, *COARSE_DIMS), _square_means_of_any(fields.data, factor), array.attrs)
    return coarse[list(data)].assign_coords(coarse.coords)


def grid_of_squares(grid: Grid, factor: int) -> Grid:
    """The grid whose cells are squares of `factor` cells of another."""
    if not grid.has_cells or not 2 <= factor < min(grid.shape):
        size = " x ".join(map(str, grid.shape))
        raise ClimbridgeError(
            f"A factor of {factor} does not suit {size} places. It must be at least 2, and needs a grid with "
            "latitudes and longitudes that is larger than it both ways."
        )

    def along(values: np.ndarray) -> np.ndarray:
        return square_means(values[None].astype(float), factor)[0]

    shape = tuple(math.ceil(length / factor) for length in grid.shape)
    coords = {
        dim: xr.Variable(dim, along(c.values), c.attrs) for dim, c in grid.coords.coords.items() if dim in grid.dims
    }
    if grid.regular:
        for axis in ("lat", "lon"):
            edges, firsts = grid.bounds(axis), np.arange(0, grid.coords.sizes[axis], factor)
            bounds = np.column_stack(
                [np.minimum.reduceat(edges[:, 0], firsts), np.maximum.reduceat(edges[:, 1], firsts)]
            )
            coords[f"{axis}_bnds"] = xr.Variable((axis, "bnds"), bounds)
    else:
        centres = to_positions(np.moveaxis(square_means(np.moveaxis(grid.centres, -1, 0), factor), 0, -1))
        # The last squares may be smaller, so their outlines do not follow from the centres.
        rows, columns = (np.append(np.arange(0, length, factor), length) for length in grid.shape)
        corners = to_positions(corners_between(grid.nodes[np.ix_(rows, columns)]))
        for axis, centre, corner in zip(("lat", "lon"), centres, corners):
            coords[axis] = xr.Variable(grid.dims, centre, POSITION_ATTRIBUTES[axis])
            coords[f"{axis}_bnds"] = xr.Variable((*grid.dims, "bnds"), corner)
    if "crs" in grid.coords:
        coords["crs"] = grid.coords.crs.variable
    return Grid(xr.Dataset(coords=coords), grid.dims, shape)


def without_detail(data: xr.Dataset, factor: int) -> xr.Dataset:
    """Daily fields averaged over squares, and interpolated linearly back to their own grid. Gaps stay gaps."""
    if any(array.ndim != 3 for array in data.values()):
        raise ClimbridgeError("The perfect-model protocol needs a grid, and these are stations. Use protocol=split.")

    def smooth(fields: np.ndarray) -> np.ndarray:
        # Totals and counts are interpolated apart, so that a square on the coast counts by its cells with values.
        total, count = (_interpolated(sums, factor, fields.shape) for sums in _totals_and_counts(fields, factor))
        return total / np.where(np.isfinite(fields), count, np.nan)

    def smoothed(array: xr.DataArray) -> xr.DataArray:
        values = by_days(array).data
        return array.copy(data=values.map_blocks(smooth, dtype=array.dtype) if array.chunks else smooth(values))

    return data.assign({name: smoothed(array) for name, array in data.items()})


def _totals_and_counts(fields: np.ndarray, factor: int) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(fields)
    dtype = np.result_type(fields, np.float32)
    total = _square_sums(np.where(known, fields, 0).astype(dtype, copy=False), factor)
    return total, _square_sums(known.astype(dtype), factor)


def _square_sums(values: np.ndarray, factor: int) -> np.ndarray:
    for _ in range(2):  # down the columns, and then turned round, along the rows
        sums = values[..., ::factor, :].copy(order="K")
        for offset in range(1, factor):
            rows = values[..., offset::factor, :]
            sums[..., : rows.shape[-2], :] += rows
        values = sums.swapaxes(-1, -2)
    return values


def _square_means_of_any(fields: np.ndarray | da.Array, factor: int) -> np.ndarray | da.Array:
    if isinstance(fields, np.ndarray):
        return square_means(fields, factor)
    whole = fields.rechunk({-2: -1, -1: -1})
    chunks = (*whole.chunks[:-2], *(math.ceil(length / factor) for length in fields.shape[-2:]))
    return whole.map_blocks(square_means, factor, chunks=chunks, dtype=np.result_type(fields.dtype, np.float32))


def _interpolated(coarse: np.ndarray, factor: int, shape: tuple[int, ...]) -> np.ndarray:
    """Each square's value is repeated, and a running mean then turns the steps into lines between the centres."""
    for axis in (1, 2):
        steps = coarse.repeat(factor, axis)
        coarse = ndimage.convolve1d(steps, box_weights(factor), axis, mode="nearest").take(range(shape[axis]), axis)
    return coarse
