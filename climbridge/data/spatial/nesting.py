"""How the cells of a fine grid lie in those of a coarse one, and the moves between the two.

The grids need not nest. Each fine cell belongs wholly to its parent, the coarse cell that holds most of it, so the
coarse cells' edges move to the nearest fine ones. Sharing a fine cell would make it dry whenever any parent is, and so
print the model's grid on the climate. Fine fields are (..., y, x) and coarse ones (..., cell), in flat order.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from climbridge.core.cautions import warn
from climbridge.core.errors import ClimbridgeError
from climbridge.data.members import member_dim
from climbridge.data.spatial.conservative import conservative_weights
from climbridge.data.spatial.coordinates import crop, extent
from climbridge.data.spatial.grids import EARTH_RADIUS, Grid
from climbridge.data.spatial.tiles import Box

_LEAST_COVER = 0.5  # of a cell, for it to have a value
_LEAST_AREA_RATIO = 2.0  # under this, a coarse cell leaves no room for detail
_ADOPTED_WITHIN = 2.2  # sides of a coarse cell, which reach from its centre to the far corner of a diagonal neighbour


@dataclass(frozen=True)
class Nesting:
    """Both arrays are (y, x)."""

    parents: np.ndarray
    weights: np.ndarray  # in the parent's mean; 0 for a cell that gets no values
    coarse_size: int

    @classmethod
    def of_squares(cls, valid: np.ndarray, factor: int) -> Self:
        """Squares of `factor` cells with plain means, as `coarsening.square_means` makes them."""
        rows, columns = np.indices(valid.shape) // factor
        parents = rows * (columns.max() + 1) + columns
        return cls._of_areas(parents, 1.0 * valid, int(parents.max()) + 1)

    @classmethod
    def of_grids(cls, fine: Grid, coarse: Grid, valid: np.ndarray, has_values: np.ndarray | None = None) -> Self:
        """From the areas in which the cells overlap.

        A model of the land alone lacks some coastal cells. Their fine cells go to one nearby that `has_values`.
        """
        overlaps = conservative_weights(coarse, fine)
        covered = (overlaps.sum(1) >= _LEAST_COVER).reshape(fine.shape)
        # Rounding errors must not decide a row of ties now one way, now another.
        overlaps.data = overlaps.data.round(4)
        parents = np.asarray(overlaps.argmax(axis=1)).reshape(fine.shape)
        if has_values is not None and has_values.any():
            is_coast = np.bincount(parents[covered & ~valid], minlength=coarse.size) > 0
            orphans = valid & covered & (is_coast & ~has_values)[parents]
            parents[orphans] = _adoptive_parents(fine.centres[orphans], parents[orphans], coarse, has_values)
        return cls._of_areas(parents, fine.areas * (valid & covered), coarse.size)

    @classmethod
    def _of_areas(cls, parents: np.ndarray, areas: np.ndarray, coarse_size: int) -> Self:
        parent_areas = np.bincount(parents.ravel(), areas.ravel(), coarse_size)
        weights = areas / np.maximum(parent_areas[parents], 1e-300)
        return cls(parents.astype(np.int32), weights.astype(np.float32), coarse_size)

    @classmethod
    def saved_in(cls, state: xr.Dataset) -> Self:
        """What `as_variables` left in a state."""
        return cls(state.parents.values, state.weights.values, int(state.coarse_size))

    def as_variables(self, fine: Grid) -> dict[str, tuple]:
        """For a model's state."""
        arrays = {"parents": (fine.dims, self.parents), "weights": (fine.dims, self.weights)}
        return {**arrays, "coarse_size": ((), self.coarse_size)}

    @cached_property
    def valid(self) -> np.ndarray:
        """(y, x): the fine cells that get values."""
        return self.weights > 0

    @cached_property
    def used(self) -> np.ndarray:
        """(cell,): the coarse cells that have fine ones."""
        return np.bincount(self.parents[self.valid], minlength=self.coarse_size) > 0

    @cached_property
    def widths(self) -> tuple[int, int]:
        """How many rows and columns of fine cells a coarse cell spans, leaving those aside that a coast has cut."""
        parents = np.where(self.valid, self.parents + 1, 0)
        boxes = [box for box in ndimage.find_objects(parents) if box]
        rows, columns = np.quantile([[cut.stop - cut.start for cut in box] for box in boxes], 0.75, 0, method="higher")
        return int(rows), int(columns)

    def parents_within(self, box: Box) -> np.ndarray:
        """The parents of a part of the grid, numbered from 0."""
        parents = self.parents[box]
        return np.unique(parents, return_inverse=True)[1].reshape(parents.shape)

    @cached_property
    def to_coarse(self) -> sparse.csc_array:
        """(fine cell, coarse cell): the weights of `means`."""
        cells = np.flatnonzero(self.valid)
        entries = (self.weights.ravel()[cells], (cells, self.parents.ravel()[cells]))
        return sparse.csc_array(entries, (self.valid.size, self.coarse_size))

    def means(self, fine: np.ndarray) -> np.ndarray:
        """Each coarse cell's mean of fields that have no gaps."""
        return (fine.reshape(-1, self.valid.size) @ self.to_coarse).reshape(*fine.shape[:-2], self.coarse_size)

    def coarsened(self, fine: np.ndarray) -> np.ndarray:
        """`means` over the values that are there. It is NaN where over half of the valid area has a gap."""
        known = np.isfinite(fine)
        cover = self.means(known.astype(fine.dtype))
        return self.means(np.where(known, fine, 0)) / np.where(cover >= _LEAST_COVER, cover, np.nan)

    def spread(self, coarse: np.ndarray) -> np.ndarray:
        """Each fine cell gets its parent's value, and zero if it is not valid."""
        return np.where(self.valid, coarse.take(self.parents, axis=-1), 0)

    def has_value(self, coarse: np.ndarray) -> np.ndarray:
        """Which fine cells have a parent with a value."""
        return np.isfinite(coarse).take(self.parents, axis=-1) & self.valid

    def blurred(self, fine: np.ndarray) -> np.ndarray:
        """A running mean over the size of a coarse cell. It turns the steps of `spread` into lines between centres."""
        for axis, width in zip((-2, -1), self.widths):
            fine = ndimage.convolve1d(fine, box_weights(width), axis, mode="constant")
        return fine

    @cached_property
    def _blurred_valid(self) -> np.ndarray:
        return self.blurred(self.valid.astype(np.float32))

    def interpolated(self, coarse: np.ndarray) -> np.ndarray:
        """Bilinear interpolation among the coarse cells that have values. It is zero where none is near."""
        known = np.isfinite(coarse)
        weight = self._blurred_valid
        if not known[..., self.used].all():
            weight = self.blurred(self.spread(known.astype(coarse.dtype)))
        return self.blurred(self.spread(np.where(known, coarse, 0))) * (self.valid / np.maximum(weight, 1e-12))


