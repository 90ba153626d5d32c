"""Coarse copies of a fine grid, and coarse cells as predictors for fine ones."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from climbridge.core.errors import ClimbridgeError
from climbridge.data.grids import Grid

COARSE_DIMS = ("coarse_row", "coarse_column")


def coarsen(data: xr.Dataset, grid: Grid, factor: int) -> xr.Dataset:
    """Means over squares of `factor` cells, whose coordinates are their centres' positions in the fine grid.

    Squares at the far edges may be smaller. Missing cells are left out.
    """
    if len(grid.dims) != 2 or factor > max(grid.shape):
        raise ClimbridgeError(f"data.factor={factor} needs a grid at least that large. For stations, give data.coarse.")
    placed = data.drop_vars([name for name, coord in data.coords.items() if set(coord.dims) & set(grid.dims)])
    placed = placed.assign_coords({dim: np.arange(size, dtype=float) for dim, size in zip(grid.dims, grid.shape)})
    means = placed.coarsen(dict.fromkeys(grid.dims, factor), boundary="pad").mean()
    return means.rename(dict(zip(grid.dims, COARSE_DIMS)))


def nearest_cells(coarse: xr.Dataset, fine: Grid, count: int) -> xr.Dataset:
    """Each coarse variable `v` as `v_1`, `v_2`, ... on the fine grid, from the nearest coarse cell outwards."""
    if COARSE_DIMS[0] in coarse.dims:
        dims: tuple = COARSE_DIMS
        centres = np.stack(np.meshgrid(*(coarse[dim].values for dim in dims), indexing="ij"), -1)
        points = np.moveaxis(np.indices(fine.shape), 0, -1)
    else:
        grid = Grid.of(coarse.isel(time=0, drop=True) if "time" in coarse.dims else coarse)
        if not (grid.located and fine.located):
            raise ClimbridgeError("data.coarse and the maxima both need latitudes and longitudes. Add them.")
        dims, centres, points = grid.dims, grid.centres, fine.centres
    present = np.logical_and.reduce(
        [array.notnull().any([d for d in array.dims if d not in dims]).transpose(*dims) for array in coarse.values()]
    )
    if present.sum() < count:
        raise ClimbridgeError(f"Only {present.sum()} coarse cell(s) have values. Lower data.neighbours or data.factor.")
    tree = KDTree(centres[present])
    distance, nearest = tree.query(points, list(range(1, count + 1)))
    spacing = tree.query(tree.data, [2])[0].max() if tree.n > 1 else np.inf
    covered = xr.Variable(fine.dims, distance[..., 0] <= 1.5 * spacing)
    places = np.nonzero(present)
    return xr.Dataset(
        {
            f"{name}_{k + 1}": array.variable.isel(
                {dim: xr.Variable(fine.dims, place[nearest[..., k]]) for dim, place in zip(dims, places)}
            ).where(covered)
            for k in range(count)
            for name, array in coarse.items()
        }
    )
