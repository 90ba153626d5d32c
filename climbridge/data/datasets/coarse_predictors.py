"""Coarse cells as predictors for the fine cells near them.

Where their GEV parameters are used, the predictors also carry the coarse maxima that those were fitted to. A bootstrap
can then fit them again, since they are estimates too.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from climbridge.core.errors import ClimbridgeError
from climbridge.core.kernels.gev import PARAMETERS
from climbridge.core.kernels.gev_likelihood import FEWEST, fit_cells
from climbridge.data.datasets.short_blocks import thresholds
from climbridge.data.spatial.coarsening import COARSE_DIMS
from climbridge.data.spatial.grids import Grid

MAXIMA = "coarse_maxima"  # as (coarse_block, coarse_cell), with each block's `coarse_year`
_NUMBER = "coarse_number"  # of a cell along coarse_cell; `coarse_number_1` is that of the nearest, and so on
_CARRIED_DIMS = ("coarse_block", "coarse_cell")


def with_fitted_parameters(coarse: xr.Dataset, maxima: xr.DataArray, censor: float | None) -> xr.Dataset:
    """The coarse data with each cell's own GEV of the `maxima`, its number, and those maxima."""
    limits = thresholds(maxima, censor)
    fits = fit_cells(maxima.values, thresholds=limits)
    if not np.isfinite(fits.loc).any():
        raise ClimbridgeError(
            f"No coarse cell has the {FEWEST} training maxima that a GEV needs, dry blocks aside. Give more years."
        )
    space = maxima.dims[1:]
    coarse = coarse.assign({name: (space, getattr(fits, name)) for name in PARAMETERS})
    coarse[_NUMBER] = (space, np.arange(limits.size).reshape(limits.shape))
    coarse[MAXIMA] = (_CARRIED_DIMS, maxima.values.reshape(len(maxima), -1))
    coarse["coarse_year"] = ("coarse_block", maxima["year"].values)
    coarse["coarse_threshold"] = ("coarse_cell", limits.ravel())
    return coarse


def coarse_predictors(coarse: xr.Dataset, names: list[str], fine: Grid, count: int) -> tuple[xr.Dataset, list[str]]:
    """The variables `names` of the `count` nearest coarse cells with what a refit needs, and their new names."""
    fitted = MAXIMA in coarse
    near = nearest_cells(coarse[[*names, _NUMBER] if fitted else names], fine, count)
    new_names = [f"{name}_{k + 1}" for k in range(count) for name in names]
    if fitted:
        near = near.assign({name: coarse[name].variable for name in (MAXIMA, "coarse_year", "coarse_threshold")})
    if fitted and set(COARSE_DIMS) <= set(coarse.dims):  # `InterpolatedGEV` needs the coarse maps themselves
        near = near.assign({f"coarse_{name}": coarse[name] for name in PARAMETERS})
    return near, new_names


def without_coarse_cells(predictors: xr.Dataset) -> xr.Dataset:
    """Only what is laid out on the fine places."""
    numbers = [name for name in predictors if str(name).startswith(_NUMBER)]
    return predictors.drop_vars(numbers).drop_dims([*COARSE_DIMS, *_CARRIED_DIMS], errors="ignore")


def refitted(predictors: xr.Dataset, blocks: np.ndarray) -> xr.Dataset:
    """The predictors with the coarse GEV parameters of other `blocks`. A cell that then has no fit keeps its own."""
    predictors = predictors.isel(coarse_block=blocks)
    fits = fit_cells(predictors[MAXIMA].values, thresholds=predictors.coarse_threshold.values)
    for name in PARAMETERS:
        values = getattr(fits, name)
        if (old := predictors.get(f"coarse_{name}")) is not None:
            predictors[old.name] = old.copy(data=values.reshape(old.shape)).fillna(old)
        for k in range(1, 5):
            if (old := predictors.get(f"{name}_{k}")) is not None:
                cells = predictors[f"{_NUMBER}_{k}"]
                new = cells.copy(data=values[cells.fillna(0).astype(int)])
                predictors[old.name] = new.where(old.notnull()).fillna(old)
    return predictors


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