def _adoptive_parents(points: np.ndarray, parents: np.ndarray, coarse: Grid, has_values: np.ndarray) -> np.ndarray:
    """For each point, the nearest coarse cell that has values, or its own if that is too far."""
    distances, nearest = KDTree(coarse.centres.reshape(-1, 3)[has_values]).query(points)
    is_near = distances < _ADOPTED_WITHIN * np.sqrt(coarse.areas.ravel()[parents])
    if is_near.any():
        warn(
            f"Coast filled: the model has no values over {is_near.sum()} of the reference's coastal cells. They follow "
            f"its nearest cell, up to {EARTH_RADIUS * distances[is_near].max():.0f} km away."
        )
    return np.where(is_near, np.flatnonzero(has_values)[nearest], parents)


def box_weights(width: int) -> np.ndarray:
    """Of a centred running mean over `width` cells. An even width takes half a cell at each end."""
    box = np.ones(width) if width % 2 else np.concatenate([[0.5], np.ones(width - 1), [0.5]])
    return box / width


def grid_without_members(data: xr.Dataset) -> Grid:
    """The grid of daily fields in any order of dimensions, which may have members."""
    first = next(array for array in data.values() if "time" in array.dims)
    dims = tuple(dim for dim in first.dims if dim not in ("time", member_dim(first)))
    dims = ("lat", "lon") if set(dims) == {"lat", "lon"} else dims
    if dims == ("lat", "lon") and "lon" in data.coords and (np.abs(np.diff(data.lon.values)) > 180).any():
        raise ClimbridgeError("The longitudes jump in the middle of the grid. Read the data with open_climate.")
    return Grid.within(data, dims, tuple(first.sizes[dim] for dim in dims))


def cut_to_overlap(reference: xr.Dataset, run: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """The part of a fine reference that a coarse run covers, and the run's cells in and next to that area."""
    fine, coarse = grid_without_members(reference), grid_without_members(run)
    if not fine.has_cells or not coarse.has_cells:
        raise ClimbridgeError(
            "Downscaling needs two grids of at least 2 x 2 cells, with latitudes and longitudes. "
            "For stations, use a correction such as model=qdm."
        )
    overlaps = conservative_weights(coarse, fine)
    covered = overlaps.sum(1) >= _LEAST_COVER
    if not covered.any():
        raise ClimbridgeError(
            f"The model covers {extent(coarse.coords)}, which does not overlap the reference "
            f"({extent(fine.coords)}). Give files for the same region."
        )
    touched = overlaps.sum(0).reshape(coarse.shape) > 0
    ratio = np.median(coarse.areas[touched]) / np.median(fine.areas.ravel()[covered])
    if ratio < _LEAST_AREA_RATIO:
        raise ClimbridgeError(
            f"The reference is hardly finer than the model, or not at all: a cell of the model holds {ratio:.2g} "
            "of its cells. There is no detail to add: use a correction such as model=qdm, or a finer reference."
        )
    # The margin keeps the outlines of the cells that matter, where those follow from their neighbours' centres.
    needed = ndimage.binary_dilation(touched, np.ones((3, 3)))
    if coarse.regular:  # cutting the grid must not move its edges
        run = run.assign_coords({f"{axis}_bnds": ((axis, "bnds"), coarse.bounds(axis)) for axis in ("lat", "lon")})
    return crop(reference, fine.field(covered)), crop(run, coarse.field(needed.ravel()))
