"""The one step that puts data from any grid, or any stations, in the same places."""

import logging
from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from scipy import sparse

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.core.files import atomic
from climbridge.core.settings import Fraction, append_settings, descriptions, settings
from climbridge.data.cache import cache_folder
from climbridge.data.members import for_each_member, member_dim, members_of
from climbridge.data.spatial import coordinates
from climbridge.data.spatial.bilinear import bilinear_weights
from climbridge.data.spatial.conservative import conservative_weights
from climbridge.data.spatial.coordinates import same_places
from climbridge.data.spatial.grids import Grid
from climbridge.data.spatial.matching import match_nearest, match_stations

log = logging.getLogger(__name__)


class Land(NamedTuple):
    """Where the land lies in each cell of a target grid."""

    grid: Grid  # a finer one
    means: sparse.csr_array  # (target cell, fine cell): the weights of the mean over the land


@settings
class Regridding:
    """How data reaches another grid."""

    to: Literal["coarser", "reference", "historical"] = "coarser"
    """The grid to work on: the `coarser` one, the `reference`'s or the `historical` run's."""
    method: Literal["conservative", "bilinear"] = "conservative"
    """`conservative` keeps area means, and `bilinear` interpolates."""
    min_valid: Fraction = 0.5
    """The share of a cell that valid values must cover. With less, the cell is NaN."""

    def align(
        self,
        reference: xr.Dataset,
        historical: xr.Dataset,
        reference_name: str = "reference",
        historical_name: str = "historical",
    ) -> tuple[xr.Dataset, xr.Dataset]:
        """The reference and the historical run on one grid, cut to where they overlap."""
        if same_places(reference, historical) or self._keeps_reference(Grid.of(reference), Grid.of(historical)):
            reference = self._covered_part(reference, historical, reference_name, historical_name)
            return reference, self.regrid(historical, Grid.of(reference), historical_name)
        historical = self._covered_part(historical, reference, historical_name, reference_name)
        return self.regrid(reference, Grid.of(historical), reference_name), historical

    def _covered_part(self, target: xr.Dataset, source: xr.Dataset, target_name: str, source_name: str) -> xr.Dataset:
        """`target`, cut to the rows and columns that `source` covers."""
        source_grid, target_grid = Grid.of(source), Grid.of(target)
        if same_places(source, target):
            return target
        covered = self._weights(source_grid, target_grid, source_name).sum(1) >= self._least_cover
        if not covered.any():
            raise _apart(source_grid, target_grid, source_name, target_name)
        if len(target_grid.dims) == 1 and source_grid.has_cells and not covered.all():
            outside = ", ".join(coordinates.station_labels(target[target_grid.dims[0]].values)[~covered][:10])
            warn(
                f"Stations left out: {target_name} has {(~covered).sum()} station(s) that lie outside the cell centres "
                f"of {source_name}: {outside}."
            )
        return coordinates.crop(target, target_grid.field(covered))

    def _keeps_reference(self, reference: Grid, historical: Grid) -> bool:
        if not reference.has_cells or not historical.has_cells:
            return not reference.has_cells
        if self.to != "coarser":
            return self.to == "reference"
        # The margin keeps the reference as it is where the two grids are about as fine.
        return bool(np.median(historical.areas) < 1.25 * np.median(reference.areas))

    @property
    def _least_cover(self) -> float:
        return max(self.min_valid - 1e-6, 1e-9)

    def regrid(self, data: xr.Dataset, target: Grid, where: str, land: Land | None = None) -> xr.Dataset:
        """Lazily move every variable to `target`. Cells outside the source are NaN.

        Where only the `land` of a target cell needs values, it is enough that they cover `min_valid` of that.
        """
        source = Grid.of(data)
        others = [dim for dim in next(iter(data.data_vars.values())).dims if dim not in source.dims]
        if same_places(data, target.field(0)):
            arrays = {name: (array.data, array.attrs) for name, array in data.transpose(*others, ...).items()}
        else:
            weights = self._weights(source, target, where)
            covers = [weights] if land is None else [weights, land.means @ self._weights(source, land.grid, where)]
            if not any((each.sum(1) >= self._least_cover).any() for each in covers):
                raise _apart(source, target, where, "the target grid")
            if (
                len(target.dims) == 1
                and source.has_cells
                and (outside := int((weights.sum(1) < self._least_cover).sum()))
            ):
                warn(f"Stations left out: {where} does not reach {outside} of the {target.size} stations.")
            log.info("%s: regridding %s to %s.", where, _size(source), _size(target))
            move = partial(_apply_weights, covers=covers, least_cover=self._least_cover, shape=target.shape)
            arrays = {name: (self._moved(array, move, source, target), array.attrs) for name, array in data.items()}
        coords = {**{dim: data[dim].variable for dim in others if dim in data.coords}, **target.coords.coords}
        return xr.Dataset({name: ((*others, *target.dims), *array) for name, array in arrays.items()}, coords)

    @staticmethod
    def _moved(array: xr.DataArray, move: Callable[[np.ndarray], np.ndarray], source: Grid, target: Grid) -> np.ndarray:
        if array.chunks is None:
            others = array.shape[: array.ndim - len(source.dims)]
            return move(array.values.reshape(-1, source.size)).reshape(*others, *target.shape)
        steps = max(1, int(array.data.chunksize[0] * min(1, source.size / target.size)))
        values = array.data.rechunk((steps, *source.shape)).reshape(-1, source.size)
        axes = {"new_axis": list(range(2, 1 + len(target.shape)))} if target.shape else {"drop_axis": 1}
        return values.map_blocks(move, chunks=(values.chunks[0], *target.shape), dtype=array.dtype, **axes)

    def _weights(self, source: Grid, target: Grid, where: str) -> sparse.csr_array:
        if len(source.dims) == 1 and len(target.dims) == 1:
            return match_stations(source, target, where)
        if (
            not source.has_cells
            and not target.has_cells
            and (source.size == target.size == 1 or (source.located and target.located))
        ):
            return match_nearest(source, target, where)
        if not source.has_cells or not target.located:
            raise ClimbridgeError(
                f"{where}: its {_size(source)} cannot be moved to the {_size(target)} of the other data. "
                "Regridding needs latitudes and longitudes on both, and a grid needs a source of at least 2 x 2 cells."
            )
        method = self.method if target.has_cells else "bilinear"
        path = cache_folder() / "weights" / f"{method}-1-{source.digest}-{target.digest}.npz"
        if not path.exists():
            compute = bilinear_weights if method == "bilinear" else conservative_weights
            with atomic(path) as draft:
                sparse.save_npz(draft, compute(source, target))
        return sparse.csr_array(sparse.load_npz(path))


