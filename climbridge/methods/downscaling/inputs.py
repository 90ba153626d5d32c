"""From the caller's labelled arrays to what a downscaler works on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.resources import progress
from climbridge.data.calendars import Days
from climbridge.data.channels import pack_into_store
from climbridge.data.members import for_each_member, member_dim, members_of
from climbridge.data.scratch import Whole, workspace
from climbridge.data.spatial import coordinates
from climbridge.data.spatial.alignment import Land, Regridding
from climbridge.data.spatial.coarsening import grid_of_squares
from climbridge.data.spatial.grids import Grid
from climbridge.data.spatial.nesting import Nesting, cut_to_overlap, grid_without_members
from climbridge.data.spatial.tiles import ever_valid
from climbridge.data.streaming import by_days
from climbridge.data.variables import describe
from climbridge.methods.corrector import common_fields
from climbridge.methods.downscaling.record import Record, batches_of
from climbridge.methods.downscaling.two_grids import TwoGrids
from climbridge.methods.standard_form import Fields, StandardForm, fields_of

_FEWEST_CELLS = 1.5  # that have values, in the mean coarse cell
_AS_FINE = 1.5  # in area; an input with cells under so many times the reference's is like the reference itself


class TrainingData(NamedTuple):
    """What a downscaler is fitted to."""

    record: Record
    grids: TwoGrids
    coarse: xr.Dataset  # the reference's means on the coarse grid
    run: xr.Dataset | None  # the historical run, where it overlaps the reference


def training_data(
    reference: xr.DataArray | xr.Dataset,
    historical: xr.DataArray | xr.Dataset | None,
    factor: int | None,
    elevation: xr.DataArray | None,
) -> TrainingData:
    """From the arguments of `Downscaler.fit`."""
    fields: Fields = fields_of(reference, "reference")
    if historical is not None:
        fields, historical_fields = common_fields(reference, historical)
    units = {name: describe(name, array.attrs.get("units", "")).working_units for name, array in fields.items()}
    fine_grid = grid_without_members(by_cmip_names(fields, reference))
    fine = StandardForm(units, fine_grid).standardised(fields, "reference")
    if elevation is not None:
        fine = fine.assign_coords(elevation=_checked_elevation(elevation, Grid.of(fine)))

    if historical is None:
        run, coarse_grid = None, grid_of_squares(Grid.of(fine), factor or 0)
    else:
        fine, run = cut_to_overlap(fine, by_cmip_names(historical_fields, historical))
        coarse_grid = grid_without_members(run)
    record = _record_of(fine, coarse_grid, factor, None if run is None else _with_values(run))

    fine_form = StandardForm(units, record.grid)
    if "rsds" in units:
        fine_form = fine_form.following_the_sun({"rsds": fine["rsds"]}, as_clearness=False)
    grids = TwoGrids(fine_form, StandardForm(units, coarse_grid), record.nesting)
    return TrainingData(record, grids, grids.as_coarse_dataset(record.coarse, fine.time.variable), run)


def _with_values(run: xr.Dataset) -> np.ndarray:
    """(cell,): where a model's run has all its variables, on any day."""
    first = each_member(run)[0].transpose("time", *grid_without_members(run).dims, ...)
    return first.notnull().any("time").to_dataarray().all("variable").values.ravel()


def _record_of(fine: xr.Dataset, coarse_grid: Grid, factor: int | None, in_model: np.ndarray | None) -> Record:
    """A reference in working units, which may have the coordinate `elevation`, with its coarse means."""
    elevation = fine.elevation.values if "elevation" in fine.coords else None
    fine = fine.drop_vars("elevation", errors="ignore")
    grid, names = Grid.of(fine), list(map(str, fine))
    store = pack_into_store(fine.astype(np.float32, copy=False), names)
    has_values = ever_valid(store)
    valid = np.asarray(has_values.all(0))
    if partial := np.count_nonzero(has_values.any(0) & ~valid):
        warn(f"Cells left out: {partial} cells of the reference lack one of its variables, and get no values.")
    nesting = Nesting.of_squares(valid, factor) if factor else Nesting.of_grids(grid, coarse_grid, valid, in_model)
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
    return _each_run(lambda run: Regridding().regrid(run, grid, "The input"), data)


def on_coarse_grid(
    grids: TwoGrids, data: xr.Dataset, corrects: bool, regridding: Regridding | None = None, where: str = "The input"
) -> xr.Dataset:
    """An input on the coarse grid. A coastal cell needs values only where the reference has them."""
    regridding, own, fine, nesting = (
        regridding or Regridding(),
        grid_without_members(data),
        grids.fine.grid,
        grids.nesting,
    )
    land = Land(fine, sparse.csr_array(nesting.to_coarse.T))

    def regridded(run: xr.Dataset) -> xr.Dataset:
        return regridding.regrid(run, grids.coarse.grid, where, land)

    def means(array: xr.DataArray) -> tuple:
        fields, shape = by_days(array).data, grids.coarse.grid.shape

        def of_days(values: np.ndarray) -> np.ndarray:
            return nesting.coarsened(values.astype(np.float32, copy=False)).reshape(-1, *shape)

        values = (
            fields.map_blocks(of_days, chunks=(fields.chunks[0], *shape), dtype=np.float32)
            if array.chunks
            else of_days(fields)
        )
        return ("time", *grids.coarse.grid.dims), values, array.attrs

    def as_in_training(run: xr.Dataset) -> xr.Dataset:
        run = regridding.regrid(run, fine, where)
        coords = {**grids.coarse.grid.coords.coords, "time": run.time.variable}
        return xr.Dataset({name: means(array) for name, array in run.items()}, coords)

    # A corrector has learned from the model's whole cells, and the detail from means over the reference's alone.
    is_fine = own.has_cells and np.median(own.areas) < _AS_FINE * np.median(fine.areas)
    return _each_run(as_in_training if is_fine and not corrects else regridded, data)


def _each_run(change: Callable[[xr.Dataset], xr.Dataset], data: xr.Dataset) -> xr.Dataset:
    """`change` gets each member, with time first."""
    space = grid_without_members(data).dims

    def changed(run: xr.Dataset, _: str = "") -> xr.Dataset:
        return change(run.transpose("time", *space, ...))

    dim = member_dim(data, space=space)
    return for_each_member(changed, data, dim) if dim else changed(data)


def _checked_elevation(elevation: xr.DataArray, grid: Grid) -> xr.Variable:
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
