"""Coarse cells as predictors for the fine cells near them."""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.core.kernels.gev_likelihood import FEWEST, fit_cells
from climbridge.data.spatial.coarsening import COARSE_DIMS
from climbridge.data.spatial.grids import Grid


def fitted_parameters(maxima: xr.DataArray, blocks: np.ndarray | slice) -> dict[str, xr.Variable]:
    """Each coarse cell's own GEV, from some of its blocks."""
    fits = fit_cells(maxima.values[blocks])
    if not np.isfinite(fits.loc).any():
        raise ClimbridgeError(f"No coarse cell has the {FEWEST} training maxima that a GEV needs. Give more years.")
    return {name: xr.Variable(maxima.dims[1:], getattr(fits, name)) for name in PARAMETERS}


def nearest_cells(coarse: xr.Dataset, fine: Grid, count: int) -> xr.Dataset:
    """Each coarse variable `v` as `v_1`, `v_2`, ... on the fine grid, from the nearest coarse cell outwards."""
    dims, coarse_points, fine_points = _positions(coarse, fine)
    present = np.ones(coarse_points.shape[:-1], bool)
    for array in coarse.values():
        other_dims = [dim for dim in array.dims if dim not in dims]
        present &= array.notnull().any(other_dims).transpose(*dims).values
    if present.sum() < count:
        raise ClimbridgeError(f"Only {present.sum()} coarse cell(s) have values. Lower data.neighbours or data.factor.")

    tree = KDTree(coarse_points[present])
    distance, nearest = tree.query(fine_points, list(range(1, count + 1)))
    # A fine cell far beyond the coarse ones gets no predictors.
    to_neighbour, _ = tree.query(tree.data, [2])
    covered = xr.Variable(fine.dims, distance[..., 0] <= 1.5 * to_neighbour.max())

    predictors = {}
    for k in range(count):
        cell = {dim: xr.Variable(fine.dims, index[nearest[..., k]]) for dim, index in zip(dims, np.nonzero(present))}
        for name, array in coarse.items():
            predictors[f"{name}_{k + 1}"] = array.variable.isel(cell).where(covered)
    return xr.Dataset(predictors)


def _positions(coarse: xr.Dataset, fine: Grid) -> tuple[tuple[Hashable, ...], np.ndarray, np.ndarray]:
    """The coarse dimensions, and the coarse and the fine cells as points: in rows and columns, or on the sphere."""
    if set(COARSE_DIMS) <= set(coarse.dims):
        centres = np.meshgrid(*(coarse[dim].values for dim in COARSE_DIMS), indexing="ij")
        return COARSE_DIMS, np.stack(centres, -1), np.moveaxis(np.indices(fine.shape), 0, -1)
    grid = Grid.of(coarse.isel(time=0, drop=True) if "time" in coarse.dims else coarse)
    if not (grid.located and fine.located):
        raise ClimbridgeError("data.coarse and the maxima both need latitudes and longitudes. Add them.")
    return grid.dims, grid.centres, fine.centres