def _apply_weights(
    fields: np.ndarray, covers: list[sparse.csr_array], least_cover: float, shape: tuple[int, ...]
) -> np.ndarray:
    """The mean over the valid part of each cell; validity may change from day to day.

    The first of `covers` are the weights of the mean. A cell has one if any of them finds enough valid values.
    """
    valid = np.isfinite(fields.T)  # (source cell, day)
    first_day = valid[:, :1]
    steady = (valid == first_day).all()
    cover, *others = (weights @ (first_day if steady else valid).astype(float) for weights in covers)
    total = covers[0] @ np.where(valid, fields.T, 0)
    is_enough = (np.maximum.reduce([cover, *others]) >= least_cover) & (cover > 0)
    mean = total / np.where(is_enough, cover, np.nan)
    return np.ascontiguousarray(mean.T, dtype=np.result_type(fields, np.float32)).reshape(-1, *shape)


def _size(grid: Grid) -> str:
    return f"{grid.shape[0]} x {grid.shape[1]} cells" if len(grid.dims) == 2 else f"{grid.size} station(s)"


def _apart(source: Grid, target: Grid, where: str, other: str) -> ClimbridgeError:
    if not source.has_cells:
        return ClimbridgeError(f"{where}: has no station in common with {other}. Give them the same names or places.")
    return ClimbridgeError(
        f"{where}: covers {coordinates.extent(source.coords)}, which does not overlap {other} "
        f"({coordinates.extent(target.coords)}). Give files for the same region."
    )


def align(
    reference: xr.Dataset,
    historical: xr.Dataset,
    *,
    to: Literal["coarser", "reference", "historical"] = "coarser",
    method: Literal["conservative", "bilinear"] = "conservative",
    min_valid: float = 0.5,
) -> tuple[xr.Dataset, xr.Dataset]:
    """Put two datasets from `open_climate` on one grid, lazily, cut to where they overlap.

    A grid is interpolated bilinearly to stations. Stations are matched by name, or else by position.
    """
    regridding = Regridding(to=to, method=method, min_valid=min_valid)
    if dim := member_dim(historical, space=reference.dims):
        aligned_reference, _ = regridding.align(reference, members_of(historical, dim)[0])
        grid = Grid.of(aligned_reference)
        return aligned_reference, for_each_member(
            lambda run, _: regridding.regrid(run, grid, "historical"), historical, dim
        )
    return regridding.align(reference, historical)


append_settings(align, descriptions(Regridding))
