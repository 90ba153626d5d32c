"""From the caller's labelled arrays to what a downscaler works on."""

import logging

import numpy as np
import xarray as xr

from climbridge.baselines.downscaling.record import Record, batches_of
from climbridge.baselines.standard_form import Fields
from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import progress
from climbridge.data.calendars import Days
from climbridge.data.channels import pack_into_store
from climbridge.data.members import for_each_member, member_dim, members_of
from climbridge.data.scratch import Whole, workspace
from climbridge.data.spatial import coordinates
from climbridge.data.spatial.alignment import Regridding
from climbridge.data.spatial.grids import Grid
from climbridge.data.spatial.nesting import Nesting, grid_without_members
from climbridge.data.spatial.tiles import ever_valid
from climbridge.data.variables import describe

log = logging.getLogger(__name__)
_FEWEST_CELLS = 1.5  # that have values, in the mean coarse cell


def record_of(fine: xr.Dataset, coarse_grid: Grid, factor: int | None) -> Record:
    """A reference in working units, which may have the coordinate `elevation`, with its coarse means."""
    elevation = fine.elevation.values if "elevation" in fine.coords else None
    fine = fine.drop_vars("elevation", errors="ignore")
    grid, names = Grid.of(fine), list(map(str, fine))
    store = pack_into_store(fine.astype(np.float32, copy=False), names)
    has_values = ever_valid(store)
    valid = np.asarray(has_values.all(0))
    if partial := np.count_nonzero(has_values.any(0) & ~valid):
        log.warning("%d cells of the reference lack one of its variables, and get no values.", partial)
    nesting = Nesting.of_squares(valid, factor) if factor else Nesting.of_grids(grid, coarse_grid, valid)
    if not nesting.valid.any():
        raise ClimbridgeError("The reference has no cell with all its variables under the model. Check its mask.")
    if (cells := nesting.valid.sum() / nesting.used.sum()) < _FEWEST_CELLS:
        raise ClimbridgeError(
            f"The reference has all its variables in only {cells:.2g} cells for each coarse one, so there is no "
            "detail to add. Check its mask, or use a correction such as model=qdm."
        )
    coarse = coarsened(store, nesting)
    variables = [describe(name, fine[name].attrs["units"]) for name in names]
    return Record(store, coarse, Days.of(fine), variables, nesting, grid, coarse_grid, elevation)


def each_member(run: xr.Dataset) -> list[xr.Dataset]:
    """The members of an ensemble, or else the one run."""
    return members_of(run, dim) if (dim := member_dim(run, space=grid_without_members(run).dims)) else [run]


def by_cmip_names(fields: Fields, data: xr.DataArray | xr.Dataset) -> xr.Dataset:
    """The fields by their CMIP names, with all the coordinates of the `data` that they came from."""
    return xr.Dataset({name: array.variable for name, array in fields.items()}, data.coords)


def on_grid(grid: Grid, data: xr.Dataset) -> xr.Dataset:
    """The data on `grid`, which is usually a part of its own."""
    own = grid_without_members(data)

    def moved(run: xr.Dataset, _: str = "") -> xr.Dataset:
        return Regridding().regrid(run.transpose("time", *own.dims, ...), grid, "The input")

    dim = member_dim(data, space=own.dims)
    return for_each_member(moved, data, dim) if dim else moved(data)


def checked_elevation(elevation: xr.DataArray, grid: Grid) -> xr.Variable:
    """In the order of the grid's dimensions."""
    if set(elevation.dims) != set(grid.dims) or not coordinates.same_places(
        elevation.transpose(*grid.dims), grid.field(0)
    ):
        raise ClimbridgeError("The elevation is not on the reference's grid. Regrid it first.")
    return elevation.variable.transpose(*grid.dims)


def coarsened(fine: Whole, nesting: Nesting) -> Whole:
    """(day, variable, cell) means."""
    coarse = workspace((*fine.shape[:2], nesting.coarse_size))
    for batch in progress(list(batches_of(fine)), desc="coarsening"):
        coarse[batch] = nesting.coarsened(fine[batch])
    return coarse
